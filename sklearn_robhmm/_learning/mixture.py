"""The paper's start: step (0) from a Gaussian mixture, then its first M-step."""

import numpy as np
from sklearn import config_context
from sklearn.mixture import GaussianMixture

from .._model.conform import conform
from .._model.records import Array, State
from ..stats import weighted_mad, weighted_median
from .moments import robust_correlation
from .stored import Guess, StoredRows


def mixture_start(stored: StoredRows, seed: int) -> State:
    n, robust, scores = stored.settings.n_states, stored.settings.robust, stored.residuals
    scores = scores if len(scores) > n else np.tile(scores, (n + 1, 1))
    weights = mixture_weights(scores, n, robust, seed)
    guesses = [Guess(*first_m_step(scores, w, robust), stored.overall.coef) for w in weights.T]
    state = stored.make_state(guesses, np.tile(weights.mean(axis=0), (n, 1)))
    return state._replace(parameters=conform(state.parameters, stored.settings))


def mixture_weights(scores: Array, n_states: int, robust: bool, seed: int) -> Array:
    """Each standardised row's weight in each state, ignoring time.

    The robust start fits one component more. The rows of the rarest are taken for noise and
    handed to the others at random, in proportion to their frequencies.
    """
    mixture = GaussianMixture(
        n_states + robust,
        reg_covar=1e-4,
        max_iter=10_000,
        n_init=3,
        init_params="k-means++",
        random_state=seed,
    )
    # Beyond the cut a row is alone in its component anyway, and would only cost precision.
    filled = np.nan_to_num(scores).clip(-1e3, 1e3)
    # These are NumPy arrays whatever the user's are, and k-means++ refuses to run with dispatch on.
    with config_context(array_api_dispatch=False):
        weights = mixture.fit(filled).predict_proba(filled)
    if robust:
        rarest = mixture.weights_.argmin()
        noise = weights.argmax(axis=1) == rarest
        frequencies = np.delete(mixture.weights_, rarest)
        drawn = np.random.default_rng(seed).choice(
            n_states, noise.sum(), p=frequencies / frequencies.sum()
        )
        weights = np.delete(weights, rarest, axis=1)
        weights[noise] = np.eye(n_states)[drawn]
    # A component that got no row starts as a copy of the whole sample.
    weights += 1e-12
    return weights / weights.sum(axis=1, keepdims=True)


def first_m_step(scores: Array, weights: Array, robust: bool) -> tuple[Array, Array]:
    """One state's mean and covariance: weighted median, MAD and MCD, or weighted moments."""
    d = scores.shape[1]
    if not robust:
        filled = np.nan_to_num(scores)
        covariance = np.cov(filled.T, aweights=weights, ddof=0).reshape(d, d)
        return np.average(filled, axis=0, weights=weights), covariance
    centre, scale = np.zeros(d), np.ones(d)
    for column, values in enumerate(scores.T):
        seen = ~np.isnan(values)
        if seen.any():
            centre[column] = weighted_median(values[seen], weights[seen])
            # The MAD is 0 where one value holds half the weight, and a state needs some width.
            scale[column] = weighted_mad(values[seen], weights[seen], n_draws=2000) or 0.1
    return centre, robust_correlation((scores - centre) / scale, weights) * np.outer(scale, scale)
