"""Robust statistics for weighted Gaussian samples, as plain functions of arrays."""

from sklearn_robhmm.stats._influence import (
    InfluenceConstants,
    bounded_influence,
    influence_constants,
    mbre_influence,
)
from sklearn_robhmm.stats._mcd import MCDResult, weighted_mcd
from sklearn_robhmm.stats._median import (
    breakdown_point,
    mad_consistency_factor,
    weighted_mad,
    weighted_median,
)
from sklearn_robhmm.stats._minimax import (
    minimax_so_height,
    minimax_so_reconstruction,
    minimax_so_risk,
)

__all__ = [
    "InfluenceConstants",
    "MCDResult",
    "bounded_influence",
    "breakdown_point",
    "influence_constants",
    "mad_consistency_factor",
    "mbre_influence",
    "minimax_so_height",
    "minimax_so_reconstruction",
    "minimax_so_risk",
    "weighted_mad",
    "weighted_mcd",
    "weighted_median",
]
