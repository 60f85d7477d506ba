"""Evaluation without look-ahead, for a model that keeps learning."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from ._estimators import BaseElliottHMM
from ._model.chunks import count_observed
from ._model.records import variances

__all__ = ["WalkForwardResult", "walk_forward", "walk_forward_score"]


class WalkForwardResult(Bunch):
    """What :func:`walk_forward` returns: a Bunch of arrays with one entry per row.

    Entry t is NaN until the model can predict. It uses parameters learnt from the rows before t.

    Attributes
    ----------
    proba : ndarray of shape (n_samples, n_components)
        Filtered regime probabilities, known once row t is.
    log_density : ndarray of shape (n_samples,)
        Log density of row t given the rows before it; 0 for a missing row.
    outlier_proba : ndarray of shape (n_samples,)
        Probability that row t is an outlier; 0 for the classical estimator.
    forecast_mean : ndarray of shape (n_samples, n_features)
        The forecast of row t, made before it was seen.
    forecast_covariance : ndarray of shape (n_samples, n_features, n_features)
        The covariance of that forecast.
    means : ndarray of shape (n_samples, n_components, n_features)
        ``means_`` when row t arrived.
    covariances : ndarray of shape (n_samples, n_components, n_features, n_features)
        ``covariances_`` when row t arrived.
    transmat : ndarray of shape (n_samples, n_components, n_components)
        ``transmat_`` when row t arrived.
    """

    def __init__(self, index: Any = None, names: Any = None, **arrays: np.ndarray) -> None:
        super().__init__(**arrays)
        # Beside the mapping, so that all of its values are arrays of numbers.
        self.__dict__.update(_index=index, _names=names)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._index, self._names), None, None, iter(self.items())

    @property
    def scales(self) -> np.ndarray:
        """``scales_`` when each row arrived, of shape (n_samples, n_components, n_features)."""
        return np.sqrt(variances(self.covariances))

    def to_frame(self) -> Any:
        """Lay the arrays out as a pandas frame on the index of `X`.

        Returns
        -------
        frame : pandas.DataFrame
            Columns such as ``proba_0``, ``forecast_mean_x0``, ``scale_1_x0`` and
            ``transmat_0_1``. Covariances appear as standard deviations only.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error

        n, d = self.means.shape[1:]
        states = [str(i) for i in range(n)]
        features = [f"x{a}" for a in range(d)] if self._names is None else list(self._names)
        layout = [
            ("proba", self.proba, [states]),
            ("log_density", self.log_density, []),
            ("outlier_proba", self.outlier_proba, []),
            ("forecast_mean", self.forecast_mean, [features]),
            ("forecast_scale", np.sqrt(variances(self.forecast_covariance)), [features]),
            ("mean", self.means, [states, features]),
            ("scale", self.scales, [states, features]),
            ("transmat", self.transmat, [states, states]),
        ]
        columns = ["_".join([name, *at]) for name, _, axes in layout for at in product(*axes)]
        values = np.hstack([array.reshape(len(array), -1) for _, array, _ in layout])
        return pd.DataFrame(values, index=self._index, columns=columns)


def walk_forward(estimator: BaseElliottHMM, X: ArrayLike) -> WalkForwardResult:
    """Run a clone through `X`, predicting each row before learning from it.

    This equals a loop of ``predict`` and ``partial_fit`` over single rows, at compiled speed.
    No later row changes an earlier entry. During the warm-up the states are sorted anew at each
    restart, and the first few hundred rows rest on little data.

    Parameters
    ----------
    estimator : ElliottHMM or RobustElliottHMM
        It is left as it is. What it has learnt is not used, unless it is passed as `init`.
    X : array-like of shape (n_samples, n_features)
        Rows in time order, with NaN for missing cells.

    Returns
    -------
    result : WalkForwardResult
        Arrays with one entry per row. They hold ``n_components * n_features**2`` numbers a row.

    Examples
    --------
    >>> from sklearn_robhmm import RobustElliottHMM
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> from sklearn_robhmm.model_selection import walk_forward
    >>> X, _ = make_regimes(2000, random_state=0)
    >>> walk_forward(RobustElliottHMM(), X).proba.shape
    (2000, 2)
    """
    _check_estimator(estimator)
    model, rows, settings = clone(estimator)._draft(X)
    n, d = settings.n_states, rows.shape[1]
    shapes = {
        "proba": (n,),
        "log_density": (),
        "outlier_proba": (),
        "forecast_mean": (d,),
        "forecast_covariance": (d, d),
        "means": (n, d),
        "covariances": (n, d, d),
        "transmat": (n, n),
    }
    out = {name: np.empty((len(rows), *shape)) for name, shape in shapes.items()}
    stream = model._advance(rows, None, settings, out)
    model._advise(stream, rows, settings, prices=True, regimes=False)
    index = getattr(X, "index", None) if hasattr(X, "iloc") else None
    return WalkForwardResult(index, getattr(model, "feature_names_in_", None), **out)


def walk_forward_score(estimator: Any, X: ArrayLike, y: Any = None) -> float:
    """Score a fitted model that keeps learning through `X`; pass it as ``scoring=``.

    Each row is scored before it is learnt from, so the score rewards `batch_size` and
    `half_life` for how well they keep up. The estimator is left as it is.

    Parameters
    ----------
    estimator : ElliottHMM, RobustElliottHMM or Pipeline
        Fitted on the rows before `X`. In a pipeline it is the last step, and the steps before
        it stay as they were fitted.
    X : array-like of shape (n_samples, n_features)
        The rows that follow.
    y : ignored
        Present for scikit-learn's conventions.

    Returns
    -------
    score : float
        Mean one-step log density of the observed rows; higher is better.
    """
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    _check_estimator(estimator)
    estimator._fitted()
    rows, settings = estimator._next_rows(X)
    n_observed = count_observed(rows)
    if not n_observed:
        raise ValueError("X has no observed rows, so it has no score. Pass rows with values.")
    log_density = np.empty(len(rows))
    estimator._advance(rows, None, settings, {"log_density": log_density})
    return float(log_density.sum() / n_observed)


def _check_estimator(estimator: Any) -> None:
    if not isinstance(estimator, BaseElliottHMM):
        raise TypeError(
            f"estimator must be an ElliottHMM or a RobustElliottHMM, got {estimator!r}. Apply any "
            "earlier steps to X first, in a way that uses no later rows."
        )
