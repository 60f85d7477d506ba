"""Iterating candidates on stored rows, and ranking them by one penalised likelihood."""

import math
from typing import NamedTuple

import numpy as np

from .._core import engine
from .._model.records import State
from .._model.settings import DIAGONAL, FULL, TIED, Settings
from .stored import StoredRows

# The steps of EM after which the slower candidates drop out, and how many go on at most.
HEATS = ((3, 4), (10, 2))
MAX_STEPS, TOLERANCE = 150, 3e-5
# A candidate is taken to have at most this many steps like its last one ahead of it.
HOPE = 25.0


class Attempt(NamedTuple):
    state: State
    score: float = -np.inf  # the log-likelihood less the `penalty`
    n_steps: int = 0
    gain: float = np.inf  # in the last step, per row


class Course(NamedTuple):
    """How candidates are iterated."""

    stored: StoredRows
    settings: Settings
    max_steps: int = MAX_STEPS
    tol: float = TOLERANCE
    cautious: bool = True

    def converged(self, attempt: Attempt) -> bool:
        return abs(attempt.gain) < self.tol

    def iterate(self, start: Attempt, until: int | None = None) -> Attempt:
        """Carry on up to `until` steps in all. With 0 the state only gets its sums."""
        steps = min(self.max_steps, self.max_steps if until is None else until) - start.n_steps
        if self.converged(start) or (steps <= 0 and start.score > -np.inf):
            return start
        rows, starts = self.stored.rows, self.stored.starts
        state, score, n_steps, gain = engine.iterate(
            start.state, self.settings, rows, starts, steps, self.tol, self.cautious
        )
        score = score - penalty(state, self.settings) if score == score else -np.inf
        return Attempt(state, score, start.n_steps + n_steps, gain)

    def race(self, states: list[State], bar: float = -np.inf) -> list[Attempt]:
        """Those that finish, best first; one with no hope of the lead or of `bar` does not."""
        attempts, n_rows = [Attempt(state) for state in states], len(self.stored.usable)
        for steps, places in HEATS:
            attempts = _ranked([self.iterate(attempt, steps) for attempt in attempts])
            goal = max([bar, *(attempt.score for attempt in attempts[:1])])
            hopeful = [a for a in attempts if a.score + HOPE * n_rows * abs(a.gain) >= goal]
            attempts = hopeful[: places + self.settings.n_states - 2 if len(states) > 1 else 1]
        return _ranked([self.iterate(attempt) for attempt in attempts])


def _ranked(attempts: list[Attempt]) -> list[Attempt]:
    # Rounded, so that rounding error does not choose between candidates at the same optimum.
    return sorted(attempts, key=lambda attempt: -round(attempt.score - attempts[0].score, 4))


def price(n_parameters: int, n_rows: float) -> float:
    """BIC's, in nats."""
    return 0.5 * n_parameters * math.log(max(n_rows, 3.0))


def penalty(state: State, settings: Settings) -> float:
    """What a fit gains in its own rows that new rows would not bear out, beyond what all gain."""
    counts, d = state.counts, int(np.count_nonzero(state.columns.modelled))
    p = state.parameters.coef.shape[2]
    # Hurvich and Tsai's correction to AIC, which grows without bound as a state runs out of rows.
    others = {FULL: d, TIED: 0, DIAGONAL: 1}.get(settings.structure, 0)
    size, needed = d * (1 + p + (others + 1) / 2), others + p + 2
    total = sum(size * needed / max(rows - needed, 0.25) for rows in state.moments.support.tolist())
    # With factors, fits differ in how many parameters they use.
    total += state.moments.n_free
    # A state that does not persist is a cluster by another name, and pays as one does.
    share = counts.occupation / counts.occupation.sum()
    fleeting = counts.jumps.diagonal() <= (0.25 + 0.75 * share) * counts.occupation
    clusters = FLEETING * (len(share) > 1 and fleeting.any()) + (state.outliers.cluster is not None)
    total += clusters * price(2 * d + 1, counts.rows)
    return total + (state.outliers.shell is not None) * price(3, counts.rows)


FLEETING = 0.75
