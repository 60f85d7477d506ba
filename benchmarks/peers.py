"""Fits by other packages, at settings that do them justice.

Their priors and tolerances are in absolute units, so every function takes returns in percent.
"""

import inspect
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gaussian import Parameters
from scipy.stats import median_abs_deviation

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


def beyond_mads(X: np.ndarray, reference: np.ndarray, cutoff: float = 4.0) -> np.ndarray:
    """Mark the rows with a cell over `cutoff` normal-consistent MADs from the reference median."""
    limit = cutoff * median_abs_deviation(reference, scale="normal")
    return (np.abs(X - np.median(reference, axis=0)) > limit).any(axis=1)


def markov_regression(X: np.ndarray, n_states: int) -> Any:
    """Return statsmodels' unfitted model of one feature whose mean and variance switch."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    return MarkovRegression(X[:, 0], n_states, switching_variance=True)


def fit_statsmodels(
    X: np.ndarray, n_states: int, n_searches: int = 20, seed: int = 0
) -> Parameters:
    """Maximise the likelihood after a random search for a start; try up to three times."""
    model = markov_regression(X, n_states)
    for attempt in range(3 * seed, 3 * seed + 3):
        options: dict[str, Any] = {"search_reps": n_searches, "maxiter": MAX_ITER}
        if "rng" in inspect.signature(model.fit).parameters:
            options["rng"] = np.random.default_rng(attempt)
        else:
            np.random.seed(attempt)  # noqa: NPY002 (older releases draw from the global state)
        with quiet():
            try:
                vector = model.fit(return_params=True, **options)
            except (ValueError, RuntimeError):
                continue
            fitted = Parameters(
                vector[model.parameters["exog"]].reshape(-1, 1),
                vector[model.parameters["variance"]].reshape(-1, 1, 1),
                # The last probability of a row is found by subtraction and may round below 0.
                model.regime_transition_matrix(vector)[:, :, 0].T.clip(min=0),
            )
        if fitted.is_valid():
            return fitted
    raise FitError("statsmodels found no valid model in three attempts.")


def smoothed_features(X: np.ndarray, half_lives: Sequence[float] = (5, 20, 60)) -> np.ndarray:
    """Return the causal features of jumpmodels' own example, for each column and half-life.

    They are the exponentially weighted mean, log downside deviation and Sortino ratio.
    """
    import pandas as pd

    # An extra loss ahead of the first row keeps the downside deviation off zero.
    losses = np.vstack([np.abs(X[:1]), X.clip(max=0)])
    columns = []
    for half_life in half_lives:
        mean = pd.DataFrame(X).ewm(halflife=half_life).mean().to_numpy()
        downside = np.sqrt(pd.DataFrame(losses**2).ewm(halflife=half_life).mean().to_numpy()[1:])
        columns += [mean, np.log(downside), mean / downside]
    return np.hstack(columns)


# The usual features lag, so a jump model is also offered the rows themselves and their sizes.
JUMP_FEATURES = {"smoothed": smoothed_features, "rows": np.asarray, "magnitudes": np.abs}


def jump_labels(
    train: np.ndarray,
    test: np.ndarray,
    n_states: int,
    penalty: float,
    features: str = "smoothed",
    n_starts: int = 10,
    seed: int = 0,
) -> np.ndarray:
    """Fit a jump model on clipped, standardised features and label the test rows online.

    The loss is a sum over the features, so `penalty` is given per feature.
    """
    from jumpmodels.jump import JumpModel
    from jumpmodels.preprocess import DataClipperStd, StandardScalerPD

    train, test = map(JUMP_FEATURES[features], (train, test))
    clipper, scaler = DataClipperStd(mul=3.0), StandardScalerPD()
    model = JumpModel(n_states, penalty * train.shape[1], n_init=n_starts, random_state=seed)
    with quiet():
        model.fit(scaler.fit_transform(clipper.fit_transform(train)))
        return np.asarray(model.predict_online(scaler.transform(clipper.transform(test))))
