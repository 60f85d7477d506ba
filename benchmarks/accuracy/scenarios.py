"""Regimes that are plain to see, and that a robust method may mistake for outliers or forget."""

import numpy as np
from numpy.random import RandomState
from scipy.ndimage import gaussian_filter1d

from ..common.hmm import regimes
from .cases import Case, Series


def _series(X: np.ndarray, states: np.ndarray) -> Series:
    return Series(X.reshape(len(X), -1), states.astype(int), np.zeros(len(X), bool))


def _spells(n_rows: int, rng: RandomState, *limits: tuple[int, int]) -> np.ndarray:
    """Visit the states in turn, each for a number of rows drawn between its limits."""
    lengths = np.column_stack([rng.randint(low, high + 1, n_rows) for low, high in limits])
    ends = lengths.ravel().cumsum()
    return np.searchsorted(ends, np.arange(n_rows), side="right") % len(limits)


def levels_in_turn(n_rows: int, rng: RandomState) -> Series:
    """A machine steps through four settings, 30 or more sd apart, for a row or two each."""
    states = _spells(n_rows, rng, *[(1, 2)] * 4)
    return _series(rng.normal(np.array([10, 40, 100, 160])[states]), states)


def short_lived_state(n_rows: int, rng: RandomState) -> Series:
    """Two lasting states, and a far third that is left after little more than a row."""
    model = regimes([0, 4, 14], [1, 1, 1.5], [10, 10, 1.2], n_features=2)
    return _series(*model.sample(n_rows, rng))


def late_bursts(n_rows: int, rng: RandomState) -> Series:
    """A second level first comes after half of the rows, and only in short bursts."""
    states = _spells(n_rows, rng, (60, 140), (5, 12)) * (np.arange(n_rows) > n_rows // 2)
    return _series(rng.normal(6.0 * states), states)


def periodic_job(n_rows: int, rng: RandomState) -> Series:
    """A server's load, with a job of uneven weight in three rows out of twenty."""
    busy = np.arange(n_rows) % 20 < 3
    return _series(rng.normal(20, 1.5, n_rows) + busy * (10 + rng.gamma(2, 10, n_rows)), busy)


def rounded_readings(n_rows: int, rng: RandomState) -> Series:
    """Two states that mostly alternate; in stretches, a third of the readings are whole numbers."""
    X, states = regimes([3.1, 6.4], [0.2, 0.5], [1.1, 1.6]).sample(n_rows, rng)
    coarse = _spells(n_rows, rng, (40, 80), (20, 40)) == 1
    return _series(np.where(coarse[:, None], X.round(), X), states)


def smooth_sensors(n_rows: int, rng: RandomState) -> Series:
    """One column shows the regime, and three wander smoothly with no regard to it."""
    states = _spells(n_rows, rng, (100, 300), (80, 200))
    smooth = gaussian_filter1d(rng.normal(size=(n_rows, 3)), 120, axis=0)
    sensors = rng.normal(smooth / smooth.std(axis=0), 0.02)
    return _series(np.column_stack([rng.normal(8.0 * states), sensors]), states)


def earlier_levels(n_rows: int, rng: RandomState) -> Series:
    """Two levels are never seen again in the second half, where the third shifts about."""
    layers = np.array([5, 10, 5, 0, 10, 5, 0, 0.9, -0.8, 0.4, -1.1, 0.6])
    levels = layers[np.arange(n_rows) * len(layers) // n_rows]
    return _series(rng.normal(levels), np.rint(levels / 5))


SCENARIOS = [
    Case("levels in turn", levels_in_turn, 4),
    Case("short-lived state", short_lived_state, 3),
    Case("late bursts", late_bursts),
    Case("periodic job", periodic_job),
    Case("rounded readings", rounded_readings),
    Case("smooth sensors", smooth_sensors),
    Case("earlier levels", earlier_levels, 3),
]
