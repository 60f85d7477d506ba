"""Noticing data that cannot give the regimes that the user hopes for."""

from itertools import combinations
from typing import Any

import numpy as np

from .._core import engine
from .._learning.moments import LARGEST_SCALE, SMALLEST_SCALE
from .._model.records import ONE_START, State, mixture_moments, new_state
from .._model.settings import Settings
from ..exceptions import RegimeWarning

_EVIDENCE_ROWS = 4000


def _name(columns: Any, names: Any) -> str:
    labels = [repr(names[c]) if names is not None else str(c) for c in columns[:5]]
    more = f" and {len(columns) - 5} more" if len(columns) > 5 else ""
    return f"column{'s' * (len(columns) > 1)} {', '.join(labels)}{more}"


def regime_warning(
    state: State, rows: np.ndarray, settings: Settings, names: Any
) -> Warning | None:
    """Warn, once for all causes, if columns are unused or a state adds nothing on these rows."""
    causes = []
    idle = np.flatnonzero(state.modelled == 0)
    if len(idle):
        causes.append(
            f"X is constant or empty, or nearly so, in {_name(idle, names)}. The model ignores "
            "a column until it varies."
        )
    extreme = np.flatnonzero(
        (state.floor >= 0.99 * LARGEST_SCALE**2) | (state.floor <= 1.01 * SMALLEST_SCALE**2)
    )
    if len(extreme):
        causes.append(f"The variance of {_name(extreme, names)} does not fit a float. Rescale X.")
    pair = _redundant_pair(state, rows, settings)
    if pair is not None:
        causes.append(
            f"The data so far do not support {len(state.means)} states: states {pair[0]} and "
            f"{pair[1]} merged into one describe them about as well. Use more rows or a smaller "
            "n_components, for example chosen by bic."
        )
    return RegimeWarning(" ".join(causes)) if causes else None


def _redundant_pair(state: State, rows: np.ndarray, settings: Settings) -> tuple[int, int] | None:
    n, d = len(state.means), int(state.modelled.sum())
    settings = settings._replace(hard=False)
    # What a state's parameters would gain by chance, with a margin.
    needed = d + d * (d + 1) / 2 + 2 * (n - 1) + np.log(min(len(rows), _EVIDENCE_ROWS))
    size = int(np.clip(3 * settings.half_life, 250, _EVIDENCE_ROWS))
    pairs = list(combinations(range(n), 2))
    if n > 3:
        pairs = sorted(pairs, key=lambda pair: _merge_cost(state, pair))[:3]
    for pair in pairs:
        merged, gain = _merge(state, pair), 0.0
        # The parameters describe the latest rows best, and those usually settle the matter.
        for stop in range(len(rows), 0, -size):
            block = np.array(rows[max(stop - size, 0) : stop], np.float64, order="C")
            for sign, model in ((1, state), (-1, merged)):
                score = engine.scan(model, settings, block, ONE_START, model.proba, {}, 0, True)[1]
                gain += sign * score
            if gain > needed:
                break
            gain = max(gain, 0.0)
        else:
            return pair
    return None


def _merge(state: State, pair: tuple[int, int]) -> State:
    """The model with two states pooled."""
    both, shares = list(pair), state.startprob + 1e-12
    grouping = np.delete(np.eye(len(shares)), pair[1], axis=0)
    grouping[pair[0], pair[1]] = 1.0
    totals = grouping @ shares
    means, covariances = (
        np.delete(state.means, pair[1], 0),
        np.delete(state.covariances, pair[1], 0),
    )
    means[pair[0]], covariances[pair[0]] = mixture_moments(
        shares[both] / totals[pair[0]], state.means[both], state.covariances[both]
    )
    transmat = (grouping * shares) @ state.transmat @ grouping.T / totals[:, None]
    return new_state(means, covariances, transmat, totals)._replace(modelled=state.modelled)


def _merge_cost(state: State, pair: tuple[int, int]) -> float:
    """The log-likelihood per row that pooling would lose if the states were observed."""
    shares, both = state.startprob[list(pair)] + 1e-12, list(pair)
    pooled = mixture_moments(shares / shares.sum(), state.means[both], state.covariances[both])[1]
    return float(
        shares @ (np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(state.covariances[both])[1])
    )
