"""Fits by other packages, at settings that do them justice.

Their priors and tolerances are in absolute units, so every function takes returns in percent.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

MAX_ITER = 1000


class FitError(RuntimeError):
    """A method gave no usable model."""


@contextmanager
def quiet() -> Iterator[None]:
    """Silence warnings: a fit is judged by its result."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def fit_hmmlearn(
    X: np.ndarray, n_states: int, seed: int = 0, implementation: str = "scaling"
) -> Any:
    """Run Baum-Welch from one start to hmmlearn's own tolerance."""
    from hmmlearn.hmm import GaussianHMM

    # With one feature the two types are the same model, and "diag" is the faster.
    covariance_type = "diag" if X.shape[1] == 1 else "full"
    model = GaussianHMM(
        n_states, covariance_type, n_iter=MAX_ITER, implementation=implementation, random_state=seed
    )
    with quiet():
        return model.fit(X)


def best_hmmlearn(X: np.ndarray, n_states: int, n_starts: int = 3, seed: int = 0) -> Any:
    """Return the converged ``GaussianHMM`` of highest likelihood among several starts.

    A start that underflows is repeated in log space, and one that fails there too is passed
    over. :class:`FitError` is raised if none is left. The model returned scores in log space,
    so that no new row can make it underflow.
    """
    best, best_score = None, -np.inf
    for start in range(seed * n_starts, (seed + 1) * n_starts):
        for implementation in ("scaling", "log"):
            try:
                model = fit_hmmlearn(X, n_states, start, implementation)
                with quiet():
                    score = model.set_params(implementation="log").score(X)
            except ValueError:
                continue
            # hmmlearn's own flag is also set when the iterations run out.
            if model.monitor_.iter < MAX_ITER and score > best_score:
                best, best_score = model, score
            break
    if best is None:
        raise FitError(f"None of {n_starts} starts of hmmlearn converged to a valid model.")
    return best
