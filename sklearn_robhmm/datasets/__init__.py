"""Simulated regime-switching series, and outliers and errors to plant in any series."""

from ._planting import plant_errors, plant_outliers
from ._simulation import make_regimes

__all__ = ["make_regimes", "plant_errors", "plant_outliers"]
