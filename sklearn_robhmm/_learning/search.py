"""Fitting stored rows from scratch: the warm-up's restarts, and the refinement in `fit`."""

from typing import NamedTuple

import numpy as np

from .._core import engine
from .._model.records import Array, Flags, State, variances
from .._model.settings import Settings
from .groupings import isolated_extremes
from .stored import Sample, persistent

# Every candidate gets a short trial. Those still within reach of the best go on to converge.
TRIAL_STEPS, MAX_STEPS, LAST_STEPS, TOLERANCE = 12, 150, 5, 1e-5
FINALISTS, MOST_FINALISTS, REACH = 2, 6, 0.05


class Attempt(NamedTuple):
    state: State
    score: float = -np.inf
    n_steps: int = 0
    converged: bool = False


def restart(rows: Array, starts: Flags, settings: Settings, seed: int) -> State:
    """The state that these rows alone give."""
    sample = Sample(rows, starts, settings)
    if settings.init == "mixture":
        return _finish(sample, _iterate(sample, Attempt(sample.mixture(seed)), 0).state)
    candidates = sample.candidates(seed)
    # With hardly more rows than features there is nothing to converge to, and steps are dear.
    steps = MAX_STEPS if len(sample.scores) > 2 * sample.scores.shape[1] else LAST_STEPS
    if settings.clip_level == 1:
        return _finish(sample, _best_of(sample, candidates, steps).state)
    # Outliers on one side fit a widened state better than they fit the outlier law, so the
    # candidates compete without the isolated extremes, and only the winner sees them.
    extreme = isolated_extremes(sample.sizes, sample.scores.shape[1])
    spot = sample.spot(extreme)
    state = _best_of(sample.without(extreme), [c._replace(**spot) for c in candidates], steps).state
    state = state._replace(outlier_rows=state.outlier_rows + float(extreme.sum()))
    false = _false_states(sample, state, _fleeting(state))
    if false.any():
        state = _iterate(sample, Attempt(_replace_by_twins(state, false)), 0).state
    elif extreme.any():
        state = _iterate(sample, Attempt(state), LAST_STEPS).state
    return _finish(sample, state)


def refine(
    state: State, rows: Array, starts: Flags, settings: Settings, seed: int, steps: int, tol: float
) -> Attempt:
    """Iterate on all the rows, from `state` and, with `init="auto"`, from fresh candidates too."""
    sample = Sample(rows, starts, settings)
    states = [state._replace(ties=sample.ties)]
    if settings.init == "auto" and np.array_equal(sample.modelled, state.modelled):
        spot = {name: getattr(state, name) for name in ("spot", "spot_votes", "spotted")}
        states += [candidate._replace(**spot) for candidate in sample.candidates(seed)]
    best = _best_of(sample, states, steps, tol, cautious=False)
    return best._replace(state=_finish(sample, best.state))


def _iterate(
    sample: Sample, start: Attempt, max_steps: int, tol: float = TOLERANCE, cautious: bool = True
) -> Attempt:
    """Carry on up to `max_steps` in all. With 0 the state only gets its sums over the rows."""
    if start.converged:
        return start
    steps = max_steps - start.n_steps
    changes, score, n_steps, converged = engine.iterate(
        start.state, sample.settings, sample.rows, sample.starts, steps, tol, cautious
    )
    return Attempt(start.state._replace(**changes), score, start.n_steps + n_steps, converged)


def _best_of(
    sample: Sample,
    states: list[State],
    max_steps: int,
    tol: float = TOLERANCE,
    cautious: bool = True,
) -> Attempt:
    """Iterate the candidates; return the best, preferring those without a false state."""

    def ranked(start: Attempt, steps: int) -> tuple[tuple[bool, float], Attempt]:
        attempt = _iterate(sample, start, steps, tol, cautious)
        fleeting = _fleeting(attempt.state)
        # Any sample splits into a mixture that gains a little, and that is not a regime.
        handicap = (2.0 + len(sample.scale)) / len(sample.scores) * (cautious and fleeting.any())
        false = bool(_false_states(sample, attempt.state, fleeting).any())
        return (false, handicap - attempt.score), attempt

    trials = [ranked(Attempt(state), min(TRIAL_STEPS, max_steps)) for state in states]
    finished: list[tuple[tuple[bool, float], Attempt]] = []
    for _, trial in sorted(trials, key=lambda pair: pair[0])[:MOST_FINALISTS]:
        sound = [attempt.score for (false, _), attempt in finished if not false]
        enough = len(sound) >= max(FINALISTS, sample.settings.n_states)
        if sound and (enough or trial.score < max(sound) - REACH):
            break
        finished.append(ranked(trial, max_steps))
    return min(finished, key=lambda pair: pair[0])[1]


