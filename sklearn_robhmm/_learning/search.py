"""Fitting stored rows afresh: a restart in the warm-up, or a challenge to the model after it."""

import numpy as np

from .._core import engine
from .._model.blank import blank_drift, blank_volatility
from .._model.records import Array, Flags, State, variances
from .._model.settings import Settings
from .._model.size import n_parameters
from .groupings import groupings, persistent
from .labels import matching_order, relabel, sorted_order, steady_order
from .leftovers import is_within_allowance, propose_laws, takes_outliers, with_law
from .mixture import mixture_start
from .race import Attempt, Course, penalty
from .stored import StoredRows

# Steps of EM with the local scale, after a search without it.
DYNAMIC_STEPS = 12
# With hardly more rows than features there is nothing to converge to, and steps are dear.
FEW_STEPS = 5
# The rows that a model explains worst are tried as a state of their own; at least this many.
WORST_ROWS = 8


def restart(rows: Array, starts: Flags, settings: Settings, seed: int) -> State:
    """The state that these rows alone give."""
    stored = StoredRows(rows, starts, settings)
    course = _course(stored)
    if settings.init == "mixture":
        state = course.iterate(
            Attempt(_with_volatility(mixture_start(stored, seed), settings)), 0
        ).state
        return settle(stored, state, sorted_order(stored, state))
    state = search(course, seed)[0].state
    return settle(stored, state, steady_order(stored, state))


def challenge(incumbent: State, rows: Array, starts: Flags, settings: Settings, seed: int) -> State:
    """The incumbent, unless a fresh search explains the rows clearly better."""
    stored = StoredRows(rows, starts, settings, incumbent)
    course = _course(stored)
    incumbent = adapt(stored, incumbent)
    held = course.iterate(Attempt(incumbent), 0).state
    bar = stored.scan(incumbent)[0] - penalty(held, settings) + _margin(stored, incumbent)
    winners = search(course, seed, incumbent, bar)
    if not winners or winners[0].score <= bar:
        return incumbent._replace(drift=incumbent.drift._replace(alarm=0.0))
    state = winners[0].state
    state = settle(stored, state, matching_order(stored, state, incumbent))
    # The stored rows may end before the stream does, and have lost its sequences.
    carried = {name: getattr(state.position, name) for name in ("proba", "log_scale", "slopes")}
    return state._replace(
        position=incumbent.position._replace(**carried),
        counts=state.counts._replace(n_sequences=incumbent.counts.n_sequences),
        repeats=incumbent.repeats,
    )


def search(
    course: Course, seed: int, incumbent: State | None = None, bar: float = -np.inf
) -> list[Attempt]:
    """The best fit, or none if no candidate has a hope of reaching `bar`."""
    stored, settings = course.stored, course.settings
    n = settings.n_states
    states = [
        stored.make_state([stored.guess(labels == i) for i in range(n)], persistent(n, stay))
        for labels, stay in groupings(stored, seed)
    ]
    laws = []
    if settings.clip_level < 1 and settings.half_life > 0:
        laws = propose_laws(stored, states[0])
    if incumbent is not None:
        plain = with_law(incumbent)._replace(
            volatility=None, parameters=incumbent.parameters._replace(skew=0.0)
        )
        states += [plain, _repaired(stored, plain)]
        if settings.clip_level < 1 and any(incumbent.outliers[:2]):
            laws.append(incumbent.outliers[:2])
    floor = -np.inf if settings.dynamic else bar
    best = course.race(states, floor)[:1]
    if best and incumbent is None and n > 1 and best[0].state.outliers.seen > 0.02:
        best = course.race([_repaired(stored, best[0].state)], best[0].score)[:1] + best
        best = [max(best, key=lambda attempt: attempt.score)]
    for law in laws:
        floor = max([floor, *(attempt.score for attempt in best)])
        for attempt in course.race([with_law(state, *law) for state in states], floor):
            if attempt.score > floor and takes_outliers(stored, attempt.state):
                best = [attempt]
                break
    if best and is_within_allowance(best[0].state, settings):
        best = [
            course.iterate(Attempt(with_law(best[0].state, None, best[0].state.outliers.cluster)))
        ]
    if settings.dynamic:
        start = Attempt(_with_volatility(best[0].state, settings))
        best = [course.iterate(start, DYNAMIC_STEPS if course.cautious else None)]
    return best


def adapt(stored: StoredRows, state: State) -> State:
    """Bring a state under the floors of these rows, so that it competes on equal terms."""
    parameters, resolution = state.parameters, stored.resolution
    shapes, least = parameters.shapes.copy(), resolution.grain
    if not parameters.coef.size:
        gaps = (parameters.means - resolution.atom).clip(-1e150, 1e150)
        least = np.maximum(least, resolution.atom_variance - gaps**2)
    diagonal = np.arange(shapes.shape[1])
    shapes[:, diagonal, diagonal] = np.maximum(variances(shapes), least * stored.modelled)
    outliers = state.outliers
    if stored.settings.half_life > 0:
        outliers = outliers._replace(cell_share=max(outliers.cell_share, 1e-12))
    state = state._replace(
        parameters=parameters._replace(shapes=shapes),
        outliers=outliers,
        columns=stored.columns,
        resolution=resolution,
    )
    if any(outliers[:2]) and not takes_outliers(stored, state):
        return with_law(state)
    return state


def settle(stored: StoredRows, state: State, order: np.ndarray) -> State:
    """Number the states, and make the sums those of a stream that has got this far."""
    settings, n_rows = stored.settings, len(stored.rows)
    state, kept = relabel(state, order), 1.0
    if 0 < settings.half_life < np.inf:
        exponent = np.log(2) * n_rows / settings.half_life
        kept = float(-np.expm1(-exponent) / exponent)
    counts = state.counts
    state = state._replace(
        counts=counts._replace(
            occupation=kept * counts.occupation,
            jumps=kept * counts.jumps,
            prior_jumps=np.zeros_like(counts.jumps),
            firsts=kept * counts.firsts,
            rows=kept * counts.rows,
            clock=float(n_rows),
        ),
        moments=state.moments._replace(support=kept * state.moments.support),
        drift=blank_drift(*state.parameters.means.shape),
    )
    if settings.hard:
        # The sums are from the soft density, but the filter goes on with the clipped one.
        position = engine.scan(state, settings, stored.rows, stored.starts, state.position, {})[0]
        state = state._replace(position=position)
    return state


def _course(stored: StoredRows) -> Course:
    course, (n, d) = Course(stored, stored.settings), stored.scores.shape
    if stored.settings.half_life == 0:
        course = course._replace(settings=stored.settings._replace(stays=1.0))
    return course if n > 2 * d else course._replace(max_steps=FEW_STEPS)


def _with_volatility(state: State, settings: Settings) -> State:
    volatility = blank_volatility(settings.n_features) if settings.dynamic else None
    return state._replace(volatility=volatility)


def _margin(stored: StoredRows, state: State) -> float:
    """A fit to these very rows gains half a nat a parameter; a challenger needs twice that."""
    return n_parameters(state, stored.settings) + float(np.log(len(stored.rows)))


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
    return stored.make_state([stored.guess(labels == i) for i in range(n)], persistent(n, 0.9))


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
