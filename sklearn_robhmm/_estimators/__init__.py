"""The scikit-learn interface: the classes and their methods, with no loops over rows."""

from .base import BaseElliottHMM
from .classical import ElliottHMM
from .robust import RobustElliottHMM

__all__ = ["BaseElliottHMM", "ElliottHMM", "RobustElliottHMM"]
