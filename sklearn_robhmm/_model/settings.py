"""An estimator's parameters, in the form that the plain functions and the core read."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm, qmc

from ..stats import influence_constants
from .records import Array

# The p of the automatic decay (1 - k/n)**p; docs/benchmarks.rst shows how it was chosen.
AUTO_POWER = 1.5
MAX_FEATURES = 1000


class Settings(NamedTuple):
    n_states: int
    batch_size: int
    half_life: float  # infinite for a memory that is unlimited or automatic
    auto_power: float  # 0 unless the memory is automatic
    init: str  # "auto", "mixture" or "given"
    init_size: int
    order_by: str
    reg_covar: float
    robust: bool
    clip_level: float
    hard: bool
    influence: Array  # (d + 1, 4): A1, A2, c and b, by number of observed cells
    nodes: Array  # (m, d) standard normal points that calibrate hard clipping
    node_weights: Array  # (m,)


def make_settings(params: dict[str, Any], n_features: int) -> Settings:
    """Translate valid parameters; those of the robust estimator are optional."""
    half_life, init = params["half_life"], params["init"]
    hard = params.get("clip_method") == "hard"
    nodes, node_weights = _normal_nodes(n_features) if hard else (np.empty((0, 0)), np.empty(0))
    return Settings(
        n_states=int(params["n_components"]),
        batch_size=int(params["batch_size"]),
        half_life=np.inf if half_life in ("auto", None) else float(half_life),
        auto_power=AUTO_POWER if half_life == "auto" else 0.0,
        init=init if isinstance(init, str) else "given",
        init_size=int(params["init_size"]),
        order_by=params["order_by"],
        # With no floor at all, a constant column would give a singular covariance.
        reg_covar=max(float(params["reg_covar"]), 1e-20),
        robust="max_influence" in params,
        clip_level=float(params.get("clip_level", 1.0)),
        hard=hard,
        influence=influence_table(params.get("max_influence", np.inf), n_features),
        nodes=nodes,
        node_weights=node_weights,
    )


def chunk_rows(settings: Settings, learning: bool = False) -> int:
    """How many rows the core gets at once: about a tenth of a second's work, and a few MB."""
    n, d = settings.n_states, len(settings.influence) - 1
    work = n * (n + d * d)
    if learning:
        work += n * (n * n + d**3 + len(settings.nodes) * (30 + d * d)) // settings.batch_size
    return max(min(2**25 // work, 2**16 // d), 1)


@lru_cache(maxsize=32)
def influence_table(max_influence: Any, n_features: int) -> Array:
    rows = [influence_constants(max_influence, k) for k in range(1, n_features + 1)]
    return np.array([(0.0, 0.0, 0.0, 0.0), *rows])


@lru_cache(maxsize=8)
def _normal_nodes(n_features: int) -> tuple[Array, Array]:
    if n_features == 1:
        grid = np.linspace(-6.0, 6.0, 601)
        return grid[:, None].copy(), norm.pdf(grid) / norm.pdf(grid).sum()
    # The seed is fixed because these points stand for an integral, not for a sample.
    uniform = qmc.Sobol(n_features, seed=0).random_base2(9)
    nodes = norm.ppf(uniform.clip(1e-10, 1 - 1e-10))
    return np.ascontiguousarray(nodes), np.full(len(nodes), 1 / len(nodes))
