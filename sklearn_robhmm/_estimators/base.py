"""The constructor and the methods that start a model, which both estimators share."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inference.changes import lost_regime_warning
from .._input.arguments import check_given_parameters
from .._input.feasibility import refuse_empty, refuse_unusable, size_warning
from .._input.labels import known_states
from .._input.sequences import refuse_lengths_as_y
from .._input.tables import index_of
from .._model.messages import warn
from .._model.records import Array
from .._model.rows import Rows
from .conversion import dump_parameters, load_parameters
from .forecasting import ForecastMixin
from .prediction import PredictionMixin
from .streaming import StreamingMixin

if TYPE_CHECKING:
    from typing_extensions import Self


class BaseElliottHMM(ForecastMixin, PredictionMixin, StreamingMixin):
    """Everything but the bounds on the likelihood ratio and on the update."""

    _published: ClassVar[dict[str, Any]] = {
        "batch_size": 10,
        "half_life": 0,
        "init": "mixture",
        "dof": None,
        "covariance_type": "full",
        "signal": "all",
    }

    # With metadata routing a pipeline always offers its last step these, if only as None.
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": None}

    def __init__(
        self,
        n_components: int = 2,
        *,
        batch_size: int = 20,
        half_life: float | str | None = "auto",
        init: Any = "auto",
        init_size: int = 1000,
        order_by: str | tuple[str, str | int] | None = "variance",
        dof: float | str | None = None,
        covariance_type: str = "full",
        volatility: str = "constant",
        lags: int = 0,
        regressors: Any = None,
        sequence_id: str | int | None = None,
        signal: Any = "all",
        temperature: float = 1.0,
        transition_regressors: Any = None,
        shared: Any = None,
        fixed: Any = None,
        max_iter: int = 1,
        tol: float = 1e-6,
        reg_covar: float = 1e-6,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.batch_size = batch_size
        self.half_life = half_life
        self.init = init
        self.init_size = init_size
        self.order_by = order_by
        self.dof = dof
        self.covariance_type = covariance_type
        self.volatility = volatility
        self.lags = lags
        self.regressors = regressors
        self.sequence_id = sequence_id
        self.signal = signal
        self.temperature = temperature
        self.transition_regressors = transition_regressors
        self.shared = shared
        self.fixed = fixed
        self.max_iter = max_iter
        self.tol = tol
        self.reg_covar = reg_covar
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_clone__(self) -> Self:
        # `clone` would also reset the estimator in `init`, which is there for what it has learnt.
        twin = super().__sklearn_clone__()
        twin.init = copy.deepcopy(self.init)
        return twin

    @classmethod
    def as_published(cls, n_components: int = 2, **overrides: Any) -> Self:
        """Set up Erlwein and Ruckdeschel's algorithm, which is less accurate than the defaults.

        It has ``batch_size=10, half_life=0, init="mixture"`` and a warm-up of 50 rows (10 per
        state if that is more). The robust one also has
        ``clip_method="hard", clip_level=0.95, max_influence="mbre"``.

        That estimates each batch alone, and is near chance on returns. The paper can also be read
        as letting its sums run on, which ``half_life=None`` does: see :doc:`/method/claims`.

        Parameters
        ----------
        n_components : int, default=2
            Number of regimes.
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        estimator : object
            The estimator is not fitted yet.
        """
        params = {**cls._published, "init_size": max(50, 10 * n_components), **overrides}
        return cls(n_components, **params)

    @classmethod
    def from_parameters(
        cls,
        means: ArrayLike,
        covariances: ArrayLike,
        transmat: ArrayLike,
        startprob: ArrayLike | None = None,
        *,
        coef: ArrayLike | None = None,
        transition_coef: ArrayLike | None = None,
        transition_center: ArrayLike | None = None,
        feature_names: Iterable[str] | None = None,
        details: dict[str, Any] | None = None,
        **params: Any,
    ) -> Self:
        """Build a usable model from known values.

        It is Gaussian, with full covariances, and every column is its signal, unless `dof`,
        `covariance_type` or `signal` is given.
        :meth:`partial_fit` carries on from the values, counting them as 50 rows of each state (5
        per feature if that is more). :meth:`fit` forgets them; pass the model as `init` instead.

        Parameters
        ----------
        means : array-like of shape (n_components, n_features)
            The states' means, or their intercepts.
        covariances : array-like of shape (n_components, n_features, n_features)
            Their covariances. Variances of shape (n_components, n_features) are accepted too,
            and with ``covariance_type="tied"`` one matrix.
        transmat : array-like of shape (n_components, n_components)
            ``transmat[i, j]`` is the probability of going from state i to state j. Learning
            keeps its zeros.
        startprob : array-like of shape (n_components,), default=None
            The distribution of the first row's state; by default the stationary one. Learning keeps
            its zeros.
        coef : array-like of shape (n_components, n_features, n_terms), default=None
            As ``coef_``. It is needed with `lags` or `regressors`.
        transition_coef : array-like of shape (n_components, n_components, \
                n_transition_regressors), default=None
            As ``transition_coef_``, with `transition_regressors`; by default 0.
        transition_center : array-like of shape (n_transition_regressors,), default=None
            As ``transition_center_``: the values of the transition regressors at which `transmat`
            is stated. By default they are all 0.
        feature_names : sequence of str, default=None
            The names of all the columns of `X`. They are needed to give `regressors` by name.
        details : dict, default=None
            The rest of a fitted model, as :meth:`to_parameters` gives it.
        **params
            Parameters of the estimator.

        Returns
        -------
        model : object
            The estimator counts as fitted, though it has seen no rows.
        """
        params = {"dof": None, "covariance_type": "full", "signal": "all"} | params
        tied = params["covariance_type"] == "tied"
        values = check_given_parameters(means, covariances, transmat, startprob, tied=tied)
        n = len(values.means)
        if params.setdefault("n_components", n) != n:
            raise ValueError(f"n_components={params['n_components']}, but means has {n} states.")
        estimator = cls(**params)
        estimator._validate_params()
        load_parameters(
            estimator, values, coef, transition_coef, transition_center, feature_names, details
        )
        return estimator

    def to_parameters(self) -> dict[str, Any]:
        """Export the whole model as plain values, ready for JSON.

        ``from_parameters(**values)`` rebuilds a model with the same answers, which continues from
        the same row. The stored rows are left out, so unlike a pickle it does not resume learning
        bit for bit: it has the sums of the unfinished batch, and is refitted only on later rows.

        Returns
        -------
        values : dict
            It holds ``means``, ``covariances``, ``transmat``, ``startprob`` and ``coef``, as the
            attributes have them; the estimator's parameters; ``feature_names``; and ``details``,
            which holds the learnt dof, the outlier distribution, the volatility, the lags, the
            sums and ``last_index_``.
        """
        return dump_parameters(self._snapshot())

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        lengths: ArrayLike | None = None,
        states: ArrayLike | None = None,
    ) -> Self:
        """Forget everything, then learn from `X`.

        With ``max_iter=1`` this equals :meth:`partial_fit` over any chunking of `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, with NaN for missing cells. A Series is one feature.
        y : ignored
            Present for scikit-learn's conventions.
        lengths : array-like of int, default=None
            Lengths of the independent sequences that are stacked in `X`. Not with `sequence_id`.
        states : array-like of int of shape (n_samples,), default=None
            Each row's state where it is known, and -1 elsewhere. These numbers become the labels.

        Returns
        -------
        self : object
            The estimator returns itself, fitted.

        Warns
        -----
        RegimeWarning
            If the rows do not support all the states, or a regime was given up for a change.
        """
        self._on_draft(BaseElliottHMM._fit, X, y, lengths, states)
        return self

    def fit_predict(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        restart: bool = False,
        lengths: ArrayLike | None = None,
        states: ArrayLike | None = None,
    ) -> NDArray[np.intp]:
        """:meth:`fit`, then :meth:`predict`. In-sample: the model has seen all of `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, with NaN for missing cells.
        y : ignored
            Present for scikit-learn's conventions.
        restart : bool, default=False
            Start from ``startprob_`` instead of continuing from ``state_proba_``, which after
            the fit belongs to the last row of `X`.
        lengths : array-like of int, default=None
            Lengths of independent sequences in `X`; each starts from ``startprob_``.
        states : array-like of int of shape (n_samples,), default=None
            Each row's state where it is known, and -1 elsewhere. Only the fit sees them.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Entry t is row t's most probable state. For labels without look-ahead, see
            :func:`~.model_selection.walk_forward`.
        """
        self.fit(X, y, lengths=lengths, **_if_given(states))
        return self.predict(X, restart=restart, lengths=lengths)

    def fit_transform(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        restart: bool = False,
        lengths: ArrayLike | None = None,
        states: ArrayLike | None = None,
    ) -> Array:
        """:meth:`fit`, then :meth:`transform`. In-sample: the model has seen all of `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, with NaN for missing cells.
        y : ignored
            Present for scikit-learn's conventions.
        restart : bool, default=False
            Start from ``startprob_`` instead of continuing from ``state_proba_``, which after
            the fit belongs to the last row of `X`.
        lengths : array-like of int, default=None
            Lengths of independent sequences in `X`; each starts from ``startprob_``.
        states : array-like of int of shape (n_samples,), default=None
            Each row's state where it is known, and -1 elsewhere. Only the fit sees them.

        Returns
        -------
        features : ndarray of shape (n_samples, n_components * (1 + 2 * n_features))
            They are as in :meth:`transform`. For features without look-ahead, see
            :func:`~.model_selection.walk_forward`.
        """
        self.fit(X, y, lengths=lengths, **_if_given(states))
        return self.transform(X, restart=restart, lengths=lengths)

    def _fit(self, X: Any, y: Any, lengths: Any, states: Any) -> None:
        """This changes the estimator, so it is only called on a draft."""
        reading, settings = self._read_first_rows(X, lengths)
        rows = reading.rows
        refuse_lengths_as_y(y, len(rows))
        known = known_states(states, X, len(rows), settings)
        refuse_empty(rows, reading.layout)
        if oversize := size_warning(len(rows), settings):
            warn(oversize)
        self._note_index(index_of(X), reading)
        given = self._stream.model
        self._learn(reading, settings, {}, known)
        stream = self._stream
        if stream.model is None:
            seen = stream.warmup.n_observed if stream.warmup else 0
            raise ValueError(
                f"X has {seen} observed rows (n_samples={len(rows)}, and a row of NaN is "
                f"missing), but {settings.n_states} states need at least "
                f"{2 * settings.n_states}. Pass more rows, or collect them with partial_fit."
            )
        if settings.n_terms:
            refuse_unusable(stream.model, rows, reading.first_rows, settings)
        if self.max_iter > 1:
            table = rows if known is None else np.column_stack([rows, known])
            self._refine(Rows.from_table(table, reading.first_rows, settings), given)
        self._warn_of_data(rows, settings)
        self._warn_of_fit(rows, reading.first_rows, settings)
        self._warn_of_codes(settings, rows)
        if lost := lost_regime_warning(stream):
            warn(lost)
        self._spend_seed(settings)


def _if_given(states: ArrayLike | None) -> dict[str, Any]:
    """The keyword for `fit`, which a subclass's `fit` may not take."""
    return {} if states is None else {"states": states}
