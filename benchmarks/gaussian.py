"""A plain hidden Markov model and its filter, which judge all fits by the same rule.

None of the packages compared takes part in the filtering.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sklearn_robhmm.datasets import make_regimes


@dataclass(frozen=True, eq=False)
class Parameters:
    """Means (N, d), covariances (N, d, d) and the transition matrix (N, N), from row to column."""

    means: np.ndarray
    covariances: np.ndarray
    transmat: np.ndarray

    @classmethod
    def of(cls, model: Any) -> "Parameters":
        """Read them off a fitted estimator of this package or of hmmlearn."""
        covariances = model.covars_ if hasattr(model, "covars_") else model.covariances_
        return cls(model.means_, covariances, model.transmat_)

    def sample(self, n_rows: int, seed: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        """Draw rows and their states; the options are those of ``make_regimes``."""
        return make_regimes(n_rows, **vars(self), random_state=seed, **options)

    def is_valid(self) -> bool:
        """Tell whether they are finite, positive definite and stochastic."""
        return bool(
            all(np.isfinite(array).all() for array in vars(self).values())
            and (np.linalg.eigvalsh(self.covariances) > 0).all()
            and np.allclose(self.transmat.sum(axis=1), 1)
        )


def regimes(
    means: list[float],
    scales: list[float],
    durations: list[float],
    n_features: int = 1,
    correlations: list[float] | None = None,
) -> Parameters:
    """Build a model from each state's mean, scale, mean duration and common correlation."""
    n_states = len(means)
    rho = np.reshape(correlations or [0.0] * n_states, (-1, 1, 1))
    shapes = np.where(np.eye(n_features, dtype=bool), 1.0, rho)
    leave = 1 / np.reshape(durations, (-1, 1))
    return Parameters(
        np.outer(means, np.ones(n_features)),
        shapes * np.reshape(scales, (-1, 1, 1)) ** 2,
        np.where(np.eye(n_states, dtype=bool), 1 - leave, leave / (n_states - 1)),
    )


def forward(
    model: Parameters, X: np.ndarray, missing: np.ndarray | None = None, df: float | None = None
) -> tuple[np.ndarray, float]:
    """Return each row's filtered state and the log-likelihood per row, from an even prior.

    Rows marked `missing` only advance the chain. With `df` the noise is Student's t.
    """
    table = np.empty((len(X), len(model.means)))
    for state, (mean, covariance) in enumerate(zip(model.means, model.covariances, strict=True)):
        factor = np.linalg.cholesky(covariance if df is None else covariance * (df - 2) / df)
        origin = np.zeros(len(mean))
        law = (
            stats.multivariate_normal(origin) if df is None else stats.multivariate_t(origin, df=df)
        )
        white = np.linalg.solve(factor, (X - mean).T).T
        table[:, state] = law.logpdf(white) - np.log(factor.diagonal()).sum()
    if missing is not None:
        table[missing] = 0.0
    # Without the offsets, one gross outlier would cost the running sums all of their digits.
    offsets = table.max(axis=1, keepdims=True)
    table -= offsets
    with np.errstate(divide="ignore"):
        log_arrivals = np.log(model.transmat.T)
    predicted = -np.log(len(model.means))
    for joint in table:
        joint += predicted
        predicted = np.logaddexp.reduce(log_arrivals + joint, axis=1)
    return table.argmax(axis=1), float(np.logaddexp.reduce(table[-1]) + offsets.sum()) / len(X)
