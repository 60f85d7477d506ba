"""A plain hidden Markov model and its filter: the oracle, and the judge of the peers' fits.

None of the packages compared takes part in the filtering.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sklearn_robhmm.datasets import make_regimes


class Parameters(NamedTuple):
    """Means (N, d), covariances (N, d, d) and the transition matrix (N, N), from row to column.

    With `slopes` (N,), each state adds that multiple of the row before to its mean.
    """

    means: np.ndarray
    covariances: np.ndarray
    transmat: np.ndarray
    slopes: np.ndarray | None = None

    def sample(self, n_rows: int, seed: Any, df: float | None = None) -> tuple[Any, Any]:
        """Draw rows and their states. With `df` the noise is Student's t."""
        X, states = make_regimes(
            n_rows,
            means=self.means,
            covariances=self.covariances,
            transmat=self.transmat,
            df=df,
            random_state=seed,
        )
        if self.slopes is not None:
            for t in range(1, n_rows):
                X[t] += self.slopes[states[t]] * X[t - 1]
        return X, states

    def is_valid(self) -> bool:
        """Tell whether they are finite, positive definite and stochastic."""
        return bool(
            all(np.isfinite(array).all() for array in self if array is not None)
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


def volatility_regimes() -> Parameters:
    """Return calm and turbulent daily returns of one asset, in percent."""
    return regimes([0.05, -0.1], [0.8, 1.8], [100, 40])


def asset_regimes(n_features: int) -> Parameters:
    """Return daily returns of assets whose volatility and correlation rise together."""
    return regimes([0.05, -0.1], [1.0, 1.5], [60, 30], n_features, [0.25, 0.65])


def filtered_states(
    model: Parameters, X: np.ndarray, missing: np.ndarray | None = None, df: float | None = None
) -> np.ndarray:
    """Return each row's likeliest state given the rows up to it, from an even prior.

    Rows marked `missing`, and rows without their lag, only advance the chain. With `df` the noise
    is Student's t.
    """
    missing = np.zeros(len(X), bool) if missing is None else missing
    residuals = X - model.means[:, None]
    if model.slopes is not None:
        residuals[:, 1:] -= model.slopes[:, None, None] * X[:-1]
        missing = missing | np.r_[True, missing[:-1]]
    origin = np.zeros(X.shape[1])
    law = stats.multivariate_normal(origin) if df is None else stats.multivariate_t(origin, df=df)
    table = np.empty((len(X), len(model.means)))
    for state, covariance in enumerate(model.covariances):
        factor = np.linalg.cholesky(covariance if df is None else covariance * (df - 2) / df)
        white = np.linalg.solve(factor, residuals[state].T).T
        table[:, state] = law.logpdf(white) - np.log(factor.diagonal()).sum()
    table[missing] = 0.0
    # Without the offsets, one gross outlier would cost the running sums all of their digits.
    table -= table.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        log_arrivals = np.log(model.transmat.T)
    predicted = 0.0
    for joint in table:
        joint += predicted
        predicted = np.logaddexp.reduce(log_arrivals + joint, axis=1)
    return table.argmax(axis=1)
