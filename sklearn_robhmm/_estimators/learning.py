"""The methods that learn."""

from __future__ import annotations

import copy
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import check_random_state

from .._input.advice import PRICE_ROWS, price_warning, regime_warning
from .._input.sequences import refuse_lengths_as_y, sequence_starts
from .._learning.search import refine
from .._learning.stream import advance, given_stream, new_stream, resume_from
from .._model.chunks import chunks, count_observed, rows_from, whole
from .._model.records import Array, Stream
from .._model.settings import MAX_FEATURES, Settings, chunk_rows
from ..stats._checks import check_parameters
from .fitted import FittedModel

if TYPE_CHECKING:
    from typing_extensions import Self

# The stream's arrays are built around these, so only `fit` can change them.
_STRUCTURAL = ("n_components", "batch_size", "init", "init_size", "order_by", "clip_method")


class LearningMixin(FittedModel):
    """Each method works on a draft and takes it over in one step, so a failure changes nothing."""

    max_iter: int
    tol: float
    verbose: int

    def fit(self, X: ArrayLike, y: Any = None, *, lengths: ArrayLike | None = None) -> Self:
        """Forget everything, then learn from `X`.

        With ``max_iter=1`` this equals :meth:`partial_fit` over any chunking of `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, with NaN for missing cells. A Series is one feature.
        y : ignored
            Present for scikit-learn's conventions.
        lengths : array-like of int, default=None
            Lengths of the independent sequences that are stacked in `X`.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        draft, rows, settings = self._draft(X)
        refuse_lengths_as_y(y, len(rows))
        firsts = sequence_starts(lengths, len(rows))
        if np.isnan(rows[-1]).all() and not count_observed(rows):
            raise ValueError("X has no observed rows: every cell is NaN. Pass rows with values.")
        stream = draft._advance(rows, firsts, settings, {})
        if stream.state is None:
            seen = stream.warmup.n_observed if stream.warmup else 0
            raise ValueError(
                f"X has {seen} observed rows (n_samples={len(rows)}, and a row of NaN is "
                f"missing), but {settings.n_states} states need at least "
                f"{2 * settings.n_states}. Pass more rows, or collect them with partial_fit."
            )
        if self.max_iter > 1:
            steps = self.max_iter - 1
            best = refine(
                stream.state, *whole(rows, firsts), settings, stream.seed, steps, self.tol
            )
            stream = resume_from(stream, best.state)
            draft.n_iter_, draft.converged_ = 1 + best.n_steps, best.converged
            if self.verbose:
                print(f"[{type(self).__name__}] {draft.n_iter_} passes, score {best.score:.6f}")
            if not best.converged:
                warnings.warn(
                    f"The refinement did not converge in max_iter={self.max_iter} passes. Raise "
                    "max_iter or tol.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
        draft._stream = stream
        draft._advise(stream, rows, settings, prices=True, regimes=True)
        self.__dict__ = draft.__dict__
        return self

    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn from the next rows of the stream.

        Every `batch_size` rows make one update and a remainder waits for the next call, while
        ``state_proba_`` moves with every row. A call that raises changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Any number of rows, in time order, with NaN for missing cells.
        y : ignored
            Present for scikit-learn's conventions.

        Returns
        -------
        self : object
            The updated estimator.
        """
        if "_stream" in vars(self):
            draft, (rows, settings) = self, self._next_rows(X)
        else:
            draft, rows, settings = self._draft(X)
        before = draft._stream.warmup
        stream = draft._advance(rows, None, settings, {})
        if before is not None:
            # Advice is given once in a stream, as soon as there are rows enough for it.
            count = stream.warmup.n_observed if stream.warmup else settings.init_size
            prices = before.n_observed < min(PRICE_ROWS, settings.init_size) <= count
            if prices or stream.warmup is None:
                recent = np.concatenate([before.rows, rows[: 10 * settings.init_size]])
                draft._advise(stream, recent, settings, prices, regimes=stream.warmup is None)
        draft._stream = stream
        self.__dict__ = draft.__dict__
        return self

    @classmethod
    def from_parameters(
        cls,
        means: ArrayLike,
        covariances: ArrayLike,
        transmat: ArrayLike,
        startprob: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Build a usable model from known values.

        :meth:`partial_fit` carries on from them, counting them as 50 rows of each state (5 per
        feature if that is more). :meth:`fit` forgets them; pass the model as `init` instead.

        Parameters
        ----------
        means : array-like of shape (n_components, n_features)
            The states' means.
        covariances : array-like of shape (n_components, n_features, n_features)
            Their covariances. Variances of shape (n_components, n_features) are accepted too.
        transmat : array-like of shape (n_components, n_components)
            ``transmat[i, j]`` is the probability of going from state i to state j.
        startprob : array-like of shape (n_components,), default=None
            The law of the first row's state; by default the stationary law.
        **params
            Parameters of the estimator.

        Returns
        -------
        model : object
            A fitted estimator that has seen no rows.
        """
        parameters = check_parameters(means, covariances, transmat, startprob)
        n, d = parameters[0].shape
        if params.setdefault("n_components", n) != n:
            raise ValueError(f"n_components={params['n_components']}, but means has {n} states.")
        if d > MAX_FEATURES:
            raise ValueError(f"means has {d} features, and the limit is {MAX_FEATURES}.")
        model = cls(**params)
        model._validate_params()
        model.n_features_in_ = d
        model._begin(given_stream(*parameters, model._settings(d)))
        return model

    def __sklearn_clone__(self) -> Self:
        # `clone` would also reset the estimator in `init`, which is there for what it has learnt.
        twin = super().__sklearn_clone__()
        twin.init = copy.deepcopy(self.init)
        return twin

    def _draft(self, X: Any) -> tuple[Self, np.ndarray, Settings]:
        """A copy with a new stream for the columns of `X`, the rows, and the settings."""
        self._validate_params()
        draft = object.__new__(type(self))
        draft.__dict__.update(self.__dict__)
        rows = draft._rows(X, reset=True, squared="max_influence" not in self._setting_names)
        settings = self._settings(rows.shape[1])
        if settings.init == "given":
            draft._begin(draft._stream_from_init(settings))
        elif settings.init_size < 2 * settings.n_states:
            raise ValueError(
                f"init_size={settings.init_size} is too small: {settings.n_states} states need "
                f"at least {2 * settings.n_states} rows."
            )
        else:
            seed = int(check_random_state(self.random_state).randint(2**31 - 1))
            draft._begin(new_stream(settings, rows.shape[1], seed))
        return draft, rows, settings

    def _next_rows(self, X: Any) -> tuple[np.ndarray, Settings]:
        """The rows that continue the stream, and the settings."""
        settings = self._settings(self.n_features_in_)
        self._check_structure()
        return self._rows(X, squared=not settings.robust), settings

    def _begin(self, stream: Stream) -> None:
        self._stream, self._structure = stream, self._current_structure()
        self.n_iter_, self.converged_ = 1, False

    def _stream_from_init(self, settings: Settings) -> Stream:
        try:
            state = self.init._fitted()[1]
        except NotFittedError as error:
            raise NotFittedError(
                "init must be a fitted or from_parameters estimator. A parameter grid resets the "
                "estimators in it; wrap each in sklearn.frozen.FrozenEstimator there."
            ) from error
        if state.means.shape != (settings.n_states, self.n_features_in_):
            raise ValueError(
                f"init has {state.means.shape[0]} states and {state.means.shape[1]} features, but "
                f"n_components={settings.n_states} and X has {self.n_features_in_} features."
            )
        ours, theirs = (getattr(m, "feature_names_in_", None) for m in (self, self.init))
        if ours is not None and theirs is not None and not np.array_equal(ours, theirs):
            raise ValueError(f"init was fitted on columns {list(theirs)}, but X has {list(ours)}.")
        return given_stream(
            state.means, state.covariances, state.transmat, state.startprob, settings, like=state
        )

    def _current_structure(self) -> list[Any]:
        values = list(map(vars(self).get, _STRUCTURAL))
        if not isinstance(self.init, str):
            values[_STRUCTURAL.index("init")] = "an estimator"
        return values

    def _check_structure(self) -> None:
        current = self._current_structure()
        if current == self._structure:
            return
        for name, old, new in zip(_STRUCTURAL, self._structure, current, strict=True):
            if old != new:
                raise ValueError(
                    f"{name} was changed from {old!r} to {new!r} in mid-stream, which partial_fit "
                    "cannot follow. Set it back to continue, or call fit to start again."
                )

    def _advance(
        self, rows: np.ndarray, firsts: np.ndarray | None, settings: Settings, out: dict[str, Array]
    ) -> Stream:
        """The stream after these rows. The estimator itself is left as it is."""
        stream, reported = self._stream, 0
        # A chunk that holds the whole warm-up spares all restarts but the last.
        size = max(
            chunk_rows(settings, learning=True), 2 * settings.init_size * bool(stream.warmup)
        )
        for start, chunk, starts in chunks(rows, firsts, size):
            stream = advance(stream, chunk, starts, settings, rows_from(out, start))
            done = start + len(chunk)
            if self.verbose and 20 * done // len(rows) > reported:
                reported = 20 * done // len(rows)
                print(f"[{type(self).__name__}] {done:,} of {len(rows):,} rows", flush=True)
        return stream

    def _advise(
        self, stream: Stream, rows: np.ndarray, settings: Settings, prices: bool, regimes: bool
    ) -> None:
        names = vars(self).get("feature_names_in_")
        warning = price_warning(rows, names) if prices else None
        # Without memory the parameters describe the last batch, so they cannot be judged on all.
        if warning is None and regimes and stream.state is not None and settings.half_life > 0:
            warning = regime_warning(stream.state, rows, settings, names)
        if warning is not None:
            warnings.warn(warning, stacklevel=3)
