"""Every method on one series, on a clean feed and on one with bad ticks."""

from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from sklearn_robhmm.metrics import QuantileBacktest, backtest_quantiles

from ..common.returns import START, with_bad_cells
from .forecasters import LEVELS, OURS, PEERS, Forecasts, forecast

TICK_RATE = 0.01
# The series on which this package's defaults were chosen.
TUNING = ("SP500", "AAPL", "BAC", "CVX", "HD", "JPM", "LLY", "MRK", "PEP", "PG")


class Feed(NamedTuple):
    """The returns that are scored, NaN for the others, and each method's forecasts."""

    scored: np.ndarray
    forecasts: dict[str, Forecasts]

    def lead(self, rival: str) -> np.ndarray:
        """Return the dynamic model's lead in log score on each scored day, in millinats."""
        gain = self.forecasts["dynamic"].log_density - self.forecasts[rival].log_density
        return 1e3 * gain[~np.isnan(self.scored)]

    def backtest(self, method: str) -> QuantileBacktest:
        """Test a method's quantiles on the scored days."""
        return backtest_quantiles(self.scored, self.forecasts[method].quantiles, LEVELS)


# By series, then by feed.
Results = dict[str, dict[str, Feed]]
# The names of the series in each group.
Groups = dict[str, list[str]]


def run_series(name: str, y: np.ndarray, cache: Path | None) -> dict[str, Feed]:
    """Return the clean feed, its days with a nonzero return, and the feed with bad ticks."""
    dirty, bad = with_bad_cells(y, TICK_RATE, crc32(name.encode()))
    clean, ticks = ({m: forecast(m, x, cache) for m in (*OURS, *PEERS)} for x in (y, dirty))
    # No cleaning of the feed could do more for a peer than this.
    ticks["GJR-skew-t, clean feed"] = clean["GJR-skew-t"]
    scored = np.where(np.arange(len(y)) < START, np.nan, y)
    return {
        "clean": Feed(scored, clean),
        "nonzero": Feed(np.where(y == 0, np.nan, scored), clean),
        "ticks": Feed(np.where(bad, np.nan, scored), ticks),
    }
