"""First guesses at which rows belong together, from which the warm-up iterates.

Regimes persist and outliers do not, so most guesses group rows by a running median. An
isolated bad row then joins its neighbours' group, whose robust moments ignore it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import vq
from scipy.ndimage import median_filter, percentile_filter, uniform_filter1d
from scipy.special import chdtri

from .._model.records import Array

Labels = NDArray[np.intp]


def whiten(scores: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """Rows on the principal axes, least first, and their mean square per observed cell."""
    spread, axes = np.linalg.eigh(covariance)
    whitened = np.nan_to_num(scores - mean) @ (axes / np.sqrt(np.maximum(spread, 1e-12)))
    return whitened, (whitened**2).sum(axis=1) / np.count_nonzero(scores == scores, axis=1)


def isolated_extremes(sizes: Array, n_features: int) -> NDArray[np.bool_]:
    """Rows that are far larger than three quarters of their neighbours."""
    usual = percentile_filter(sizes, 75, size=min(25, len(sizes)), mode="reflect")
    ratio = chdtri(n_features, 1e-7) / chdtri(n_features, 0.25)
    return sizes > ratio * np.where(usual > 0, usual, 1.0)


def candidate_labels(
    scores: Array, whitened: Array, sizes: Array, n_states: int, rng: np.random.Generator
) -> Iterator[tuple[Labels, float]]:
    """Yield groupings of standardised rows, each with a probability of staying in a state."""
    n, d = scores.shape
    equal = np.arange(1, n_states) / n_states
    filled = np.nan_to_num(scores)
    size = _running_median(sizes, min(15, n // 4))
    yield _cut(size, equal), 0.95
    if n_states == 1:
        return
    # Turbulent regimes are usually the rare ones.
    yield _cut(size, 1 - 0.4 * (1 - equal) ** 1.5), 0.95

    level = np.column_stack([_running_median(column, min(7, n // 4)) for column in filled.T])
    yield _cluster(level, n_states), 0.95
    yield _cluster(filled, n_states), 1 / n_states

    if d > 1:
        # Regimes that differ in correlation alone show in the rows' directions.
        leading = whitened[:, -5:]
        leading = leading / (np.linalg.norm(leading, axis=1, keepdims=True) + 1e-12)
        products = (leading[:, :, None] * leading[:, None, :]).reshape(n, -1)
        yield _cluster(uniform_filter1d(products, 21, axis=0), n_states), 0.95
    if n_states > 2:
        residuals = ((filled - level) ** 2).mean(axis=1)
        noise = 0.5 * np.log(_running_median(residuals, min(21, n // 4)) + 1e-4)
        for _ in range(min(n_states - 1, 8)):
            yield _cluster(np.column_stack([level, noise]), n_states, rng), 0.95


def _running_median(values: Array, width: int) -> Array:
    return median_filter(values, size=width | 1, mode="mirror")


def _cut(values: Array, quantiles: Array) -> Labels:
    """Groups of given sizes by rank. Ties and rounding noise fall in time order."""
    ranks = np.empty(len(values))
    ranks[np.argsort(values.astype(np.float32), kind="stable")] = np.arange(len(values)) + 0.5
    return np.searchsorted(quantiles * len(values), ranks)


def _cluster(features: Array, n_groups: int, rng: np.random.Generator | None = None) -> Labels:
    """A few steps of k-medians, from groups along the main axis or from random rows."""
    n = len(features)
    ordered = np.sort(features, axis=0)
    features = features.clip(ordered[n // 50], ordered[-1 - n // 50])
    if rng is None:
        centred = features - features.mean(axis=0)
        axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        position = centred @ axis
        # Evenly spaced centres find a rare level that equal groups would swallow.
        targets = np.linspace(position.min(), position.max(), 2 * n_groups + 1)[1::2]
        centres = features.mean(axis=0) + np.outer(targets, axis)
    else:
        centres = features[rng.choice(n, n_groups, replace=n < n_groups)]
    for _ in range(4):
        labels = vq(features, centres, check_finite=False)[0]
        for group in range(n_groups):
            members = features[labels == group]
            if len(members):
                centres[group] = np.sort(members, axis=0)[len(members) // 2]
    return labels.astype(np.intp)
