"""Drawing rows from a model, without its outliers."""

from typing import Any

import numpy as np

from .._core import engine
from .._model.blank import blank_position
from .._model.records import Array, Position, State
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
    rows, states = make_regimes(
        len(regressors),
        means=parameters.means * plain,
        covariances=parameters.covariances,
        transmat=parameters.transmat,
        startprob=parameters.startprob,
        df=1 / parameters.tail if parameters.tail else None,
        random_state=random_state,
    )
    if plain:
        return rows, states
    rows = np.hstack([rows, regressors])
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
    rows = np.concatenate([noise, np.broadcast_to(regressors, (n_paths, horizon, k))], axis=2)
    scales = engine.simulate(state, settings, rows.reshape(-1, d + k), states, position, horizon)
    return rows[:, :, :d], states, scales.reshape(noise.shape)
