"""The law of the rows to come."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.utils import Bunch

from .._model.records import Array, State, mixture_moments, variances


def forecast(state: State, first: Array, horizon: int, quantiles: Any) -> Bunch:
    """Moments and quantiles of the Gaussian mixtures, given the states' law `first` at step 1."""
    proba = np.empty((horizon, len(first)))
    proba[0] = first
    for step in range(1, horizon):
        proba[step] = proba[step - 1] @ state.transmat
    mean, covariance = mixture_moments(proba, state.means, state.covariances)
    values = None if quantiles is None else _quantiles(state, proba, _check_levels(quantiles))
    return Bunch(proba=proba, mean=mean, covariance=covariance, quantiles=values)


def _check_levels(quantiles: Any) -> Array:
    levels = np.atleast_1d(quantiles)
    if (
        levels.ndim != 1
        or levels.dtype.kind not in "fiu"
        or not np.all((levels > 0) & (levels < 1))
    ):
        raise ValueError(
            "quantiles must be probabilities strictly between 0 and 1, such as [0.01, 0.05], "
            f"got {quantiles!r}."
        )
    return levels.astype(np.float64)


def _quantiles(state: State, proba: Array, levels: Array) -> Array:
    """Bisect all steps, levels and features at once, between the states' own quantiles."""
    scales = np.sqrt(variances(state.covariances))
    own = state.means + scales * ndtri(levels)[:, None, None]
    low = np.tile(own.min(axis=1), (len(proba), 1, 1))
    high = np.tile(own.max(axis=1), (len(proba), 1, 1))
    for _ in range(100):
        middle = 0.5 * (low + high)
        below = np.einsum("hi,hqia->hqa", proba, ndtr((middle[:, :, None] - state.means) / scales))
        short = below < levels[:, None]
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return 0.5 * (low + high)
