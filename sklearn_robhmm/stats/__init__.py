"""Robust statistics for weighted Gaussian samples, as plain functions of arrays."""

from sklearn_robhmm.stats._influence import (
    InfluenceConstants,
    bounded_influence,
    influence_constants,
    mbre_influence,
)
from sklearn_robhmm.stats._median import (
    breakdown_point,
    mad_consistency_factor,
    weighted_mad,
    weighted_median,
)

__all__ = [
    "InfluenceConstants",
    "bounded_influence",
    "breakdown_point",
    "influence_constants",
    "mad_consistency_factor",
    "mbre_influence",
    "weighted_mad",
    "weighted_median",
]
