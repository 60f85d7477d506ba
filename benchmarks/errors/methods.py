"""Each method's labels and value at risk, on a feed as it is or after a cut."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.model_selection import walk_forward

from ..common.cache import cached
from ..common.garch import walk_garch
from ..common.hmm import filtered_states
from ..common.peers import fit_hmmlearn
from ..common.series import first_scored

OURS, HMMLEARN, GARCH = "Ours", "hmmlearn", "GJR-GARCH"
# In robust scales. Our model is tried after the first, and the peers after each.
CUTS = (15, 8, 4)
LEVEL = 0.01
# GARCH is fitted to all earlier rows this many times, at even steps through the scored rows.
N_GARCH_FITS = 2


class Method(NamedTuple):
    """A model, and the cut that its feed goes through."""

    model: str
    cut: int | None = None

    def __str__(self) -> str:
        return self.model if self.cut is None else f"{self.model}, cut at {self.cut}"


def compared_with(peer: str, cuts: tuple[int, ...]) -> list[Method]:
    """List our model and a peer, each without a cut and with its cuts."""
    return [Method(OURS), Method(OURS, cuts[0]), *(Method(peer, cut) for cut in (None, *cuts))]


def robust_distances(X: np.ndarray) -> np.ndarray:
    """Return each cell's distance from the median of the rows before it, in robust scales.

    The window is as long as the rows that are not scored, and those are judged by the first window.
    """
    import pandas as pd

    window = pd.DataFrame(X).rolling(first_scored(X))
    low, median, high = (window.quantile(q).shift().bfill().to_numpy() for q in (0.25, 0.5, 0.75))
    scale = (high - low) / (2 * stats.norm.ppf(0.75))
    return np.abs(X - median) / np.where(scale > 0, scale, np.inf)


def after_cut(X: np.ndarray, cut: int | None) -> np.ndarray:
    """Return the feed with NaN in the cells beyond the cut."""
    return X if cut is None else np.where(robust_distances(X) > cut, np.nan, X)


def labels(method: Method, X: np.ndarray, seed: int, cache: Path | None) -> np.ndarray:
    """Fit two states to the whole feed, and filter it. A fit that fails gives one label to all."""
    X = after_cut(X, method.cut)
    if method.model == OURS:
        return RobustElliottHMM(random_state=seed).fit(X).predict(X, restart=True)
    hidden = np.isnan(X).any(axis=1)
    fitted = cached(cache, "hmmlearn", fit_hmmlearn)(X[~hidden], 2, seed)
    if fitted is None:
        return np.zeros(len(X), int)
    return filtered_states(fitted, np.nan_to_num(X), hidden)


def value_at_risk(method: Method, X: np.ndarray, cache: Path | None) -> np.ndarray:
    """Forecast the lower quantile of the first column in each row, from the rows before it."""
    X = after_cut(X, method.cut)
    if method.model == OURS:
        model = RobustElliottHMM(volatility="dynamic", random_state=0)
        walk = walk_forward(model, X, quantiles=LEVEL, outputs="forecast_quantiles")
        return walk.forecast_quantiles[:, 0, 0]
    # GARCH skips the hidden rows, so each gets the forecast of the next row that is kept. The zero
    # at the end stands for that row if there is none.
    kept = ~np.isnan(X[:, 0])
    y, n_earlier = np.append(X[kept, 0], 0.0), np.cumsum(kept) - kept
    start = int(n_earlier[first_scored(X)])
    step = math.ceil((len(y) - start) / N_GARCH_FITS)
    path = cached(cache, "arch", walk_garch)(y, True, "skewt", (LEVEL,), start, step)
    return path.quantiles[n_earlier, 0]


def flagged_rows(X: np.ndarray, cuts: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Mark the rows in which our models, as they walk forward, or a cut find something wrong."""
    found = {}
    for name, volatility in ((OURS, "constant"), (f"{OURS}, dynamic", "dynamic")):
        model = RobustElliottHMM(volatility=volatility, random_state=0)
        found[name] = walk_forward(model, X, outputs="outlier_proba").outlier_proba > 0.5
    distances = robust_distances(X).max(axis=1)
    return found | {f"Cut at {cut}": distances > cut for cut in cuts}
