"""What the estimator is shown of a clean series: outliers, errors, gaps and some known states."""

import numpy as np

from ..common.errors import RATE, with_errors
from .designs import Design
from .simulation import Series

ROW_SHARE, CELL_SHARE = 0.02, 0.01


def draw_outliers(series: Series, design: Design, rng: np.random.Generator) -> np.ndarray:
    """Return the values that replace cells of ``series.y``, with NaN for the cells that stay."""
    y = series.y
    spread = np.max([y[series.states == s].std(axis=0) for s in np.unique(series.states)], axis=0)
    # The distances count from the ends of the data, so that no outlier lands in another state.
    low, high = np.quantile(y, [0.01, 0.99], axis=0)
    distances = spread * rng.uniform(5, 25, y.shape)
    values = np.where(rng.random(y.shape) < 0.5, low - distances, high + distances)
    rows, cells = rng.random((len(y), 1)) < ROW_SHARE, rng.random(y.shape) < CELL_SHARE
    if design.outliers == "code":
        values[:] = low - 30 * spread
    replaced = {"none": np.zeros_like(cells), "rows": rows, "cells": cells, "code": rows}
    return np.where(replaced[design.outliers], values, np.nan)


def with_feed_errors(y: np.ndarray, design: Design, rng: np.random.Generator) -> np.ndarray:
    """Return the modelled columns with the design's errors, if it has any."""
    if design.errors == "none":
        return y
    all_columns, seed = design.error_columns == "all", int(rng.integers(2**32))
    return with_errors(y, design.errors, design.error_pattern, all_columns, seed)[0]


def outlier_cost(design: Design) -> float:
    """Return the nats that a clean row loses to a model which expects the design's outliers."""
    if design.errors != "none":
        # A wrong price spoils up to two rows.
        return float(-np.log1p(-2 * RATE if design.errors == "price" else -RATE))
    if design.outliers == "cells":
        return float(-design.n_features * np.log1p(-CELL_SHARE))
    return 0.0 if design.outliers == "none" else float(-np.log1p(-ROW_SHARE))


def draw_gaps(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Mark the missing cells. Whether a cell is missing never depends on its value or state."""
    missing, row = np.zeros((design.n_rows, design.n_features), bool), np.arange(design.n_rows)
    if design.gaps == "cells":
        missing = rng.random(missing.shape) < rng.uniform(0.05, 0.3)
    elif design.gaps == "rows":
        missing[rng.random(design.n_rows) < rng.uniform(0.3, 0.6)] = True
    elif design.gaps == "blocks":
        missing[(rng.random(design.n_rows) < 0.2)[row // rng.integers(10, 80)]] = True
    elif design.gaps == "late-column":
        missing[: int(rng.uniform(0.2, 0.6) * design.n_rows), -1] = True
    elif design.gaps == "slow-column":
        missing[row % 3 != 2, -1] = True
    return missing


def draw_labels(states: np.ndarray, design: Design, rng: np.random.Generator) -> np.ndarray | None:
    """Return the known states, with -1 elsewhere. Every state is known in some rows."""
    if design.labels == "none":
        return None
    labels = np.full(len(states), -1)
    for state in np.unique(states):
        rows = np.flatnonzero(states == state)
        if design.labels == "stretches":
            first = rng.integers(max(len(rows) - 20, 1))
            rows = rows[first : first + 20]
        else:
            rows = rows[2 * len(rows) // 3 :] if design.labels == "late" else rows
            rows = rng.choice(rows, min(max(len(rows) // 40, 6), len(rows)), replace=False)
        labels[rows] = state
    return labels
