"""Each method's forecasts of a stream, and the rows at which it reports a change."""

from bisect import insort
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.model_selection import walk_forward

from .bayesian import BayesianDetector

LEVELS = (0.1, 0.5, 0.9)
HALF_LIFE = 250
# A detector watches the model's errors once the model has this many rows. They are in the model's
# own standard deviations, and are clipped so that one outlier raises no alarm.
FEWEST_ROWS, CLIP = 20, 4.0
NORMAL_RANGE = float(stats.norm.ppf(LEVELS[-1]) - stats.norm.ppf(LEVELS[0]))
# river's detectors do not say where a change began, so the model keeps this many rows.
KEPT_ROWS = 5

# Takes an error. Returns how many of the latest rows follow a change, or 0 if it finds none.
Detector = Callable[[float], int]


class Walk(NamedTuple):
    """Each row's quantiles, forecast from the rows before it, and the rows of the alarms."""

    quantiles: np.ndarray
    alarms: Sequence[int]


def ours(y: np.ndarray, **params: Any) -> Walk:
    """Walk our model forward. An alarm is the row at which it adopts a change."""
    model = RobustElliottHMM(**params, random_state=0)
    walk = walk_forward(model, y[:, None], quantiles=LEVELS, outputs="forecast_quantiles")
    return Walk(walk.forecast_quantiles[..., 0], [change.adopted for change in walk.changes])


def running_median(y: np.ndarray, window: int) -> Walk:
    """Forecast the quantiles of the latest observed rows."""
    import pandas as pd

    values = pd.Series(y)
    latest = values.dropna().rolling(window, min_periods=1)
    quantiles = pd.concat([latest.quantile(level) for level in LEVELS], axis=1)
    return Walk(quantiles.reindex(values.index).ffill().shift().to_numpy(), [])


def restarted(y: np.ndarray, new_detector: Callable[..., Detector], **setting: Any) -> Walk:
    """Forecast the quantiles of the rows since the last change that a detector found."""
    forecasts, alarms = [], []
    history: list[float] = []
    ordered: list[float] = []
    detector = new_detector(**setting)
    for row, value in enumerate(y.tolist()):
        low, median, high = forecast = [_quantile(ordered, level) for level in LEVELS]
        forecasts.append(forecast)
        if np.isnan(value):
            continue
        is_watched = len(ordered) >= FEWEST_ROWS and high > low
        history.append(value)
        insort(ordered, value)
        if is_watched:
            error = NORMAL_RANGE * (value - median) / (high - low)
            if n_rows := detector(max(-CLIP, min(error, CLIP))):
                alarms.append(row)
                ordered, detector = sorted(history[-n_rows:]), new_detector(**setting)
    return Walk(np.array(forecasts), alarms)


def _quantile(ordered: list[float], level: float) -> float:
    """Interpolate as ``np.quantile`` does, which is too slow to call for every row."""
    if not ordered:
        return np.nan
    position = level * (len(ordered) - 1)
    below = int(position)
    above = min(below + 1, len(ordered) - 1)
    return ordered[below] + (position - below) * (ordered[above] - ordered[below])


def river_detector(name: str, **setting: Any) -> Detector:
    """Watch the errors for a change of level, and their sizes for a change of scale."""
    from river import drift

    level, scale = (getattr(drift, name)(**setting) for _ in range(2))

    def update(error: float) -> int:
        level.update(error)
        scale.update(abs(error))
        return KEPT_ROWS if level.drift_detected or scale.drift_detected else 0

    return update


def bayesian_detector(hazard: float, wait: int) -> Detector:
    """Report a change once the likeliest segment is a new one of at least `wait` rows."""
    posterior = BayesianDetector(hazard)

    def update(error: float) -> int:
        length = posterior.update(error)
        return length if length >= wait else 0

    return update


class Method(NamedTuple):
    """A function that walks through a stream, and the settings that it is tried with."""

    walk: Callable[..., Walk]
    grid: Sequence[dict[str, Any]] = ({},)


MEDIAN = "Running median"
METHODS = {
    "Ours, 1 state": Method(partial(ours, n_components=1)),
    "Ours, 2 states": Method(partial(ours, n_components=2)),
    "Ours, 1 state, half-life": Method(partial(ours, n_components=1, half_life=HALF_LIFE)),
    "Ours, 2 states, half-life": Method(partial(ours, n_components=2, half_life=HALF_LIFE)),
    MEDIAN: Method(running_median, [{"window": window} for window in (50, 3, 5, 15, 150, 500)]),
    "ADWIN": Method(
        partial(restarted, new_detector=partial(river_detector, "ADWIN", clock=4)),
        [{"delta": delta} for delta in (0.3, 1e-2, 1e-4, 1e-8, 1e-16, 1e-32)],
    ),
    "Page-Hinkley": Method(
        partial(restarted, new_detector=partial(river_detector, "PageHinkley", delta=0.25)),
        [{"threshold": threshold} for threshold in (8, 15, 30, 60, 120, 240)],
    ),
    "Bayesian": Method(
        partial(restarted, new_detector=bayesian_detector),
        [
            {"hazard": hazard, "wait": wait}
            for hazard in (1e-2, 1e-6, 1e-16, 1e-32)
            for wait in (3, 40)
        ],
    ),
}
# Forecast errors are given as ratios to those of this method, at the first setting of its grid.
BASELINE = (MEDIAN, 0)
