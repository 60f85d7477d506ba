"""Choosing the vertical range, so that a few gross values do not flatten the rest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import median_filter

from .._model.records import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# In upper quartiles of the distance from the median: about 14 standard deviations of normal data.
_FENCE = 12.0
# Large values that fill half of so many rows are a regime, and stay in view.
_LASTING_ROWS = 21
# Each of the two margins under a positive series takes it down to no less than this share.
_LEAST_SHARE = 0.8


def view_limits(values: Array, ordinary: np.ndarray | None = None) -> tuple[float, float]:
    """The range of the values that are not gross, as judged from the `ordinary` rows."""
    finite = np.isfinite(values)
    if not finite.any():
        return 0.0, 0.0
    if ordinary is None or not (finite & ordinary).any():
        ordinary = finite
    centre = np.median(values[finite & ordinary])
    distances = np.abs(values[finite & ordinary] - centre)
    # Without the ties, or stale prices would leave no spread at all.
    fence = _FENCE * np.quantile(distances[distances > 0], 0.75) if distances.any() else 0.0
    if len(distances) >= _LASTING_ROWS:
        fence = max(fence, 3 * median_filter(distances, _LASTING_ROWS, mode="mirror").max())
    inside = values[finite & (np.abs(values - centre) <= fence)]
    return float(inside.min()), float(inside.max())


def set_view(ax: Axes, low: float, high: float) -> tuple[float, float]:
    """Show this range with a margin, and return the heights at which to pin values beyond it."""
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    ax.set_ylim(low - 2 * margin, high + 2 * margin)
    return low - margin, high + margin


def fit_view(ax: Axes, values: Array, ordinary: np.ndarray) -> tuple[float, float]:
    """Set the view for a series that may be a price, and return the pins as `set_view` does.

    The view of a positive series stays positive, so that the axis can be made logarithmic later.
    """
    if ax.get_yscale() == "log" and (values > 0).any():
        logs = np.log(np.where(values > 0, values, np.nan))
        low, high = view_limits(logs, ordinary)
        margin = 0.05 * ((high - low) or 1.0)
        ax.set_ylim(np.exp(low - 2 * margin), np.exp(high + 2 * margin))
        return np.exp(low - margin), np.exp(high + margin)
    low, high = view_limits(values, ordinary)
    pins = set_view(ax, low, high)
    if low <= 0 or ax.get_ylim()[0] >= _LEAST_SHARE**2 * low:
        return pins
    ax.set_ylim(bottom=_LEAST_SHARE**2 * low)
    return _LEAST_SHARE * low, pins[1]


def mark_off_scale(
    ax: Axes, times: np.ndarray, values: Array, pins: tuple[float, float], **style: Any
) -> list[Line2D]:
    """Triangles that point to the values below and above the view, if there are any."""
    sides = ((values < pins[0], pins[0], "v"), (values > pins[1], pins[1], "^"))
    return [
        ax.plot(times[rows], np.full(rows.sum(), pin), marker, markersize=4.5, **style)[0]
        for rows, pin, marker in sides
        if rows.any()
    ]
