"""Evaluation without look-ahead, for a model that keeps learning."""

from .._estimators.walk_result import WalkForwardResult
from ._scoring import walk_forward_score
from ._walk import walk_forward

__all__ = ["WalkForwardResult", "walk_forward", "walk_forward_score"]
