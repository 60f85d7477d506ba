"""Numbering the states of a new fit. Each function returns an order for `permute_states`."""

from functools import cmp_to_key
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.constants import LARGEST_SCALE, TIED
from .._model.derived import state_levels, variances
from .._model.records import Array, Model
from .._model.settings import Settings
from .standardisation import Standardisation

# Two states differ in the key of `order_by` if the gap is this many standard errors.
SIGNIFICANT = 4.0
# If not, the key is taken from this many of each one's first rows, which later rows cannot change.
EARLY_ROWS = 25
# In an assignment, the place by `order_by` counts as much as this correlation of the probabilities.
ORDER_BONUS = 0.5
# The gaps that tell two states apart: in a level and in a regressor's effect, in the wider state's
# standard deviations; in a log variance; and in a correlation.
LEVEL_GAP, SLOPE_GAP, VARIANCE_GAP, CORRELATION_GAP = 1.5, 0.5, np.log(3.0), 0.3


def sorted_order(model: Model, settings: Settings) -> np.ndarray:
    """Sort the states by `order_by`."""
    return np.argsort(_sort_keys(model, settings), kind="stable")


def stable_order(scaled: Standardisation, model: Model) -> np.ndarray:
    """Sort by `order_by`, but keep states with close keys in the same order at every restart."""
    settings = scaled.rows.settings
    keys, rows = _sort_keys(model, settings), np.maximum(model.moments.effective_rows, 1e-12)
    if settings.order_by == "mean":
        values, errors = keys, _relative_variances(model, settings) / rows
    else:
        values, errors = np.log(keys), 2 / rows
    clear = np.abs(values - values[:, None]) > SIGNIFICANT * np.sqrt(errors + errors[:, None])
    if np.count_nonzero(clear) == len(keys) * (len(keys) - 1) or rows.max() <= EARLY_ROWS:
        return np.argsort(keys, kind="stable")
    early = _early_keys(scaled, model, keys)

    def compare(i: int, j: int) -> float:
        marginal, joint = _differences(model, i, j)
        if not clear[i, j] and np.abs(marginal).max() > 1:
            return early[i] - early[j]
        if not clear[i, j] and np.abs(joint).max() > 1:
            # States that overlap have no first rows of their own, so they go by what differs.
            return joint[np.argmax(np.abs(joint) > np.abs(joint).max() / 2)]
        return keys[i] - keys[j]

    order = np.argsort(keys, kind="stable").tolist()
    return np.array(sorted(order, key=cmp_to_key(compare)))  # type: ignore[arg-type]


def matching_order(scaled: Standardisation, candidate: Model, current: Model) -> np.ndarray:
    """Give each of the candidate's states the number of the current state that held its rows."""
    settings = scaled.rows.settings
    old, inlier = scaled.filter(current, "proba", "inlier").outputs.values()
    # The rows of a new regime are outliers so far, and belong to none of the current states.
    old = inlier * (old.argmax(axis=1)[:, None] == np.arange(settings.n_states))
    new = scaled.filter(candidate, "proba").outputs["proba"]
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    # A state that never holds a row, or only shares them with a twin, matches nothing.
    norms = np.sqrt(np.square(old).sum(axis=0) + 1.0), np.sqrt(np.square(new).sum(axis=0) + 1.0)
    agreement = old.T @ new / np.outer(*norms)
    agreement += agreement > ORDER_BONUS  # no order outweighs a clear match
    if settings.order_by is not None:
        agreement[np.arange(settings.n_states), sorted_order(candidate, settings)] += ORDER_BONUS
    return linear_sum_assignment(agreement, maximize=True)[1]


def changed_states(old: Model, new: Model) -> np.ndarray:
    """Flag the states whose level or scale differs clearly, or else the one that differs most."""
    before, after = (variances(model.parameters.shapes) for model in (old, new))
    levels = (
        np.abs(state_levels(new) - state_levels(old))
        / np.sqrt(np.maximum(before, after))
        / LEVEL_GAP
    )
    gaps = np.maximum(levels, np.abs(np.log(after) - np.log(before)) / VARIANCE_GAP)
    gaps = gaps[:, old.columns.modelled > 0].max(axis=1)
    return gaps >= min(gaps.max(), 1.0)


