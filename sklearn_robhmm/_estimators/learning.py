"""The methods that learn."""

from __future__ import annotations

import copy
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import check_random_state

from .._input.advice import regime_warning
from .._input.caller import warn
from .._input.layout import Layout, make_layout
from .._input.prices import PRICE_ROWS, price_warning
from .._input.reading import Reading, read_first, read_next
from .._input.sequences import refuse_lengths_as_y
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
_NO_LENGTHS = "This call takes no lengths=; mark the sequences with the sequence_id parameter."


class LearningMixin(FittedModel):
    """Each method works on a draft and takes it over in one step, so a failure changes nothing."""

    max_iter: int
    sequence_id: str | int | None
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
            Lengths of the independent sequences that are stacked in `X`. Not with `sequence_id`.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        draft, (_, rows, firsts, _), settings = self._draft(X, lengths)
        refuse_lengths_as_y(y, len(rows))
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
                warn(
                    ConvergenceWarning(
                        f"The refinement did not converge in max_iter={self.max_iter} passes. "
                        "Raise max_iter or tol."
                    )
                )
        draft._stream = stream
        draft._advise(stream, rows, settings, prices=True, regimes=True)
        draft._spend_seed(settings)
        self.__dict__ = draft.__dict__
        return self

    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn from the next rows of the stream.

        Every `batch_size` rows make one update and a remainder waits for the next call, while
        ``state_proba_`` moves with every row. A call that raises changes nothing. With
        `sequence_id`, a row starts a sequence if its id is not that of the row before, in this
        call or the last.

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
        draft = self._snapshot()
        first_call = "_stream" not in draft.__dict__
        if first_call:
            draft, reading, settings = draft._draft(X)
        else:
            reading, settings = draft._next_rows(X, y)
        _, rows, firsts, draft._last_id = reading
        if first_call:
            refuse_lengths_as_y(y, len(rows), _NO_LENGTHS)
        before = draft._stream.warmup
        stream = draft._advance(rows, firsts, settings, {})
        if before is not None:
            # Advice is given once in a stream, as soon as there are rows enough for it.
            count = stream.warmup.n_observed if stream.warmup else settings.init_size
            prices = before.n_observed < min(PRICE_ROWS, settings.init_size) <= count
            if prices or stream.warmup is None:
                recent = np.concatenate([before.rows, rows[: 10 * settings.init_size]])
                draft._advise(stream, recent, settings, prices, regimes=stream.warmup is None)
        if first_call:
            draft._spend_seed(settings)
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
        # A position counts the id among the columns. A name is looked for in each table.
        by_position = isinstance(model.sequence_id, Integral)
        model._set_layout(make_layout(d + by_position, None, **model._current_roles()))
        model._begin(given_stream(*parameters, model._settings(d)))
        return model

    def __sklearn_clone__(self) -> Self:
        # `clone` would also reset the estimator in `init`, which is there for what it has learnt.
        twin = super().__sklearn_clone__()
        twin.init = copy.deepcopy(self.init)
        return twin

    def _draft(self, X: Any, lengths: Any = None) -> tuple[Self, Reading, Settings]:
        """A copy with a new stream for the columns of `X`, what `X` holds, and the settings."""
        draft = self._snapshot()
        draft._validate_params()
        squared = "max_influence" not in self._setting_names
        reading = read_first(X, draft, draft._current_roles(), lengths, squared)
        draft._set_layout(reading.layout, reading.last_id)
        n_modelled = len(reading.layout.modelled)
        settings = draft._settings(n_modelled)
        if settings.init == "given":
            draft._begin(draft._stream_from_init(settings))
        elif settings.init_size < 2 * settings.n_states:
            raise ValueError(
                f"init_size={settings.init_size} is too small: {settings.n_states} states need "
                f"at least {2 * settings.n_states} rows."
            )
        else:
            # Drawn from a copy, so that a call that fails leaves the caller's generator alone.
            seed = _draw_seed(copy.deepcopy(self._generator() or self.random_state))
            draft._begin(new_stream(settings, n_modelled, seed))
        return draft, reading, settings

    def _generator(self) -> np.random.RandomState | None:
        """The generator that is shared with the caller, if `random_state` is not just a seed."""
        seeded = isinstance(self.random_state, Integral)
        return None if seeded else check_random_state(self.random_state)

    def _spend_seed(self, settings: Settings) -> None:
        """Once a draft has succeeded, move the caller's generator past the seed that it used."""
        generator = self._generator()
        if generator is not None and settings.init != "given":
            _draw_seed(generator)

    def _next_rows(self, X: Any, y: Any) -> tuple[Reading, Settings]:
        """The rows that continue the stream, and the settings. Call it on a snapshot."""
        layout = self._layout
        settings = self._settings(len(layout.modelled))
        self._check_structure()
        reading = read_next(X, self, layout, None, False, self._last_id, not settings.robust)
        if y is not None:
            refuse_lengths_as_y(y, len(reading.rows), _NO_LENGTHS)
        return reading, settings

    def _set_layout(self, layout: Layout, last_id: Any = None) -> None:
        self._layout, self._roles, self._last_id = layout, self._current_roles(), last_id
        self.n_features_in_ = layout.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if layout.names is not None:
            self.feature_names_in_ = np.array(layout.names, dtype=object)

    def _begin(self, stream: Stream) -> None:
        self._stream, self._structure = stream, self._current_structure()
        self.n_iter_, self.converged_ = 1, False

    def _stream_from_init(self, settings: Settings) -> Stream:
        given = self.init._snapshot()
        try:
            state = given._fitted()[1]
        except NotFittedError as error:
            raise NotFittedError(
                "init must be a fitted or from_parameters estimator. A parameter grid resets the "
                "estimators in it; wrap each in sklearn.frozen.FrozenEstimator there."
            ) from error
        ours, theirs = self._layout.modelled_names, given._layout.modelled_names
        if state.means.shape != (settings.n_states, len(ours)):
            raise ValueError(
                f"init has {state.means.shape[0]} states and {state.means.shape[1]} features, but "
                f"n_components={settings.n_states} and X has {len(ours)} features to model."
            )
        if self._layout.names and given._layout.names and ours != theirs:
            raise ValueError(f"init was fitted on columns {theirs}, but X has {ours}.")
        return given_stream(
            state.means, state.covariances, state.transmat, state.startprob, settings, like=state
        )

    def _current_structure(self) -> list[Any]:
        values = list(map(vars(self).get, _STRUCTURAL))
        if not isinstance(self.init, str):
            values[_STRUCTURAL.index("init")] = "an estimator"
        return values

    def _check_structure(self) -> None:
        current, roles = self._current_structure(), self._current_roles()
        if current == self._structure and roles == self._roles:
            return
        for name, old, new in (
            *zip(_STRUCTURAL, self._structure, current, strict=True),
            *((name, self._roles.get(name), roles.get(name)) for name in self._role_names),
        ):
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
        labels, n_modelled = self._layout.labels, len(self._layout.modelled)
        advice = [price_warning(rows[:, :n_modelled], labels)] if prices else []
        # Without memory the parameters describe the last batch, so they cannot be judged on all.
        if regimes and stream.state is not None and settings.half_life > 0:
            advice.append(regime_warning(stream.state, rows, settings, labels))
        for warning in filter(None, advice):
            warn(warning)


def _draw_seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31 - 1))
