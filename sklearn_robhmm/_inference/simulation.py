"""Drawing rows from a model, without its outliers."""

from typing import Any

import numpy as np
from scipy.special import poch
from sklearn.utils import check_random_state

from .._core import engine
from .._model.blank import blank_position
from .._model.records import Array, Parameters, Position, State
from .._model.settings import Settings
from ..datasets import make_regimes

# Paths behind a forecast that has no closed form: a 1% quantile then has an error of about 1%.
# There are fewer, down to the second number, where they would hold more cells than the third.
PATHS, FEWEST_PATHS, MOST_CELLS = 50_000, 500, 20_000_000


def sample(
    state: State, settings: Settings, regressors: Array, random_state: Any
) -> tuple[Array, np.ndarray]:
    """One sequence from its start, with a row for each row of `regressors`."""
    parameters, d = state.parameters, settings.n_features
    plain = not parameters.coef.size and state.volatility is None
    rng = check_random_state(random_state)
    rows, states = make_regimes(
        len(regressors),
        means=parameters.means * plain,
        covariances=parameters.covariances,
        transmat=parameters.transmat,
        startprob=parameters.startprob,
        df=1 / parameters.tail if parameters.tail else None,
        random_state=rng,
    )
    if plain:
        return rows, states
    rows = np.hstack([_skewed(rows, states, parameters, rng), regressors])
    start = blank_position(
        parameters.startprob, state.columns.centre[:d], len(state.position.lagged)
    )
    engine.simulate(state, settings, rows, states, start, len(rows))
    return np.ascontiguousarray(rows[:, :d]), states


def paths(
    state: State, settings: Settings, position: Position, first: Array, regressors: Array, seed: int
) -> tuple[Array, np.ndarray, Array]:
    """Rows, states and local scales, by path and step. The first state has the law `first`."""
    parameters, (horizon, k), d = state.parameters, regressors.shape, settings.n_features
    n_paths = int(np.clip(MOST_CELLS // (horizon * (d + k)), FEWEST_PATHS, PATHS))
    rng = np.random.default_rng(seed)
    states, laws = np.empty((n_paths, horizon), dtype=np.intp), first[None]
    for step in range(horizon):
        edges = laws.cumsum(axis=1)
        states[:, step] = (rng.random((n_paths, 1)) * edges[:, -1:] >= edges[:, :-1]).sum(axis=1)
        laws = parameters.transmat[states[:, step]]
    noise = rng.standard_normal((n_paths, horizon, d))
    if parameters.tail:
        noise /= np.sqrt(
            parameters.tail * rng.chisquare(1 / parameters.tail, (n_paths, horizon, 1))
        )
    for i, root in enumerate(np.linalg.cholesky(parameters.shapes)):
        noise[states == i] = noise[states == i] @ root.T
    if not parameters.coef.size and state.volatility is None:
        return parameters.means[states] + noise, states, np.ones((1, 1, d))
    noise = _skewed(noise, states, parameters, rng)
    rows = np.concatenate([noise, np.broadcast_to(regressors, (n_paths, horizon, k))], axis=2)
    scales = engine.simulate(state, settings, rows.reshape(-1, d + k), states, position, horizon)
    return rows[:, :, :d], states, scales.reshape(noise.shape)


def _skewed(noise: Array, states: np.ndarray, parameters: Parameters, rng: Any) -> Array:
    """Hansen's law from symmetric noise of one feature, with the same mean and variance."""
    skew, tail = parameters.skew, parameters.tail
    if not skew:
        return noise
    peak = poch(0.5 / tail, 0.5) * np.sqrt(tail / np.pi) if tail else 1 / np.sqrt(2 * np.pi)
    shift = 4 * skew * peak / (1 - tail)
    sides = np.where(rng.random(noise.shape) < (1 + skew) / 2, 1 + skew, skew - 1)
    offsets = sides * np.abs(noise) - shift * np.sqrt(parameters.shapes[states, 0])
    return offsets / np.sqrt(1 + 3 * skew**2 - shift**2 * (1 - 2 * tail))
