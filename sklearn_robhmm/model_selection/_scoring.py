"""Scoring a fitted model that keeps learning."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.streaming import NO_LENGTHS
from .._input.sequences import refuse_lengths_as_y
from .._model.shapes import empty_outputs
from ._walk import check_estimator


def walk_forward_score(estimator: Any, X: ArrayLike, y: Any = None) -> float:
    """Score a fitted model that keeps learning through `X`; pass it as ``scoring=``.

    Each row is scored before it is learnt from, so the score rewards `batch_size` and
    `half_life` for how well they keep up. The estimator is left as it is.

    Parameters
    ----------
    estimator : ElliottHMM, RobustElliottHMM, Pipeline, search or FrozenEstimator
        Fitted on the rows before `X`. In a pipeline it is the last step, and the steps before
        it stay as they were fitted. A search stands for its ``best_estimator_``.
    X : array-like of shape (n_samples, n_features)
        The rows that follow.
    y : ignored
        Present for scikit-learn's conventions.

    Returns
    -------
    score : float
        This is the mean one-step log density of the observed rows. Higher is better.

    See Also
    --------
    walk_forward : Every prediction of such a run, from an unfitted model.
    sklearn_robhmm.RobustElliottHMM.score : The score with the parameters frozen.

    Examples
    --------
    >>> from sklearn.model_selection import TimeSeriesSplit, cross_val_score
    >>> from sklearn_robhmm import RobustElliottHMM
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> from sklearn_robhmm.model_selection import walk_forward_score
    >>> X, _ = make_regimes(2000, random_state=0)
    >>> cv = TimeSeriesSplit(3)
    >>> cross_val_score(RobustElliottHMM(), X, cv=cv, scoring=walk_forward_score).shape
    (3,)
    """
    estimator, X = _unwrap(estimator, X)
    check_estimator(estimator)
    draft = estimator._snapshot()
    model = draft._fitted_model()
    reading, settings = draft._read_next_rows(X)
    refuse_lengths_as_y(y, len(reading.rows), NO_LENGTHS)
    out = empty_outputs(["log_density", "observed"], len(reading.rows), model)
    draft._learn(reading, settings, out)
    if not out["observed"].any():
        raise ValueError("X has no observed rows, so it has no score. Pass rows with values.")
    return float(out["log_density"].sum() / out["observed"].sum())


def _unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the last step inside any pipelines, searches and frozen estimators, and its input."""
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        # Go step by step, because a pipeline that ends in a stateless step counts as unfitted.
        for _, step in estimator.steps[:-1]:
            step, X = _unwrap(step, X)
            X = X if step is None or step == "passthrough" else step.transform(X)
        return _unwrap(estimator.steps[-1][1], X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        check_is_fitted(estimator)
        raise ValueError(
            "This search has kept no best_estimator_ to score. Fit it with refit=True."
        )
    return estimator, X
