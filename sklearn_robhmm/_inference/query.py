"""One inference call: a snapshot of a model, and the rows to run it over."""

from typing import NamedTuple

import numpy as np

from .._core import engine
from .._model.chunks import chunks, rows_from, whole
from .._model.records import Array, State
from .._model.settings import Settings, chunk_rows
from .influence import influence


class Query(NamedTuple):
    state: State
    settings: Settings
    rows: np.ndarray
    firsts: np.ndarray | None  # the rows that start from `startprob`
    proba: Array  # the law before the first row, unless that is one of them

    def scan(self, out: dict[str, Array], score: bool = False) -> tuple[float, int]:
        """Filter the rows into `out`; return the log-likelihood and the rows observed."""
        settings, proba, total, n_observed = self.settings, self.proba, 0.0, 0
        if score and settings.hard:
            settings = settings._replace(hard=False)
        for start, chunk, starts in chunks(self.rows, self.firsts, chunk_rows(settings)):
            proba, part, count = engine.scan(
                self.state, settings, chunk, starts, proba, rows_from(out, start), 0, score
            )
            total, n_observed = total + part, n_observed + count
        return total, n_observed

    def column(self, name: str, *shape: int) -> Array:
        """One of the core's outputs, for every row."""
        values = np.empty((len(self.rows), *shape))
        self.scan({name: values}, score=name == "log_density")
        return values

    def likelihood(self) -> tuple[float, int]:
        total, n_observed = self.scan({}, score=True)
        if not n_observed:
            raise ValueError(
                "X has no observed rows, so it has no score. Pass rows with values, or use "
                "score_samples, which gives 0 for a missing row."
            )
        return total, n_observed

    def inlier_proba(self, out: dict[str, Array]) -> Array:
        """Per row and state, the probability of being observed and no outlier; fills `out` too."""
        inlier = np.empty((len(self.rows), len(self.proba)))
        self.scan({**out, "inlier": inlier})
        return inlier

    def smooth(self, size: int) -> Array:
        X, starts = whole(self.rows, self.firsts)
        return engine.smooth(self.state, self.settings, X, starts, self.proba, size)

    def influence(self, table: Array, out: Array) -> Array:
        for start, chunk, _ in chunks(self.rows, None, chunk_rows(self.settings)):
            out[start : start + len(chunk)] = influence(self.state, chunk, table)
        return out
