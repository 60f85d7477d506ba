"""Online, outlier-robust hidden Markov models for regime detection."""

from ._estimators import ElliottHMM, RobustElliottHMM
from .filters import elliott_filters

__version__ = "0.1.0"

__all__ = ["ElliottHMM", "RobustElliottHMM", "elliott_filters"]
