"""The methods that take in the next rows of a stream."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.labels import known_states
from .._input.reading import read_no_rows
from .._input.sequences import refuse_lengths_as_y
from .._input.tables import has_no_rows, index_of
from .._learning.online import new_stream
from .drafts import DraftMixin
from .hyperparameters import roles_of, settings_of
from .walk_result import WalkForwardResult
from .walking import Request, check_request, walk

if TYPE_CHECKING:
    from typing_extensions import Self

NO_LENGTHS = "This call takes no lengths=; mark the sequences with the sequence_id parameter."


class StreamingMixin(DraftMixin):
    """`partial_fit` and `update`, which learn in the same way."""

    def partial_fit(self, X: ArrayLike, y: Any = None, *, states: ArrayLike | None = None) -> Self:
        """Learn from the next rows of the stream.

        Every `batch_size` rows make one update and a remainder waits for the next call, while
        ``state_proba_`` moves with every row. A call that raises changes nothing. With
        `sequence_id`, a row starts a sequence if its id is not that of the row before, in this
        call or the last. Rows dated at or before ``last_index_`` draw a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Any number of rows, in time order, with NaN for missing cells. Only the first call
            needs at least one.
        y : ignored
            Present for scikit-learn's conventions.
        states : array-like of int of shape (n_samples,), default=None
            Each row's state where it is known, and -1 elsewhere. These numbers become the labels.

        Returns
        -------
        self : object
            The estimator returns itself, updated.

        See Also
        --------
        update : The same, with the answers for each row.

        Examples
        --------
        >>> from sklearn_robhmm import RobustElliottHMM
        >>> from sklearn_robhmm.datasets import make_regimes
        >>> X, _ = make_regimes(2000, random_state=0)
        >>> model = RobustElliottHMM().partial_fit(X[:777]).partial_fit(X[777:])
        >>> bool((model.means_ == RobustElliottHMM().fit(X).means_).all())
        True
        """
        self._on_draft(StreamingMixin._partial_fit, X, y, states)
        return self

    def update(
        self,
        X: ArrayLike,
        *,
        learn: bool = True,
        quantiles: ArrayLike | None = None,
        outputs: str | Iterable[str] | None = None,
        states: ArrayLike | None = None,
    ) -> WalkForwardResult:
        """Answer for each of the next rows of the stream, and then learn from it.

        The model ends as after :meth:`partial_fit`. The updates of a new model, in any chunks,
        equal :func:`~.model_selection.walk_forward` bit for bit. A call that raises changes
        nothing, and rows dated at or before ``last_index_`` draw a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Any number of rows, in time order, with NaN for missing cells. No rows give an empty
            result.
        learn : bool, default=True
            If False the parameters stay as they are, and only the filter moves: the state
            probabilities, the lags and the volatility. The rows then count for ``last_index_`` and
            the row numbers of ``changes_``, and not in ``n_samples_seen_``. When learning resumes,
            it ends the batch that was unfinished, and starts one from where the filter stands.
        quantiles : float or array-like of shape (n_quantiles,), default=None
            Levels between 0 and 1 at which each row is forecast from those before it. For the row
            that has not come yet, use :meth:`forecast`.
        outputs : str or list of str, default=None
            The arrays of :class:`~.model_selection.WalkForwardResult` to keep. By default these
            are all but ``cell_outlier_proba`` and ``features``.
        states : array-like of int of shape (n_samples,), default=None
            Each row's state where it is known, and -1 elsewhere. It is revealed after the row has
            been answered for, so it informs only the later answers. Not with ``learn=False``.

        Returns
        -------
        result : WalkForwardResult
            It holds arrays with one entry for each row, which is NaN until the model can predict,
            and the ``changes`` that were adopted in this call.

        See Also
        --------
        partial_fit : Learning without the answers.
        predict_proba : Answers that leave the filter where it was.

        Examples
        --------
        >>> from sklearn_robhmm import RobustElliottHMM
        >>> from sklearn_robhmm.datasets import make_regimes
        >>> X, _ = make_regimes(2000, random_state=0)
        >>> model = RobustElliottHMM().fit(X)
        >>> model.update([[0.001], [0.9]]).outlier_proba.round().tolist()
        [0.0, 1.0]
        """
        if learn is not True and not isinstance(learn, bool | np.bool_):
            raise ValueError(f"learn must be True or False, got {learn!r}.")
        request = check_request(quantiles, outputs)
        return self._on_draft(StreamingMixin._update, X, request, states, learn)

    # The methods below change the estimator, so they are only called on a draft.

    def _partial_fit(self, X: Any, y: Any, states: Any) -> None:
        first_call = "_stream" not in self.__dict__
        if not first_call and has_no_rows(X):
            return
        reading, settings = self._read_first_rows(X) if first_call else self._read_next_rows(X)
        if y is not None:
            refuse_lengths_as_y(y, len(reading.rows), NO_LENGTHS)
        known = None if states is None else known_states(states, X, len(reading.rows), settings)
        self._note_index(index_of(X), reading)
        before = self._stream
        self._learn(reading, settings, {}, known)
        self._warn_of_stream(before, reading, settings)
        if first_call:
            self._spend_seed(settings)

    def _update(self, X: Any, request: Request, states: Any, learn: bool) -> WalkForwardResult:
        first_call = "_stream" not in self.__dict__
        if first_call and not learn and isinstance(self.init, str):
            self._fitted_model()  # raises NotFittedError
        if has_no_rows(X):
            return self._snapshot()._empty_result(X, request)
        reading, settings = self._read_first_rows(X) if first_call else self._read_next_rows(X)
        known = None if states is None else known_states(states, X, len(reading.rows), settings)
        if known is not None and not learn:
            raise ValueError(
                "states are used only in learning, but learn=False. Leave one of them out."
            )
        index, before = index_of(X), self._stream
        self._note_index(index, reading)
        result = walk(self, reading, settings, request, index, known, learn)
        if learn:
            self._warn_of_stream(before, reading, settings)
        if first_call:
            self._spend_seed(settings)
        return result

    def _empty_result(self, X: Any, request: Request) -> WalkForwardResult:
        reading = read_no_rows(X, self.__dict__.get("_layout"), roles_of(self))
        settings = settings_of(self, reading.layout)
        if "_stream" not in self.__dict__:
            self._stream = new_stream(settings, seed=0)
        return walk(self, reading, settings, request, index_of(X))
