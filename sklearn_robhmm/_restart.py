"""Fitting stored rows from scratch: the warm-up's restarts, and the refinement in `fit`."""

import copy
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ._candidates import candidate_labels, isolated_extremes, whiten
from ._core import engine
from ._mixture import first_m_step, mixture_weights
from ._moments import LARGEST_SCALE, centre_and_scale, robust_moments, standardise
from ._settings import Settings
from ._state import Array, Flags, State, new_state, variances

# Every candidate gets a short trial. Those still within reach of the best go on to converge.
TRIAL_STEPS, MAX_STEPS, LAST_STEPS, TOLERANCE = 12, 150, 5, 1e-5
FINALISTS, MOST_FINALISTS, REACH = 2, 6, 0.05
# Starting from many outliers and coming down keeps those near a state's edge out of it.
FIRST_OUTLIER_SHARE = 0.1


class Attempt(NamedTuple):
    state: State
    score: float = -np.inf
    n_steps: int = 0
    converged: bool = False


class Sample:
    """Stored rows with their robust standardisation, and the states that can be made from them."""

    def __init__(self, rows: Array, starts: Flags, settings: Settings) -> None:
        self.rows, self.starts, self.settings = rows, starts, settings
        self.centre, self.scale = centre_and_scale(rows)
        self.modelled, self.ties = _inspect_columns(rows)
        scores = standardise(rows, self.centre, self.scale, 1e6)[:, self.modelled]
        self.observed = np.flatnonzero(~np.isnan(scores).all(axis=1))
        self.scores = scores[self.observed]
        self.overall = robust_moments(self.scores)
        self.whitened, self.sizes = whiten(self.scores, *self.overall)

    def make_state(self, moments: list[tuple[Array, Array]], transmat: Array) -> State:
        """A state from moments of the scores. The mean row of `transmat` must be stationary."""
        n, d = len(moments), len(self.scale)
        means, covariances = np.zeros((n + 1, d)), np.zeros((n + 1, d, d))
        block = np.ix_(self.modelled, self.modelled)
        for i, (mean, covariance) in enumerate([*moments, self.overall]):
            means[i, self.modelled], covariances[i][block] = mean, (covariance + covariance.T) / 2
        diagonal = np.arange(d)
        covariances[:, diagonal, diagonal] *= 1 + 1e-9
        covariances[:, diagonal, diagonal] += self.settings.reg_covar
        means = self.centre + means * self.scale
        covariances *= np.outer(self.scale, self.scale)
        return new_state(means[:n], covariances[:n], transmat, transmat.mean(axis=0))._replace(
            floor=self.scale**2,
            modelled=self.modelled.astype(np.uint8),
            reference_mean=means[n],
            reference_covariance=covariances[n],
            ties=self.ties,
            outlier_rows=FIRST_OUTLIER_SHARE * len(self.scores),
            observed_rows=float(len(self.scores)),
        )

    def candidates(self, seed: int) -> list[State]:
        n = self.settings.n_states
        states = []
        rng = np.random.default_rng(seed)
        for labels, stay in candidate_labels(self.scores, self.whitened, self.sizes, n, rng):
            groups = [self.scores[labels == i] for i in range(n)]
            moments = [robust_moments(rows) if len(rows) > 1 else self.overall for rows in groups]
            states.append(self.make_state(moments, _persistent(n, stay)))
        return states

    def mixture(self, seed: int) -> State:
        n, robust = self.settings.n_states, self.settings.robust
        scores = self.scores if len(self.scores) > n else np.tile(self.scores, (n + 1, 1))
        weights = mixture_weights(scores, n, robust, seed)
        moments = [first_m_step(scores, column, robust) for column in weights.T]
        return self.make_state(moments, np.tile(weights.mean(axis=0), (n, 1)))

    def neutral(self) -> State:
        """Nearly equal states, for rows that show no regimes. The stream can part them later."""
        n = self.settings.n_states
        mean, covariance = self.overall
        moments = [(mean, factor * covariance) for factor in np.geomspace(0.9, 1 / 0.9, n)]
        return self.make_state(moments, _persistent(n, 0.95))

    def without(self, hidden: np.ndarray) -> "Sample":
        """A view for iterating, in which some of the observed rows are missing."""
        sample = copy.copy(self)
        sample.rows = self.rows.copy()
        sample.rows[self.observed[hidden]] = np.nan
        return sample

    def spot(self, outliers: np.ndarray) -> dict[str, Any]:
        """The fields of a state for the place where most of these observed rows lie, if any."""
        points = self.whitened[outliers]
        if not len(points):
            return {}
        distances = np.square(points - np.median(points, axis=0)).sum(axis=1)
        near = distances < engine.spot_radius(points.shape[1])
        votes = float(2 * near.sum() - len(near))
        if votes <= 0:
            return {}
        spot = np.zeros(len(self.scale))
        spot[self.modelled] = np.nan_to_num(self.scores[outliers][near]).mean(axis=0)
        return {
            "spot": self.centre + self.scale * spot,
            "spot_votes": votes,
            "spotted": engine.spot_is_elected(votes, len(self.scores)),
        }

    def iterate(self, start: Attempt, max_steps: int, tol: float, cautious: bool) -> Attempt:
        if start.converged:
            return start
        changes, score, n_steps, converged = engine.iterate(
            start.state,
            self.settings,
            self.rows,
            self.starts,
            max_steps - start.n_steps,
            tol,
            cautious,
        )
        return Attempt(start.state._replace(**changes), score, start.n_steps + n_steps, converged)

    def as_it_is(self, state: State) -> Attempt:
        """The state with its sums over the rows, and its parameters unchanged."""
        return self.iterate(Attempt(state), 0, 0.0, False)

    def best_of(self, states: list[State], max_steps: int, tol: float, cautious: bool) -> Attempt:
        """Iterate the candidates; return the best, preferring those without a false state."""

        def ranked(start: Attempt, steps: int) -> tuple[bool, float, Attempt]:
            attempt = self.iterate(start, steps, tol, cautious)
            fleeting = _fleeting(attempt.state)
            # Any sample splits into a mixture that gains a little, and that is not a regime.
            handicap = (2.0 + len(self.scale)) / len(self.scores) * (cautious and fleeting.any())
            return self.has_false_state(attempt.state, fleeting), handicap - attempt.score, attempt

        rank = itemgetter(0, 1)
        trials = [ranked(Attempt(state), min(TRIAL_STEPS, max_steps)) for state in states]
        finished: list[tuple[bool, float, Attempt]] = []
        for *_, trial in sorted(trials, key=rank):
            sound = [attempt.score for false, _, attempt in finished if not false]
            enough = len(sound) >= max(FINALISTS, self.settings.n_states)
            if len(finished) == MOST_FINALISTS:
                break
            if sound and (enough or trial.score < max(sound) - REACH):
                break
            finished.append(ranked(trial, max_steps))
        return min(finished, key=rank)[2]

    def has_false_state(self, state: State, fleeting: np.ndarray) -> bool:
        """Whether a state sits on a handful of rows, on one repeated value, or on outliers."""
        if len(state.means) == 1:
            return False
        if state.support.min() < 2.5 or not fleeting.any():
            return bool(state.support.min() < 2.5)
        share = state.occupation / state.occupation.sum()
        spread = variances(state.covariances)[:, self.modelled]
        floor = np.maximum(
            self.settings.reg_covar * state.floor[self.modelled],
            spread.max(axis=0) * [engine.tie_floor_share(r) for r in self.ties[2, self.modelled]],
        )
        collapsed = (spread <= 2 * floor).any(axis=1)
        outlying = self.settings.robust & (share < engine.LARGEST_OUTLIER_SHARE)
        return bool(np.any(fleeting & (collapsed | outlying)))

    def finish(self, state: State) -> State:
        """Put the states in order, and make the sums those of a stream that has got this far."""
        settings = self.settings
        if settings.order_by == "variance":
            keys = variances(state.covariances) / state.floor
        else:
            keys = state.means / np.sqrt(state.floor)
        order = np.argsort(keys.sum(axis=1), kind="stable")
        pairs = np.ix_(order, order)
        n_rows = len(self.rows)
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
            outlier_rows=kept * state.outlier_rows,
            observed_rows=kept * state.observed_rows,
            spot_votes=kept * state.spot_votes,
        )
        proba = engine.scan(state, settings, self.rows, self.starts, state.startprob, {})[0]
        return state._replace(proba=proba)


