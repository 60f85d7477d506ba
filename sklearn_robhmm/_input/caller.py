"""Giving a warning at the user's own line."""

import sys
import warnings
from types import FrameType

# Pipelines, searches and `set_output` put any number of their own frames above ours.
_LIBRARIES = frozenset({"sklearn_robhmm", "sklearn", "skfolio", "joblib"})


def warn(warning: Warning) -> None:
    """Warn at the nearest line that is outside this package and the libraries that call it."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
