"""Axes, colours and legends: the one place that imports matplotlib."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.records import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.lines import Line2D


def get_axes(ax: Any, count: int) -> np.ndarray:
    """The given axes, or `count` new ones above each other."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("The displays need matplotlib: pip install matplotlib") from error

    if ax is None:
        import matplotlib.pyplot as plt

        size = (10, 2 + 1.5 * count)
        ax = plt.subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one per panel"
        got = f"{len(axes)} of type {type(axes[0]).__name__}" if len(axes) else "none"
        raise ValueError(f"ax must be {wanted}, as from plt.subplots({count}); got {got}.")
    return axes


def literally(text: str | None) -> dict[str, Any]:
    """The text properties with which users' words are not read as a formula or as TeX."""
    return {"parse_math": False, "usetex": False} if re.search(r"[$%&#_^~{}\\]", str(text)) else {}


def set_ylabel(ax: Axes, label: str | None) -> None:
    ax.set_ylabel(label or "", **literally(label))


def state_colors(n_states: int) -> list[Any]:
    """The style's colour cycle, or a colour map if states would have to share a colour."""
    import matplotlib as mpl

    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if n_states <= len(cycle):
        return cycle[:n_states]
    return list(mpl.colormaps["turbo"](np.linspace(0.05, 0.95, n_states)))


def row_edges(times: np.ndarray) -> Array:
    """Where each row's stretch of the x axis begins, and where the last one ends."""
    from matplotlib.dates import date2num

    x = date2num(times) if times.dtype.kind == "M" else times.astype(np.float64)
    if len(x) == 1:
        return x + np.array([-0.5, 0.5])
    padded = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
    return (padded[:-1] + padded[1:]) / 2


def draw_series(ax: Axes, times: np.ndarray, values: Array, **style: Any) -> Line2D:
    """A thin line, broken where values are missing."""
    observed = ~np.isnan(values)
    # A line needs two points, so a row between two missing ones gets a dot.
    alone = observed & ~np.r_[False, observed[:-1]] & ~np.r_[observed[1:], False]
    width = 0.4 if len(values) > 1000 else 0.8
    return ax.plot(
        times, values, linewidth=width, marker=".", markersize=2, markevery=alone, **style
    )[0]


def shade(ax: Axes, edges: Array, rows: np.ndarray, **style: Any) -> PolyCollection:
    """A band of full height over each run of True, all in one artist."""
    from matplotlib.collections import PolyCollection

    runs = edges[np.flatnonzero(np.diff(rows, prepend=False, append=False))].reshape(-1, 2)
    corners: Any = np.stack(np.broadcast_arrays(runs[:, [0, 0, 1, 1]], [0, 1, 1, 0]), axis=2)
    bands = PolyCollection(corners, transform=ax.get_xaxis_transform(), linewidth=0, **style)
    # Snapped to pixels, a band narrower than one would vanish.
    bands.set_snap(False)
    ax.add_collection(bands, autolim=False)
    return bands


def set_time_axis(axes: np.ndarray, times: np.ndarray, label: str) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    for ax in axes:
        ax.set_xlim(row_edges(times)[[0, -1]])
        if times.dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=9)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes[-1].set_xlabel(label, **literally(label))


def add_legend(ax: Axes, handles: list[Any], title: str | None = None) -> None:
    """A flat legend, in room made for it above the data."""
    columns = min(len(handles), 6)
    n_lines = -(-len(handles) // columns) + (title is not None)
    legend = ax.legend(
        handles=handles,
        title=title,
        loc="upper left",
        ncols=columns,
        alignment="left",
        fontsize="small",
        title_fontsize="small",
        columnspacing=1.0,
        handlelength=1.4,
        borderaxespad=0.3,
    )
    for text in (legend.get_title(), *legend.get_texts()):
        text.set(**literally(text.get_text()))
    for key in legend.get_lines():
        key.set_markersize(6)
    needed = (1.4 * n_lines + 0.9) * legend.get_texts()[0].get_fontproperties().get_size_in_points()
    share = min(needed / (72 * ax.bbox.height / ax.figure.dpi), 0.4)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))
