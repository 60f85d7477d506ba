"""The cases of the simulation study. All series are in percent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from gaussian import Parameters, regimes

from sklearn_robhmm.datasets import plant_outliers

VOLATILITY = regimes([0.05, -0.1], [0.8, 1.8], [100, 40])
# About half of the crisis rows lie more than 4 MAD from the median.
CRISIS = regimes([0.05, -0.4], [0.6, 4.0], [100, 20])
LEVELS = regimes([-1.5, 0.0, 1.5], [0.8, 0.6, 1.0], [30, 50, 30])
ASSETS = regimes([0.05, -0.1], [1.0, 1.5], [60, 30], 5, [0.25, 0.65])
THREE_ASSET_REGIMES = regimes([0.05, 0.0, -0.2], [0.7, 1.2, 2.2], [80, 50, 30], 5, [0.2, 0.4, 0.7])


class Series(NamedTuple):
    """Rows as observed, the same rows before outliers were planted, and what lies behind them."""

    observed: np.ndarray
    clean: np.ndarray
    states: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True)
class Case:
    """A true model and its outliers, whose size is in standard deviations of the clean series."""

    name: str
    truth: Parameters = VOLATILITY
    rate: float = 0.05
    size: tuple[float, float] = (8, 16)
    kind: str = "substitutive"
    sign: str = "both"
    df: float | None = None
    n_train: int = 3000
    n_test: int = 4000

    @property
    def n_states(self) -> int:
        return len(self.truth.means)

    def draw(self, run: int, *, tuning: bool = False) -> tuple[Series, Series]:
        """Return independent training and test series; those for tuning are a separate supply."""
        train, test = (
            self._series(n_rows, np.random.RandomState([run, part, tuning]))
            for part, n_rows in enumerate((self.n_train, self.n_test))
        )
        return train, test

    def _series(self, n_rows: int, rng: np.random.RandomState) -> Series:
        clean, states = self.truth.sample(n_rows, rng, df=self.df)
        observed, is_outlier = plant_outliers(
            clean, rate=self.rate, size=self.size, kind=self.kind, sign=self.sign, random_state=rng
        )
        return Series(observed, clean, states, is_outlier)


CLEAN, BASE = Case("clean", rate=0), Case("5% outliers")
BY_RATE = [
    CLEAN,
    Case("1% outliers", rate=0.01),
    BASE,
    Case("10% outliers", rate=0.1),
    Case("20% outliers", rate=0.2),
]
BY_SIZE = [
    Case("5%, 2-4 sd", size=(2, 4)),
    Case("5%, 4-8 sd", size=(4, 8)),
    BASE,
    Case("5%, 1000-2000 sd", size=(1000, 2000)),
]
CASES = [
    *BY_RATE,
    *(case for case in BY_SIZE if case is not BASE),
    Case("5%, additive 4-8 sd", size=(4, 8), kind="additive"),
    Case("5%, one-sided", sign="negative"),
    Case("5%, one value", size=(10, 10), sign="positive"),
    Case("5%, 600 rows", n_train=600),
    Case("Student t4, clean", rate=0, df=4),
    Case("Student t4, 5%", df=4),
    Case("crisis, clean", CRISIS, rate=0),
    Case("crisis, 5%", CRISIS),
    Case("crisis, 5% one-sided", CRISIS, sign="negative"),
    Case("3 states, clean", LEVELS, rate=0),
    Case("3 states, 5%", LEVELS),
    Case("5 features, clean", ASSETS, rate=0),
    Case("5 features, 5%", ASSETS),
    Case("5 features, 20%", ASSETS, rate=0.2),
    Case("5 features, 3 states, 5%", THREE_ASSET_REGIMES),
]
QUICK_CASES = [replace(case, n_train=300, n_test=300) for case in (CLEAN, BASE)]
