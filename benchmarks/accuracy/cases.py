"""The simulation study: series from a known hidden Markov model, in percent, with outliers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_robhmm.datasets import plant_outliers

from ..common.hmm import Parameters, asset_regimes, regimes, volatility_regimes


class Series(NamedTuple):
    """Rows as observed, and what lies behind them."""

    X: np.ndarray
    states: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True)
class Case:
    """A kind of series. One without a true model is labelled on the rows it was learnt from."""

    name: str
    simulate: Callable[[int, np.random.RandomState], Series]
    n_states: int = 2
    truth: Parameters | None = None
    df: float | None = None

    @property
    def lags(self) -> int:
        return int(self.truth is not None and self.truth.slopes is not None)

    def draw(self, n_rows: int, run: int, *, tuning: bool = False) -> tuple[Series, Series]:
        """Return the series to learn from and to label; those for tuning are a separate supply."""
        rng = np.random.RandomState([run, tuning])
        train = self.simulate(n_rows, rng)
        return train, train if self.truth is None else self.simulate(n_rows, rng)


def _simulate(
    truth: Parameters,
    df: float | None,
    outliers: dict[str, Any],
    n_rows: int,
    rng: np.random.RandomState,
) -> Series:
    X, states = truth.sample(n_rows, rng, df)
    X, is_outlier = plant_outliers(X, **outliers, random_state=rng)
    if outliers["size"] == 0:
        X[is_outlier] = 0.0
    return Series(X, states, is_outlier)


def _case(
    name: str, truth: Parameters, rate: float, size: Any = (8, 16), df: Any = None, **more: str
) -> Case:
    """Sizes are in standard deviations of the clean series; 0 stands for a stale zero."""
    simulate = partial(_simulate, truth, df, {"rate": rate, "size": size, **more})
    return Case(name, simulate, len(truth.means), truth, df)


VOLATILITY = volatility_regimes()
# About half of the crisis rows lie more than 4 MAD from the median.
CRISIS = regimes([0.05, -0.4], [0.6, 4.0], [100, 20])
LEVELS = regimes([-1.5, 0.0, 1.5], [0.8, 0.6, 1.0], [30, 50, 30])
AUTOREGRESSION = regimes([0.0, 0.0], [1.0, 1.0], [80, 50])._replace(slopes=np.array([0.85, 0.0]))

CLEAN = [
    _case("clean", VOLATILITY, 0),
    _case("t4 noise", VOLATILITY, 0, df=4),
    _case("crisis", CRISIS, 0),
    _case("5 features", asset_regimes(5), 0),
    _case("autoregression", AUTOREGRESSION, 0),
]
CONTAMINATED = [
    _case("1% outliers", VOLATILITY, 0.01),
    _case("20% outliers", VOLATILITY, 0.2),
    _case("5%, 2-4 sd", VOLATILITY, 0.05, size=(2, 4)),
    _case("5%, 4-8 sd", VOLATILITY, 0.05, size=(4, 8)),
    _case("30% stale zeros", VOLATILITY, 0.3, size=0),
    _case("crisis, 5% one-sided", CRISIS, 0.05, sign="negative"),
    _case("3 states, 5%", LEVELS, 0.05),
    _case("5 features, 5%", asset_regimes(5), 0.05),
    _case("autoregression, 5%", AUTOREGRESSION, 0.05),
]
