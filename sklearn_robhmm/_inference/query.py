"""One inference call: a snapshot of a model, and the rows to run it over."""

from typing import NamedTuple

import numpy as np

from .._core import engine
from .._model.chunks import chunks, rows_from, whole
from .._model.records import NO_STARTS, Array, Position, State
from .._model.settings import Settings, chunk_rows


class Query(NamedTuple):
    state: State
    settings: Settings
    rows: np.ndarray
    firsts: np.ndarray | None  # the rows that start a sequence
    position: Position  # before the first row, unless that is one of them

    def scan(self, out: dict[str, Array], score: bool = False) -> tuple[float, int]:
        """Filter the rows into `out`; return the log-likelihood and the rows observed."""
        state, settings, rows, firsts, position = self
        if score and settings.hard:
            settings = settings._replace(hard=False)
        if len(rows) == 1 and firsts is None:
            rows = np.array(rows, np.float64)
            return engine.scan(state, settings, rows, NO_STARTS, position, out, 0, score)[1:]
        total, n_observed = 0.0, 0
        for start, chunk, starts in chunks(rows, firsts, chunk_rows(settings)):
            position, part, count = engine.scan(
                state, settings, chunk, starts, position, rows_from(out, start), 0, score
            )
            total, n_observed = total + part, n_observed + count
        return total, n_observed

    def column(self, name: str, *shape: int) -> Array:
        """One of the core's outputs, for every row."""
        values = np.empty((len(self.rows), *shape))
        self.scan({name: values}, score=name == "log_density")
        return values

    def columns(self, **shapes: tuple[int, ...]) -> list[Array]:
        out = {name: np.empty((len(self.rows), *shape)) for name, shape in shapes.items()}
        self.scan(out)
        return list(out.values())

    def likelihood(self) -> tuple[float, int]:
        total, n_observed = self.scan({}, score=True)
        if not n_observed:
            lagged = " A row without its lags or regressors is missing too."
            raise ValueError(
                "X has no observed rows, so it has no score. Pass rows with values, or use "
                "score_samples, which gives 0 for a missing row."
                + lagged
                * bool(self.state.parameters.coef.size)
            )
        return total, n_observed

    def smooth(self, size: int) -> Array:
        X, starts = whole(self.rows, self.firsts)
        return engine.smooth(self.state, self.settings, X, starts, self.position, size)

    def decode(self) -> np.ndarray:
        return engine.viterbi(self.state, self.settings, *whole(self.rows, self.firsts))
