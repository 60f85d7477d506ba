"""Streams of one column whose changes are known: simulated ones, returns and latency traces."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sklearn_robhmm.datasets import plant_errors, plant_outliers

from ..common import series
from ..common.hmm import volatility_regimes

# The shift of the level, in standard deviations, and the factor on the scale.
BREAKS = {
    "Level +1": (1, 1),
    "Level +4": (4, 1),
    "Level +30": (30, 1),
    "Scale 3": (0, 3),
    "Scale 30": (0, 30),
    "Scale 0.1": (0, 0.1),
}
STEADY = ("Gaussian", "Outliers", "Burst", "Two regimes")
MARKETS, LATENCY = "Markets", "Latency"
BURST_ROWS = 25
# No method is judged on this many first rows.
WARM_UP = 200


class Stream(NamedTuple):
    """Values with NaN for gaps, the first row after each change, and the first forecast scored."""

    y: np.ndarray
    changes: tuple[int, ...] = ()
    first_scored: int = WARM_UP


def simulated(n_rows: int, n_seeds: int) -> dict[str, list[Stream]]:
    """Return streams that break after two thirds of their rows, and steady ones, by name."""
    groups: dict[str, list[Stream]] = {name: [] for name in (*BREAKS, *STEADY)}
    row = 2 * n_rows // 3
    for seed in range(n_seeds):
        rng = np.random.default_rng(seed)
        for name, (shift, factor) in BREAKS.items():
            y = rng.normal(size=n_rows)
            y[row:] = shift + factor * y[row:]
            groups[name].append(Stream(y, (row,), first_scored=row))
        burst = range(row, row + BURST_ROWS)
        steady = (
            rng.normal(size=n_rows),
            plant_outliers(rng.standard_t(4, n_rows), random_state=seed)[0],
            plant_errors(rng.normal(size=n_rows), "noise", rows=burst, random_state=seed)[0],
            volatility_regimes().sample(n_rows, seed)[0][:, 0],
        )
        for name, y in zip(STEADY, steady, strict=True):
            groups[name].append(Stream(y))
    return groups


def markets(folder: Path | None, n_rows: int) -> list[Stream]:
    """Return the last nonzero returns of each market, with no change labelled."""
    return [Stream(y) for y in series.latest(folder, n_rows).values()]


def latency(folder: Path) -> list[Stream]:
    """Read the traces. A negative value is a lost probe, and becomes a gap."""
    import pandas as pd

    found = []
    for path in series.csv_files(folder):
        table = pd.read_csv(path).select_dtypes("number")
        if not {"value", "change"} <= set(table):
            raise ValueError(f"{path} needs columns of numbers named value and change")
        y = table["value"].to_numpy(float)
        if np.count_nonzero(y >= 0) < 2 * WARM_UP:
            raise ValueError(f"{path} has fewer than {2 * WARM_UP} values")
        changes = tuple(np.flatnonzero(table["change"] > 0).tolist())
        found.append(Stream(np.where(y < 0, np.nan, y), changes))
    return found
