"""Series simulated from a hidden Markov model."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from ..stats._checks import FloatArray, as_float_array, check_count, check_parameters, is_number


def make_regimes(
    n_samples: int = 1000,
    *,
    means: ArrayLike | None = None,
    covariances: ArrayLike | None = None,
    transmat: ArrayLike | None = None,
    startprob: ArrayLike | None = None,
    df: float | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[FloatArray, NDArray[np.intp]]:
    """Simulate a series from a hidden Markov model.

    The default is one asset's daily returns in a calm state and a turbulent one. A parameter
    left out takes its size from those given, with values that run from calm to turbulent.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    means : array-like of shape (n_states, n_features), default=None
        Mean of each state; shape ``(n_states,)`` stands for one feature. By default 0.0005
        when calm and -0.001 when turbulent.
    covariances : array-like of shape (n_states, n_features, n_features), default=None
        Covariance of each state, or variances in the shape of ``means``. By default features
        are uncorrelated, with standard deviation 0.007 when calm and 0.02 when turbulent.
    transmat : array-like of shape (n_states, n_states), default=None
        ``transmat[i, j]`` is the probability of moving from state i to state j. By default
        calm ends with probability 0.01 a row, and turbulence with probability 0.03.
    startprob : array-like of shape (n_states,), default=None
        Distribution of the first row's state. None stands for the stationary distribution.
    df : float, default=None
        Degrees of freedom, above 2, of multivariate Student-t noise scaled to the same
        covariances. None or infinity gives Gaussian noise.
    random_state : int, RandomState instance or None, default=None
        Seed of the simulation.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The rows are in time order.
    states : ndarray of shape (n_samples,)
        Entry t is the state that emitted row t.

    See Also
    --------
    plant_outliers : Add outliers to the series.
    plant_errors : Add the errors of a real feed to it.
    sklearn_robhmm.RobustElliottHMM.sample : Draw from a fitted model.

    Examples
    --------
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> X, states = make_regimes(500, random_state=0)
    >>> X.shape, states.shape
    ((500, 1), (500,))
    """
    n_samples = check_count(n_samples, "n_samples")
    if df is not None and not (is_number(df) and df > 2):
        raise ValueError(f"df must be None, or above 2 for the covariance to exist; got {df!r}.")
    means, covariances, transmat, startprob = check_parameters(
        *_with_defaults(means, covariances, transmat, startprob), startprob
    )
    rng = check_random_state(random_state)

    states = _sample_chain(n_samples, transmat, startprob, rng)
    X = rng.standard_normal((n_samples, means.shape[1]))
    if df is not None and df < math.inf:
        X *= np.sqrt((df - 2) / rng.chisquare(df, (n_samples, 1)))
    for state, cholesky in enumerate(np.linalg.cholesky(covariances)):
        rows = np.flatnonzero(states == state)
        X[rows] = means[state] + X[rows] @ cholesky.T
    return X, states


def _with_defaults(
    means: ArrayLike | None,
    covariances: ArrayLike | None,
    transmat: ArrayLike | None,
    startprob: ArrayLike | None,
) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
    """Fill in the parameters left out, with the sizes of the first one given."""
    named = {
        "means": means,
        "covariances": covariances,
        "transmat": transmat,
        "startprob": startprob,
    }
    n_states, n_features = 2, 1
    for name, value in named.items():
        if value is not None:
            shape = as_float_array(value, name).shape
            if not shape or 0 in shape:
                raise ValueError(f"{name} must have one entry per state, got shape {shape}.")
            n_states = shape[0]
            if name in ("means", "covariances") and len(shape) > 1:
                n_features = shape[1]
            break

    if means is None:
        means = np.outer(np.linspace(0.0005, -0.001, n_states), np.ones(n_features))
    if covariances is None:
        covariances = np.outer(np.geomspace(0.007, 0.02, n_states) ** 2, np.ones(n_features))
    if transmat is None:
        each_transition = np.linspace(0.01, 0.03, n_states) / max(n_states - 1, 1)
        leaving = each_transition[:, None] * (1 - np.eye(n_states))
        transmat = leaving + np.diag(1 - leaving.sum(axis=1))
    return means, covariances, transmat


def _sample_chain(
    n_samples: int, transmat: FloatArray, startprob: FloatArray, rng: np.random.RandomState
) -> NDArray[np.intp]:
    """Simulate a Markov chain with about sqrt(n_samples) steps in Python.

    The series is cut into blocks. All blocks advance together, each from every state that it
    could be entered from, and the paths that join up are then picked out.
    """
    n_states = len(transmat)
    n_blocks = math.isqrt(n_samples - 1) + 1
    uniforms = rng.random_sample((n_blocks, n_blocks))
    # paths[t, block, i] starts as the successor of state i at step t of the block.
    paths = np.empty((n_blocks, n_blocks, n_states), dtype=np.min_scalar_type(n_states))
    for state, cumulative in enumerate(np.cumsum(transmat, axis=1)):
        paths[:, :, state] = np.searchsorted(cumulative / cumulative[-1], uniforms, side="right")
    paths[0, 0] = rng.choice(n_states, p=startprob)
    for t in range(1, n_blocks):
        paths[t] = np.take_along_axis(paths[t], paths[t - 1], axis=1)

    entered_from = np.zeros(n_blocks, dtype=np.intp)
    for block in range(1, n_blocks):
        entered_from[block] = paths[-1, block - 1, entered_from[block - 1]]
    return paths[:, np.arange(n_blocks), entered_from].T.ravel()[:n_samples].astype(np.intp)
