"""The steps of learning, which are taken on a draft of the estimator."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import lru_cache
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._inference.changes import describe, new_changes
from .._inference.code_states import code_warning, find_codes, lone_states
from .._inference.fit_warnings import regime_warning
from .._inference.query import Query
from .._input.data_warnings import PRICE_ROWS, counter_warning, price_warning
from .._input.last_index import load_label, next_label
from .._input.reading import Reading, read_first, read_next
from .._learning import reservoir
from .._learning.online import after_refinement, learn_table, new_stream
from .._learning.refit import refine
from .._model.messages import warn
from .._model.records import Array, Model, Stream, Warmup
from .._model.rows import Rows
from .._model.settings import Settings
from ..results import Change
from .conversion import stream_from_init
from .fitted import FittedHMM
from .hyperparameters import check_structure_unchanged, roles_of, settings_of
from .locks import lock_of

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T")


class DraftMixin(FittedHMM):
    """Learning works on a draft, which is a shallow copy, and takes it over in one last step.

    So a call that fails changes nothing. One thread has a draft at a time, and the others wait.
    """

    def _on_draft(self, step: Callable[..., T], *arguments: Any) -> T:
        """Call `step(draft, *arguments)`, and take the draft over if that succeeds."""
        with lock_of(self):
            attributes, draft = self.__dict__, self._snapshot()
            result = step(draft, *arguments)
            if self.__dict__ is not attributes:
                raise RuntimeError(
                    "The model learnt from other rows in the middle of this call, as from a signal "
                    "handler or a callback. This call's rows were not learnt. Pass them again."
                )
            self.__dict__ = draft.__dict__
        return result

    def set_params(self, **params: Any) -> Self:
        """Set parameters, once any call that is learning in another thread has finished.

        Parameters
        ----------
        **params
            New values, with ``init__`` before the names of those of an estimator in `init`.

        Returns
        -------
        self : object
            The estimator returns itself.
        """
        with lock_of(self):
            return super().set_params(**params)

    # The methods below change the estimator, so they are only called on a draft.

    def _read_first_rows(self, X: Any, lengths: Any = None) -> tuple[Reading, Settings]:
        """Read the table that sets the layout, and begin a new stream for its columns."""
        self._validate_params()
        classical = "max_influence" not in self._setting_names
        reading = read_first(X, self, roles_of(self), lengths, squared=classical)
        self._set_layout(reading.layout, reading.last_id)
        settings = settings_of(self, reading.layout)
        if settings.init == "given":
            self._begin_stream(stream_from_init(self.init, reading.layout, settings))
        elif settings.fixed:
            raise ValueError(
                f"fixed keeps the values of init, but init={self.init!r} has none. Pass a fitted "
                "or from_parameters estimator as init."
            )
        elif settings.init_size < 2 * settings.n_states:
            raise ValueError(
                f"init_size={settings.init_size} is too small: {settings.n_states} states need "
                f"at least {2 * settings.n_states} rows."
            )
        else:
            self._begin_stream(new_stream(settings, _peek_seed(self.random_state)))
        return reading, settings

    def _read_next_rows(self, X: Any) -> tuple[Reading, Settings]:
        """Read the rows that continue the stream."""
        settings = settings_of(self, self._layout)
        check_structure_unchanged(self)
        reading = read_next(
            X, self, self._layout, last_id=self._last_id, squared=not settings.robust
        )
        self._last_id = reading.last_id
        return reading, settings

    def _learn(
        self,
        reading: Reading,
        settings: Settings,
        out: dict[str, Array],
        known: Array | None = None,
    ) -> None:
        rows, first_rows, name = reading.rows, reading.first_rows, type(self).__name__
        self._move_to(learn_table(self._stream, rows, first_rows, settings, out, known, name))

    def _move_to(self, stream: Stream) -> list[Change]:
        """Take over a later moment of the stream, and return the changes adopted meanwhile."""
        changes, self._stream = new_changes(self._stream, stream), stream
        if self.verbose:
            for change in changes:
                print(f"[{type(self).__name__}] {describe(change)}", flush=True)
        return changes

    def _note_index(self, index: Any, reading: Reading) -> None:
        """Move `last_index_` past the rows, whose pandas index is `index` if they have one."""
        if index is None:
            self._last_index = None
        else:
            self._last_index = next_label(index, reading.first_rows, load_label(self._last_index))

    def _refine(self, rows: Rows, given: Model | None) -> None:
        """Run batch EM from the `given` start, or else from the result of the first pass."""
        start = self._fitted_model()
        # A start that lacks a column of these rows must be the one that has admitted it.
        if given is not None and np.array_equal(given.columns.modelled, start.columns.modelled):
            start = given
        fit = refine(start, rows, self._stream.seed, self.max_iter - 1, self.tol)
        self._stream = after_refinement(self._stream, fit.model, rows.settings)
        self.n_iter_, self.converged_ = 1 + fit.n_steps, fit.converged
        if self.verbose:
            print(f"[{type(self).__name__}] {self.n_iter_} passes")
        if not fit.converged:
            message = f"The refinement did not converge in max_iter={self.max_iter} passes."
            warn(ConvergenceWarning(f"{message} Raise max_iter or tol."))

    def _spend_seed(self, settings: Settings) -> None:
        """Once a draft has succeeded, move the caller's generator past the seed that it used."""
        if not isinstance(self.random_state, Integral) and settings.init != "given":
            _draw_seed(self.random_state)

    def _warn_of_data(self, rows: np.ndarray, settings: Settings) -> None:
        cells, labels, signal = rows[:, : settings.n_features], self._layout.labels, settings.signal
        warnings = [counter_warning(cells, labels)]
        # Lags or a temperature say that the rows are meant to move slowly.
        if not settings.lags and settings.temperature == 1:
            warnings.append(price_warning(cells, labels, signal))
        for warning in filter(None, warnings):
            warn(warning)

    def _warn_of_fit(
        self, rows: np.ndarray, first_rows: np.ndarray | None, settings: Settings
    ) -> None:
        stream = self._stream
        # Without memory the parameters describe the last batch, so they cannot be judged on all.
        if stream.model is None or settings.memoryless:
            return
        query = Query(stream.model, settings, rows, first_rows, stream.model.filter_state)
        changes = stream.changes
        if changes is not None and (stream.former is not None or changes.gave_up.any()):
            # The model is no longer meant to describe the rows before the last change.
            if changes.start[-1] >= len(rows):
                return
            query = query.latest(len(rows) - changes.start[-1])
        if warning := regime_warning(query, self._layout.labels, stream.n_labelled > 0):
            warn(warning)

    def _warn_of_codes(self, settings: Settings, rows: np.ndarray | None = None) -> None:
        """Warn of each code that has a state, once in a stream. `rows` default to those stored."""
        stream = self._stream
        if stream.model is None or not len(lone_states(stream.model)):
            return
        if rows is None:
            rows = reservoir.contents(stream.reservoir, settings).values
        for code in find_codes(stream.model, rows[:, : settings.n_features]):
            if list(code) not in self._known_codes:
                self._known_codes = [*self._known_codes, list(code)]
                warn(code_warning(code, self._layout.labels))

    def _warn_of_stream(self, before: Stream, reading: Reading, settings: Settings) -> None:
        if before.warmup is not None:
            self._warn_in_warmup(before.warmup, reading, settings)
        if self._stream.schedule is not before.schedule:  # the model has been checked
            self._warn_of_codes(settings)

    def _warn_in_warmup(self, before: Warmup, reading: Reading, settings: Settings) -> None:
        """Give each warning once in a stream, as soon as there are rows enough for it."""
        after = self._stream.warmup
        n_observed = settings.init_size if after is None else after.n_observed
        data_due = before.n_observed < min(PRICE_ROWS, settings.init_size) <= n_observed
        if not data_due and after is not None:
            return
        new_rows = reading.rows[: 10 * settings.init_size]
        rows = np.concatenate([before.rows[:, : settings.n_columns], new_rows])
        first_rows = np.flatnonzero(before.starts)
        if reading.first_rows is not None:
            first_rows = np.concatenate([first_rows, len(before.rows) + reading.first_rows])
        if data_due:
            self._warn_of_data(rows, settings)
        if after is None:
            self._warn_of_fit(rows, first_rows, settings)


def _draw_seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31 - 1))


# Seeding a generator takes a twentieth of a short fit.
_seed_from_number = lru_cache(maxsize=64)(_draw_seed)


def _peek_seed(random_state: Any) -> int:
    """Draw from a copy, so that a call that fails leaves the caller's generator alone."""
    if isinstance(random_state, Integral):
        return _seed_from_number(int(random_state))
    return _draw_seed(copy.deepcopy(check_random_state(random_state)))
