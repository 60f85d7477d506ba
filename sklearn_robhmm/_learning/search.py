"""The search of stored rows for the best model: which candidates run, and in what order."""

import numpy as np

from .._model.blank import blank_volatility
from .._model.records import State, variances
from .._model.settings import Settings
from .groupings import groupings, persistent
from .leftovers import Law, propose_laws, takes_outliers, with_law
from .race import HEATS, Attempt, Course
from .stored import StoredRows

# Steps of EM with the local scale, after a search without it.
DYNAMIC_STEPS = 10
# The rows that a model explains worst are tried as a state of their own; at least this many.
WORST_ROWS = 8


def search(
    course: Course, seed: int, incumbent: State | None = None, bar: float = -np.inf
) -> list[Attempt]:
    """The best fit, or none if no candidate has a hope of reaching `bar`."""
    stored, settings = course.stored, course.settings
    n = settings.n_states
    states = [
        stored.make_state(stored.guesses(labels, n), persistent(n, stay))
        for labels, stay in groupings(stored, seed, thorough=not course.cautious)
    ]
    robust = settings.clip_level < 1 and settings.half_life > 0
    laws = propose_laws(stored, states[0]) if robust else []
    if incumbent is not None and (incumbent.drift.alarm >= 1 or n > 2):
        parameters = incumbent.parameters._replace(skew=0.0)
        plain = with_law(incumbent)._replace(volatility=None, parameters=parameters)
        states += [plain, _repaired(stored, plain)]

    # The local scale is slow to iterate, so it joins once the states are found.
    floor = -np.inf if settings.dynamic else bar
    first = course.iterate(Attempt(states[0]), HEATS[0][0])
    best = course.race([first, *map(Attempt, states[1:])], floor)[:1]
    if best and incumbent is None and n > 1 and best[0].state.outliers.seen > 0.02:
        repaired = course.race([Attempt(_repaired(stored, best[0].state))], best[0].score)
        best = [max(best + repaired, key=lambda attempt: attempt.score)]
    for law in laws:
        floor = max([floor, *(attempt.score for attempt in best)])
        best = _race_with(course, law, states, first, floor) or best
    if not settings.dynamic:
        return best
    start = Attempt(with_volatility(best[0].state, settings))
    if incumbent is not None:
        parameters = start.state.parameters._replace(skew=incumbent.parameters.skew)
        start = Attempt(start.state._replace(volatility=incumbent.volatility, parameters=parameters))
    steps = DYNAMIC_STEPS if course.cautious else course.max_steps
    return course._replace(max_steps=min(steps, course.max_steps)).race([start], bar)


def _race_with(
    course: Course, law: Law, states: list[State], first: Attempt, floor: float
) -> list[Attempt]:
    """The candidates again with these parts of the outlier law, if they help the first one."""
    probe = course.iterate(Attempt(with_law(states[0], *law)), HEATS[0][0])
    if probe.score > first.score or takes_outliers(course.stored, probe.state):
        others = [Attempt(with_law(state, *law)) for state in states[1:]]
        for attempt in course.race([probe, *others], floor):
            if attempt.score > floor and takes_outliers(course.stored, attempt.state):
                return [attempt]
    return []


def with_volatility(state: State, settings: Settings) -> State:
    volatility = blank_volatility(settings.n_features) if settings.dynamic else None
    return state._replace(volatility=volatility)


def _repaired(stored: StoredRows, state: State) -> State:
    """A start in which the two likest states are one, and the worst explained rows are another."""
    n = stored.settings.n_states
    out = stored.scan(state, proba=(n,), log_density=(), outlier_proba=())[1]
    labels = out["proba"].argmax(axis=1)
    kept, spare = closest_pair(state)
    labels[labels == spare] = kept
    worst = np.flatnonzero(out["outlier_proba"] > 0.5)
    if len(worst) < WORST_ROWS:
        worst = np.argsort(out["log_density"], kind="stable")[:WORST_ROWS]
    labels[worst] = spare
    return stored.make_state(stored.guesses(labels, n), persistent(n, 0.9))


def closest_pair(state: State) -> tuple[int, int]:
    """The two states that would lose least by being pooled, judged feature by feature."""
    means, spreads = state.parameters.means, variances(state.parameters.shapes)
    rows = state.moments.support[:, None] + 1e-9
    share = (rows / (rows + rows.T))[:, :, None]
    gaps = (means[:, None] - means).clip(-1e150, 1e150)
    pooled = share * spreads[:, None] + (1 - share) * spreads + share * (1 - share) * gaps**2
    loss = rows * (np.log(pooled) - np.log(spreads[:, None])).sum(axis=2)
    loss = loss + loss.T + np.diag(np.full(len(rows), np.inf))
    first, second = np.unravel_index(loss.argmin(), loss.shape)
    return int(first), int(second)