def _fleeting(state: State) -> np.ndarray:
    """The states that last hardly longer than independent draws would."""
    share = state.occupation / state.occupation.sum()
    return np.diag(state.jumps) <= (share + 0.25 * (1 - share)) * state.occupation


def _false_states(sample: Sample, state: State, fleeting: np.ndarray) -> np.ndarray:
    """The states that sit on a handful of rows, on one repeated value, or on outliers."""
    thin = (state.support < 2.5) & (len(state.support) > 1)
    if len(fleeting) == 1 or not fleeting.any():
        return thin
    spread = variances(state.covariances)[:, sample.modelled]
    floor = np.maximum(
        sample.settings.reg_covar * state.floor[sample.modelled],
        spread.max(axis=0) * [engine.tie_floor_share(r) for r in sample.ties[2, sample.modelled]],
    )
    collapsed = (spread <= 2 * floor).any(axis=1)
    rare = state.occupation < engine.LARGEST_OUTLIER_SHARE * state.occupation.sum()
    return thin | (fleeting & (collapsed | (sample.settings.robust & rare)))


def _replace_by_twins(state: State, false: np.ndarray) -> State:
    """Make the false states near copies of the commonest true one; the stream can part them."""
    n = len(false)
    parent = np.argmax(np.where(false, -1.0, state.occupation))
    means, covariances = state.means.copy(), state.covariances.copy()
    # With few states left the rest say little, and the rows as a whole are the safer parent.
    whole = np.count_nonzero(~false) < 2
    family = false | whole | (np.arange(n) == parent)
    means[family] = state.reference_mean if whole else means[parent]
    covariance = state.reference_covariance if whole else covariances[parent]
    covariances[family] = np.geomspace(0.9, 1 / 0.9, family.sum())[:, None, None] * covariance
    return state._replace(
        means=means, covariances=covariances, transmat=persistent(n, 0.95), startprob=np.ones(n) / n
    )


def _finish(sample: Sample, state: State) -> State:
    """Put the states in order, and make the sums those of a stream that has got this far."""
    settings = sample.settings
    if settings.order_by == "variance":
        keys = variances(state.covariances) / state.floor
    else:
        keys = state.means / np.sqrt(state.floor)
    order = np.argsort(keys.sum(axis=1), kind="stable")
    pairs = np.ix_(order, order)
    n_rows = len(sample.rows)
    kept = 1.0
    if 0 < settings.half_life < np.inf:
        exponent = np.log(2) * n_rows / settings.half_life
        kept = float(-np.expm1(-exponent) / exponent)
    state = state._replace(
        means=state.means[order],
        covariances=state.covariances[order],
        transmat=np.ascontiguousarray(state.transmat[pairs]),
        startprob=state.startprob[order],
        occupation=kept * state.occupation[order],
        jumps=np.ascontiguousarray(kept * state.jumps[pairs]),
        support=kept * state.support[order],
        drift=np.zeros_like(state.drift),
        drift_weight=np.zeros_like(state.drift_weight),
        idle=np.zeros_like(state.idle),
        n_rows=float(n_rows),
        probation=3.0 * settings.init_size * (settings.init != "given"),
        outlier_rows=kept * state.outlier_rows,
        observed_rows=kept * state.observed_rows,
        spot_votes=kept * state.spot_votes,
        spotted=state.spotted and not settings.hard,
    )
    proba = engine.scan(state, settings, sample.rows, sample.starts, state.startprob, {})[0]
    return state._replace(proba=proba)
