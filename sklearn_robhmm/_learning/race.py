"""Iterating candidates on stored rows, and ranking them by one penalised likelihood."""

import math
from typing import NamedTuple

import numpy as np

from .._core import engine
from .._model.records import State
from .._model.settings import DIAGONAL, FULL, TIED, Settings
from .stored import StoredRows

# The steps of EM after which the slower candidates drop out, and how many go on at most.
HEATS = ((3, 4), (7, 3), (15, 2))
MAX_STEPS, TOLERANCE = 150, 3e-5
# A candidate is taken to have at most this many steps like its last one ahead of it.
HOPE = 12.0
# The part of a cluster's price that a state pays if it lasts hardly longer than independent draws.
# It is under 1 so that a clear level gets a state where one is free.
FLEETING = 0.75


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
        score = score - penalty(state, self.settings, self.cautious) if score == score else -np.inf
        return Attempt(state, score, start.n_steps + n_steps, gain)

    def race(self, attempts: list[Attempt], bar: float = -np.inf) -> list[Attempt]:
        """Those that finish, best first; one with no hope of the lead or of `bar` does not."""
        # A refinement is asked for the best fit, not for a quick one.
        effort = 1 if self.cautious else 4
        n_rows = effort * len(self.stored.usable)
        for steps, places in HEATS:
            ranked, attempts = _ranked([self.iterate(attempt, steps) for attempt in attempts]), []
            goal = max([bar, *(attempt.score for attempt in ranked[:1])])
            for a in ranked:
                hopeful = a.score >= goal or a.score + HOPE * n_rows * abs(a.gain) >= goal
                if hopeful and not any(_alike(a, other) for other in attempts):
                    attempts.append(a)
            del attempts[effort * places + max(self.settings.n_states - 2, 0) :]
        return _ranked([self.iterate(attempt) for attempt in attempts])


def _alike(first: Attempt, second: Attempt) -> bool:
    """Whether two candidates are on their way to the same optimum."""
    ours, theirs = (sorted(a.state.counts.occupation.tolist()) for a in (first, second))
    close = all(abs(a - b) < 0.1 * min(a, b) for a, b in zip(ours, theirs, strict=True))
    return close and abs(first.score - second.score) < 1e-3 * sum(ours)


def _ranked(attempts: list[Attempt]) -> list[Attempt]:
    # Rounded, so that rounding error does not choose between candidates at the same optimum.
    top = max([-1e300, *(attempt.score for attempt in attempts)])
    return sorted(attempts, key=lambda attempt: round(min(top - attempt.score, 1e300), 4))


def price(n_parameters: int, n_rows: float) -> float:
    """BIC's, in nats."""
    return 0.5 * n_parameters * math.log(max(n_rows, 3.0))


def has_fleeting_state(state: State) -> bool:
    """Whether one of several states lasts hardly longer than independent draws would."""
    rows, stays = state.counts.occupation.tolist(), state.counts.jumps.diagonal().tolist()
    total = sum(rows) + 1e-300
    return len(rows) > 1 and any(
        s <= (0.25 + 0.75 * r / total) * r for r, s in zip(rows, stays, strict=True)
    )


def penalty(state: State, settings: Settings, cautious: bool) -> float:
    """What a fit gains in its own rows that new rows would not bear out, beyond what all gain."""
    counts, d = state.counts, int(np.count_nonzero(state.columns.modelled))
    p = state.parameters.coef.shape[2]
    # Hurvich and Tsai's correction to AIC, which grows without bound as a state runs out of rows.
    others = {FULL: d, TIED: 0, DIAGONAL: 1}.get(settings.structure, 0)
    size, needed = d * (1 + p + (others + 1) / 2), others + p + 2
    total = sum(size * needed / max(rows - needed, 0.25) for rows in state.moments.support.tolist())
    # With factors, fits differ in how many parameters they use.
    total += state.moments.n_free
    # A state that does not persist is a cluster by another name, and pays too.
    fleeting = (cautious or settings.robust) and has_fleeting_state(state)
    clusters = FLEETING * fleeting + (state.outliers.cluster is not None)
    total += clusters * price(2 * d + 1, counts.rows)
    return total + (state.outliers.shell is not None) * price(3, counts.rows)
