"""Engle's dynamic conditional correlation with Student-t errors, on given variances."""

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from ..common.garch import decayed
from .scores import outcomes


def correlations(Z: np.ndarray, news: float, memory: float, usual: np.ndarray) -> np.ndarray:
    """Return each row's correlation matrix, from the standardised rows before it."""
    Q = decayed((1 - news - memory) * usual + news * Z[:, :, None] * Z[:, None], memory, usual)
    scales = np.sqrt(np.einsum("tii->ti", Q))
    return Q / (scales[:, :, None] * scales[:, None])


def fit_dcc(Z: np.ndarray) -> tuple[float, float]:
    """Return the weights of news and of memory that maximise the likelihood, as the dof does."""
    usual = np.cov(Z.T)

    def weights(free: np.ndarray) -> tuple[float, float]:
        persistence, share = expit(free)
        return persistence * share, persistence * (1 - share)

    def loss(free: np.ndarray) -> float:
        found = outcomes(correlations(Z, *weights(free), usual), Z)
        return optimize.minimize_scalar(
            lambda dof: -found.student_score(Z.shape[1], dof).mean(), bounds=(2.05, 100)
        ).fun

    simplex = logit([[0.99, 0.005], [0.997, 0.005], [0.99, 0.015]])
    options = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 1e-3}
    return weights(optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).x)


def walk_dcc(Z: np.ndarray, variances: np.ndarray, start: int, refit: int) -> np.ndarray:
    """Forecast the covariance of each row from `start` on.

    The usual correlation is renewed every `refit` rows. The two weights, which are slow to fit and
    to change, are fitted to all earlier rows at every fourth renewal.
    """
    blocks = []
    for count, row in enumerate(range(start, len(Z), refit)):
        if count % 4 == 0:
            weights = fit_dcc(Z[:row])
        blocks.append(correlations(Z[: row + refit], *weights, np.cov(Z[:row].T))[row:])
    scales = np.sqrt(variances[start:])
    return np.concatenate(blocks) * scales[:, :, None] * scales[:, None]
