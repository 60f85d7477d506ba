"""Each row's influence on each state's location and scale, feature by feature."""

import numpy as np

from .._model.records import Array, State, variances

# Residuals are cut here so that their fourth powers are finite. A bounded influence has long
# stopped changing by then.
_FAR = 1e60


def influence(state: State, X: Array, table: Array) -> Array:
    """The influence function, of shape (n_rows, N, 2 d): locations first, then scales.

    `table[k]` holds A1, A2, c and b for a row with k observed cells; missing cells get 0.
    Residuals are whitened by the symmetric root of the correlation matrix, which ties each
    value to its own feature whatever the order and units of the columns.
    """
    n, d = state.means.shape
    out = np.zeros((len(X), n, 2 * d))
    observed = ~np.isnan(X) & state.modelled.astype(bool)
    scales = np.sqrt(variances(state.covariances))
    for rows, cells in _patterns(observed):
        location, scale, centre, bound = table[len(cells)]
        values = X[np.ix_(rows, cells)]
        for i in range(n):
            sigma = scales[i, cells]
            correlation = state.covariances[i][np.ix_(cells, cells)] / np.outer(sigma, sigma)
            spread, axes = np.linalg.eigh(correlation)
            whitener = axes / np.sqrt(np.maximum(spread, 1e-14)) @ axes.T
            z = _standardise(values, state.means[i, cells], sigma) @ whitener
            distance = np.einsum("ta,ta->t", z, z)[:, None]
            norm = np.hypot(
                location * np.sqrt(distance),
                scale * np.sqrt((distance - centre) ** 2 + (len(cells) - 1) * centre**2),
            )
            weight = 1.0 / np.maximum(norm / bound, 1.0)
            out[rows[:, None], i, cells] = weight * location * z
            out[rows[:, None], i, d + cells] = weight * scale * (z * z - centre)
    return out


def _standardise(values: Array, mean: Array, sigma: Array) -> Array:
    """Scores, with each far row pulled back along its ray."""
    residuals = values - mean
    with np.errstate(over="ignore"):
        pull = (np.abs(residuals) / (_FAR * sigma)).max(axis=1, keepdims=True)
    return residuals / pull.clip(1.0, np.finfo(float).max) / sigma


def _patterns(observed: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Row numbers and observed columns for each pattern of missing cells but the empty one."""
    complete = observed.all(axis=1)
    groups = [np.flatnonzero(complete)] if complete.any() else []
    partial = np.flatnonzero(~complete & observed.any(axis=1))
    if len(partial):
        labels = np.unique(np.packbits(observed[partial], axis=1), axis=0, return_inverse=True)[1]
        ends = np.cumsum(np.bincount(labels.ravel()))[:-1]
        groups += np.split(partial[np.argsort(labels.ravel(), kind="stable")], ends)
    return [(rows, np.flatnonzero(observed[rows[0]])) for rows in groups]