def restart(rows: Array, starts: Flags, settings: Settings, seed: int) -> State:
    """The state that these rows alone give."""
    sample = Sample(rows, starts, settings)
    if settings.init == "mixture":
        return sample.finish(sample.as_it_is(sample.mixture(seed)).state)
    candidates = sample.candidates(seed)
    # With hardly more rows than features there is nothing to converge to, and steps are dear.
    steps = MAX_STEPS if len(sample.scores) > 2 * sample.scores.shape[1] else LAST_STEPS
    if settings.clip_level == 1:
        return sample.finish(sample.best_of(candidates, steps, TOLERANCE, cautious=True).state)
    # Outliers on one side fit a widened state better than they fit the outlier law, so the
    # candidates compete without the isolated extremes, and only the winner sees them.
    extreme = isolated_extremes(sample.sizes, sample.scores.shape[1])
    spot = sample.spot(extreme)
    candidates = [state._replace(**spot) for state in candidates]
    state = sample.without(extreme).best_of(candidates, steps, TOLERANCE, cautious=True).state
    if sample.has_false_state(state, _fleeting(state)):
        state = sample.as_it_is(sample.neutral()._replace(**spot)).state
    elif extreme.any():
        state = state._replace(outlier_rows=state.outlier_rows + float(extreme.sum()))
        state = sample.iterate(Attempt(state), LAST_STEPS, TOLERANCE, cautious=True).state
    return sample.finish(state)


