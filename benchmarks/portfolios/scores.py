"""Scores of covariance forecasts, the same for every method. The mean is taken as zero."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln


class Outcomes(NamedTuple):
    """For each day: the forecast's log determinant, the squared Mahalanobis distance of the
    returns, and the return of the fully invested portfolio of least forecast variance."""

    log_det: np.ndarray
    distance: np.ndarray
    portfolio: np.ndarray

    def gaussian_score(self, n_features: int) -> np.ndarray:
        """Return the Gaussian log density: whatever the law, the true covariance does best."""
        return -(n_features * np.log(2 * np.pi) + self.log_det + self.distance) / 2

    def student_score(self, n_features: int, dof: float) -> np.ndarray:
        """Return the log density of the t law of that covariance, which a few days cannot rule."""
        half = (dof + n_features) / 2
        constant = gammaln(half) - gammaln(dof / 2) - n_features / 2 * np.log(np.pi * (dof - 2))
        return constant - self.log_det / 2 - half * np.log1p(self.distance / (dof - 2))

    def volatility(self) -> float:
        """Return the portfolio's realised volatility, annualised."""
        return float(np.sqrt(252) * self.portfolio.std())


def outcomes(covariances: np.ndarray, X: np.ndarray) -> Outcomes:
    """Set each day's forecast against that day's returns."""
    solved = np.linalg.solve(covariances, np.stack([X, np.ones_like(X)], axis=2))
    weights = solved[..., 1] / solved[..., 1].sum(axis=1, keepdims=True)
    return Outcomes(
        np.linalg.slogdet(covariances)[1],
        (X * solved[..., 0]).sum(axis=1),
        (X * weights).sum(axis=1),
    )