def _ranked_columns(settings: Settings) -> slice:
    column = settings.order_column
    return slice(settings.n_features) if column is None else slice(column, column + 1)


def _relative_variances(model: Model, settings: Settings) -> Array:
    """Each state's variances in units of the columns' scales, summed over the ranked columns."""
    columns = _ranked_columns(settings)
    with np.errstate(over="ignore"):
        spreads = (
            variances(model.parameters.shapes)[:, columns] / model.columns.squared_scale[columns]
        )
        return spreads.sum(axis=1).clip(1e-300, 1e300)


def _sort_keys(model: Model, settings: Settings) -> Array:
    """What `order_by` sorts on. Tied states have one variance, so they go by their levels."""
    columns, spreads = _ranked_columns(settings), _relative_variances(model, settings)
    levels = (state_levels(model)[:, columns] / np.sqrt(model.columns.squared_scale[columns])).sum(
        axis=1
    )
    if settings.order_by == "mean":
        return levels
    if spreads.min() == spreads.max():
        return spreads * (1 + 1e-12 * np.argsort(np.argsort(levels, kind="stable")))
    return spreads


def _early_keys(scaled: Standardisation, model: Model, keys: Array) -> Array:
    """The sort keys as each state's first rows alone give them."""
    settings = scaled.rows.settings
    columns, out = _ranked_columns(settings), scaled.filter(model, "inlier", "residuals").outputs
    # The probabilities are smoothed, because the filter is unsure of the first row after a switch.
    proba = scaled.rows.smooth(model)[scaled.usable]
    early, scale = keys.copy(), np.sqrt(model.columns.squared_scale[columns])
    # Only gross outliers are left out: a doubtful one would come and go between restarts.
    for i, members in enumerate(((proba > 0.5) & (out["inlier"] > 0.01)).T):
        rows = out["residuals"][np.flatnonzero(members)[:EARLY_ROWS], i, columns]
        rows = np.nan_to_num(rows.clip(-LARGEST_SCALE, LARGEST_SCALE) / scale).clip(-1e100, 1e100)
        if len(rows) > 1 and settings.order_by == "mean":
            early[i] += rows.mean(axis=0).sum()
        elif len(rows) > 1 and settings.covariance_type != TIED:
            # After winsorising it hardly matters which state gets a row between the two.
            sizes = np.sort(np.abs(rows - np.median(rows, axis=0)), axis=0)
            early[i] = np.square(sizes.clip(max=sizes[-1 - len(rows) // 8]).mean(axis=0)).sum()
    return early


class _Differences(NamedTuple):
    """Between two states, in units such that a value beyond 1 tells them apart."""

    marginal: Array  # in the levels and scales, which show in a single cell
    joint: Array  # in the slopes and correlations


def _differences(model: Model, i: int, j: int) -> _Differences:
    pair, parameters = [i, j], model.parameters
    levels, scales = state_levels(model)[pair], np.sqrt(variances(parameters.shapes)[pair])
    correlations = parameters.shapes[pair] / scales[:, :, None] / scales[:, None, :]
    terms = np.sqrt(np.abs(variances(model.moments.design_covariances)[pair]).mean(axis=0))
    wider, logs = scales.max(axis=0), 2 * np.log(scales)
    slopes = (parameters.coef[i] - parameters.coef[j]) * terms / wider[:, None]
    marginal = (levels[0] - levels[1]) / wider / LEVEL_GAP, (logs[0] - logs[1]) / VARIANCE_GAP
    joint = slopes / SLOPE_GAP, (correlations[0] - correlations[1]) / CORRELATION_GAP
    return _Differences(np.concatenate(marginal), np.concatenate(joint, axis=None))


def are_distinct(model: Model, gaps: float) -> bool:
    """Whether every two states differ by this multiple of one of the gaps."""
    # The first column's variances usually settle it, at a tenth of the cost.
    logs = np.log(model.parameters.shapes[:, 0, 0]).tolist()
    return all(
        abs(logs[i] - logs[j]) > gaps * VARIANCE_GAP
        or np.abs(np.concatenate(_differences(model, i, j))).max() > gaps
        for i, j in combinations(range(len(logs)), 2)
    )