def refine(
    state: State, rows: Array, starts: Flags, settings: Settings, seed: int, steps: int, tol: float
) -> Attempt:
    """Iterate on all the rows, from `state` and, with `init="auto"`, from fresh candidates too."""
    sample = Sample(rows, starts, settings)
    states = [state._replace(ties=sample.ties)]
    if settings.init == "auto" and np.array_equal(sample.modelled, state.modelled):
        spot = {name: getattr(state, name) for name in ("spot", "spot_votes", "spotted")}
        states += [candidate._replace(**spot) for candidate in sample.candidates(seed)]
    best = sample.best_of(states, steps, tol, cautious=False)
    return best._replace(state=sample.finish(best.state))


def _fleeting(state: State) -> np.ndarray:
    """The states that last hardly longer than independent draws would."""
    share = state.occupation / state.occupation.sum()
    return np.diag(state.jumps) <= (share + 0.25 * (1 - share)) * state.occupation


def _persistent(n_states: int, stay: float) -> Array:
    if n_states == 1:
        return np.ones((1, 1))
    return np.where(np.eye(n_states, dtype=bool), stay, (1 - stay) / (n_states - 1))


def _inspect_columns(rows: Array) -> tuple[np.ndarray, Array]:
    """Which columns vary enough to be modelled, and the `ties` field of a state."""
    d = rows.shape[1]
    counts, changes, ties = np.zeros(d), np.zeros(d), np.zeros((4, d))
    for column, values in enumerate(rows.T):
        values = values[~np.isnan(values)]
        if len(values):
            counts[column] = len(values)
            moves = np.abs(np.diff(values.clip(-LARGEST_SCALE, LARGEST_SCALE)))
            moves = np.sort(moves[moves > 0])
            changes[column] = len(moves)
            move = moves[len(moves) // 2] if len(moves) else 0.0
            ties[:, column] = values[-1], 0.0, 1 - (len(moves) + 1) / len(values), move
    modelled = changes >= max(1, min(10, changes.max() / 4))
    return (modelled if modelled.any() else counts > 0), ties
