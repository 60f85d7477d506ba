"""Which state gets which number."""

from functools import cmp_to_key

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._model.records import Array, State, variances
from .._model.settings import TIED
from .stored import StoredRows

# Two states differ in `order_by`'s key if the gap is this many standard errors.
CLEAR = 4.0
# If not, the key is taken from this many of each one's first rows, which later rows cannot change.
EARLY_ROWS = 25
# In an assignment, `order_by`'s place counts as much as this correlation of the probabilities.
ORDER_BONUS = 0.5


def sorted_order(stored: StoredRows, state: State) -> np.ndarray:
    return np.argsort(_keys(stored, state), kind="stable")


def steady_order(stored: StoredRows, state: State) -> np.ndarray:
    """As `sorted_order`, but the same at each restart for states whose keys are close."""
    keys, rows = _keys(stored, state), np.maximum(state.moments.support, 1e-12)
    if stored.settings.order_by == "mean":
        values, errors = keys, _spreads(state) / rows
    else:
        values, errors = np.log(keys), 2 / rows
    clear = np.abs(values - values[:, None]) > CLEAR * np.sqrt(errors + errors[:, None])
    if np.count_nonzero(clear) == len(keys) * (len(keys) - 1) or rows.max() <= EARLY_ROWS:
        return np.argsort(keys, kind="stable")
    early = _early_keys(stored, state, keys)
    # States that overlap have no first rows of their own to go by.
    clear |= ~_apart(state)

    def compare(i: int, j: int) -> int:
        return int(np.sign(keys[i] - keys[j] if clear[i, j] else early[i] - early[j]))

    return np.array(sorted(np.argsort(keys, kind="stable").tolist(), key=cmp_to_key(compare)))


def matching_order(stored: StoredRows, state: State, incumbent: State) -> np.ndarray:
    """Each state takes the label of the incumbent's state that held the same rows."""
    n = len(state.position.proba)
    old, new = (stored.scan(s, proba=(n,))[1]["proba"] for s in (incumbent, state))
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    # A state that never holds a row, or only shares them with a twin, has no claim.
    norms = np.sqrt(np.square(old).sum(axis=0) + 1.0), np.sqrt(np.square(new).sum(axis=0) + 1.0)
    agreement = old.T @ new / np.outer(*norms)
    agreement *= has_identity(incumbent)[:, None]
    if stored.settings.order_by is not None:
        agreement[np.arange(n), sorted_order(stored, state)] += ORDER_BONUS
    return linear_sum_assignment(agreement, maximize=True)[1]


def relabel(state: State, order: np.ndarray) -> State:
    parameters, counts, moments = state.parameters, state.counts, state.moments
    return state._replace(
        parameters=parameters._replace(
            means=parameters.means[order],
            coef=parameters.coef[order],
            shapes=parameters.shapes[order],
            transmat=_both_ways(parameters.transmat, order),
            startprob=parameters.startprob[order],
        ),
        position=state.position._replace(proba=state.position.proba[order]),
        counts=counts._replace(
            occupation=counts.occupation[order],
            jumps=_both_ways(counts.jumps, order),
            prior_jumps=_both_ways(counts.prior_jumps, order),
            firsts=counts.firsts[order],
        ),
        moments=moments._replace(
            support=moments.support[order],
            scatters=None if moments.scatters is None else moments.scatters[order],
            offsets=moments.offsets[order],
            design_means=moments.design_means[order],
            design_covariances=moments.design_covariances[order],
        ),
    )


def _both_ways(matrix: Array, order: np.ndarray) -> Array:
    return matrix[order].take(order, axis=1)


def _floor(state: State) -> Array:
    return state.columns.floor[: len(state.columns.modelled)]


def _spreads(state: State) -> Array:
    with np.errstate(over="ignore"):
        return (variances(state.parameters.shapes) / _floor(state)).sum(axis=1).clip(1e-300, 1e300)


def _keys(stored: StoredRows, state: State) -> Array:
    """What `order_by` sorts on. Tied states have one variance, so they go by their means."""
    spreads = _spreads(state)
    if stored.settings.order_by == "mean":
        return _levels(state)
    if spreads.min() == spreads.max():
        return spreads * (1 + 1e-12 * np.argsort(np.argsort(_levels(state), kind="stable")))
    return spreads


def _levels(state: State) -> Array:
    return (state.parameters.means / np.sqrt(_floor(state))).sum(axis=1)


def _early_keys(stored: StoredRows, state: State, keys: Array) -> Array:
    n, d = state.parameters.means.shape
    out = stored.scan(state, proba=(n,), inlier=(n,), residuals=(n, d))[1]
    early = keys.copy()
    for i, held in enumerate((out["proba"] * out["inlier"] > 0.5).T):
        rows = out["residuals"][np.flatnonzero(held)[:EARLY_ROWS], i]
        rows = np.nan_to_num(rows.clip(-1e140, 1e140) / np.sqrt(_floor(state))).clip(-1e100, 1e100)
        if len(rows) > 1 and stored.settings.order_by == "mean":
            early[i] += rows.mean(axis=0).sum()
        elif len(rows) > 1 and stored.settings.structure != TIED:
            early[i] = rows.var(axis=0).sum()
    return early


def _apart(state: State) -> np.ndarray:
    """Which pairs of states one row can tell apart, by a feature's level or by its scale."""
    means, spreads = state.parameters.means, variances(state.parameters.shapes)
    wider, narrower = np.maximum(spreads, spreads[:, None]), np.minimum(spreads, spreads[:, None])
    apart = (np.abs(means - means[:, None]) > 1.5 * np.sqrt(wider)) | (wider / 3 > narrower)
    return apart.sum(axis=2) > 0


def has_identity(state: State) -> np.ndarray:
    """Whether each state differs from every other."""
    parameters = state.parameters
    scales = np.sqrt(variances(parameters.shapes))
    correlations = parameters.shapes / scales[:, :, None] / scales[:, None, :]
    gaps = [np.abs(correlations - other).max(axis=(1, 2)) for other in correlations]
    apart = _apart(state) | (np.array(gaps) > 0.3) | np.eye(len(scales), dtype=bool)
    differs_otherwise = parameters.coef.size > 0 or state.volatility is not None
    return (~apart).sum(axis=1) * (not differs_otherwise) == 0
