"""Daily log returns in percent, from the prices that skfolio and arch ship."""

from typing import Any

import numpy as np

# Forecasts are scored from this row on, and the peers are refitted this often.
START, REFIT = 1000, 500
# Its long runs of unchanged prices drive a GARCH variance towards zero.
STALE = "RRC"


def _returns(prices: Any) -> dict[str, np.ndarray]:
    return {name: 100 * np.diff(np.log(prices[name].dropna().to_numpy(float))) for name in prices}


def stocks() -> dict[str, np.ndarray]:
    """Return 20 stocks of the S&P 500, 1990 to 2022."""
    from skfolio.datasets import load_sp500_dataset

    return _returns(load_sp500_dataset())


def sp500() -> dict[str, np.ndarray]:
    """Return the index over the same days."""
    from skfolio.datasets import load_sp500_index

    return _returns(load_sp500_index())


def other_markets() -> dict[str, np.ndarray]:
    """Return the NASDAQ Composite, WTI crude oil, and five factor ETFs of nine years each."""
    from arch.data import nasdaq, wti
    from skfolio.datasets import load_factors_dataset

    markets = {"NASDAQ": nasdaq.load()["Adj Close"], "WTI": wti.load().iloc[:, 0]}
    return _returns(markets) | _returns(load_factors_dataset())


def with_bad_cells(X: np.ndarray, rate: float, seed: Any) -> tuple[np.ndarray, np.ndarray]:
    """Replace cells at random by 8 to 16 standard deviations of either sign, and mark them."""
    rng = np.random.default_rng(seed)
    bad = rng.random(X.shape) < rate
    errors = rng.choice([-1, 1], X.shape) * rng.uniform(8, 16, X.shape) * X.std(axis=0)
    return np.where(bad, errors, X), bad
