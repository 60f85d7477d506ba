"""Predicting each row, or the sum of each window, before learning from it."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import clone

from .._estimators import BaseElliottHMM
from .._estimators.walk_result import WalkForwardResult
from .._estimators.walking import check_request, walk
from .._input.arguments import check_horizon
from .._input.tables import index_of
from .._model.settings import Settings


def walk_forward(
    estimator: BaseElliottHMM,
    X: ArrayLike,
    *,
    quantiles: ArrayLike | None = None,
    lengths: ArrayLike | None = None,
    outputs: str | Iterable[str] | None = None,
    horizon: int = 1,
) -> WalkForwardResult:
    """Run a clone through `X`, predicting each row before learning from it.

    This equals a loop of ``predict`` and ``partial_fit`` over single rows, at compiled speed.
    No later row changes an earlier entry. The first few hundred rows rest on little data.

    Parameters
    ----------
    estimator : ElliottHMM or RobustElliottHMM
        It is left as it is. What it has learnt is not used, unless it is passed as `init`.
    X : array-like of shape (n_samples, n_features)
        Rows in time order, with NaN for missing cells.
    quantiles : float or array-like of shape (n_quantiles,), default=None
        Levels between 0 and 1 at which to forecast each row, such as 0.01 for the value at risk.
    lengths : array-like of int, default=None
        Lengths of the independent sequences that are stacked in `X`. Not with `sequence_id`.
        Either way they are learnt in the order given, so an entry rests on all of the earlier
        sequences, whatever their dates.
    outputs : str or list of str, default=None
        The arrays of :class:`WalkForwardResult` to keep. By default these are all but
        ``cell_outlier_proba`` and ``features``. The largest, ``covariances``, holds
        ``n_components * n_features**2`` numbers a row.
    horizon : int, default=1
        Forecast the sum of this many rows at every row that is a multiple of it, so that the
        windows do not overlap. That is the last step of ``forecast(horizon, cumulative=True)``, but
        from fewer paths where it needs any: at least 1,000, with 20 beyond each quantile. Their
        noise, 5 to 8% of a quantile, does not bias the breach rate. Not with `regressors`.

    Returns
    -------
    result : WalkForwardResult
        It holds arrays with one entry for each row.

    Raises
    ------
    MemoryError
        Before any learning, if the arrays would be larger than the machine's memory.

    See Also
    --------
    sklearn_robhmm.RobustElliottHMM.update : The same answers from a model that keeps its place.
    walk_forward_score : The mean log density of such a run, for a grid search.
    sklearn_robhmm.metrics.backtest_quantiles : Test the quantiles that it forecasts.
    sklearn_robhmm.regimes.hysteresis : Steady labels from its probabilities.

    Examples
    --------
    >>> from sklearn_robhmm import RobustElliottHMM
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> from sklearn_robhmm.model_selection import walk_forward
    >>> X, _ = make_regimes(2000, random_state=0)
    >>> walk_forward(RobustElliottHMM(), X).proba.shape
    (2000, 2)
    """
    check_estimator(estimator)
    request = check_request(quantiles, outputs, check_horizon(horizon))
    draft = clone(estimator)
    reading, settings = draft._read_first_rows(X, lengths)
    _check_windows(request.horizon, settings)
    result = walk(draft, reading, settings, request, index_of(X))
    draft._warn_of_data(reading.rows, settings)
    draft._spend_seed(settings)
    return result


def check_estimator(estimator: Any) -> None:
    if not isinstance(estimator, BaseElliottHMM):
        raise TypeError(
            f"estimator must be an ElliottHMM or a RobustElliottHMM, got {estimator!r}. Apply any "
            "earlier steps to X first, in a way that uses no later rows."
        )


def _check_windows(horizon: int, settings: Settings) -> None:
    if horizon > 1 and settings.n_regressors:
        raise ValueError(
            f"horizon={horizon} cannot be combined with regressors: the forecast would need their "
            "later values, and so look ahead. Use horizon=1, or lags instead."
        )
