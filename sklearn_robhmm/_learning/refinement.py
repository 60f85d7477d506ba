"""The passes that `fit` makes over all the rows when `max_iter` is more than 1."""

import numpy as np

from .._model.records import Array, Flags, State
from .._model.settings import Settings
from .challenge import adapt, settle
from .labels import matching_order, sorted_order
from .race import Attempt, Course
from .search import search
from .stored import StoredRows
from .stream import is_free


def refine(
    state: State, rows: Array, starts: Flags, settings: Settings, seed: int, steps: int, tol: float
) -> tuple[Attempt, bool]:
    """Iterate from `state` and, with `init="auto"`, from fresh candidates; say if it converged."""
    stored = StoredRows(rows, starts, settings, state)
    # Every row counts alike, so nothing of the stream's memory applies.
    course = Course(
        stored, settings._replace(stays=1.0, half_life=np.inf, auto_power=0.0), steps, tol, False
    )
    counts = state.counts._replace(prior_jumps=np.zeros_like(state.counts.jumps))
    start = adapt(stored, state._replace(counts=counts))
    best = course.iterate(Attempt(start))
    fresh = (
        search(course, seed, None, best.score) if settings.init == "auto" and is_free(state) else []
    )
    if fresh and fresh[0].score > best.score:
        best = fresh[0]
    if not settings.robust:
        best = _maximise(course, best)
    order = np.arange(settings.n_states)
    if settings.order_by is not None:
        order = sorted_order(stored, best.state)
    elif fresh:
        order = matching_order(stored, best.state, start)
    return best._replace(state=settle(stored, best.state, order)), course.converged(best)


def _maximise(course: Course, best: Attempt) -> Attempt:
    """Go on to the maximum likelihood estimate, which has no pseudo-counts.

    A single sequence starts from the stationary law, which depends on the transitions too. That
    term's gradient enters the M-step as extra jumps, and is brought up to date between rounds.
    """
    course = course._replace(settings=course.settings._replace(stays=1e-9))
    while best.n_steps < course.max_steps:
        counts = best.state.counts._replace(prior_jumps=_start_jumps(best.state))
        before = best
        best = course.iterate(Attempt(best.state._replace(counts=counts), n_steps=best.n_steps))
        if best.n_steps <= before.n_steps + 1:
            return best
    return best._replace(gain=np.inf)


def _start_jumps(state: State) -> Array:
    transmat, shares = state.parameters.transmat, state.parameters.startprob
    if state.counts.n_sequences > 1 or not is_free(state):
        return np.zeros_like(transmat)
    system = np.eye(len(shares)) - transmat + shares
    values = np.linalg.lstsq(system, state.counts.firsts / shares, rcond=None)[0]
    return transmat * shares[:, None] * (values - (transmat @ values)[:, None])
