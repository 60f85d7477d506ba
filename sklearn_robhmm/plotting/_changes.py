"""Marking where a lasting change began, and where the model adopted it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.changes import rows_taken
from .._input.tables import index_of
from ..model_selection import WalkForwardResult
from ..results import Change

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection


def changes_of_walk(result: Any) -> list[Change]:
    """The walk's changes, with rows counted from its own first one."""
    if not isinstance(result, WalkForwardResult):
        return []
    return _renumbered(result.changes, result._row_numbers())


def changes_of_estimator(estimator: Any, X: Any, n_rows: int) -> list[Change]:
    """The estimator's changes, with rows counted from the first of `X`, which ends its stream."""
    estimator, index = estimator._snapshot(), index_of(X)
    total, last = rows_taken(estimator._stream), estimator.last_index_
    # Row numbers may start again in every chunk, so they say nothing.
    labelled = index is not None and index.dtype.kind not in "iu" and last is not None
    if n_rows > total or (labelled and index[-1] != last):
        ending = f", up to {last}" if labelled else ""
        raise ValueError(
            f"changes=True needs X to be the latest rows that the model has taken in, which are "
            f"{total:,} in all{ending}. Pass those, or draw new rows with from_walk_forward and "
            "the result of update."
        )
    return _renumbered(estimator.changes_, range(total - n_rows, total))


def _renumbered(changes: list[Change], rows: range) -> list[Change]:
    def position(row: int) -> int:
        return (row - rows.start) // rows.step

    return [c._replace(start=position(c.start), adopted=position(c.adopted)) for c in changes]


def mark_changes(ax: Axes, times: np.ndarray, changes: Sequence[Change]) -> list[LineCollection]:
    """Draw lines of full height at the starts and at the adoptions that are in view, if any are."""
    from matplotlib.collections import LineCollection
    from matplotlib.dates import date2num

    x = date2num(times) if times.dtype.kind == "M" else times
    starts = [change.start for change in changes if 0 <= change.start < len(x)]
    # A change that the last row brought about is first in force on a row that is not drawn.
    adoptions = [min(c.adopted, len(x) - 1) for c in changes if 0 <= c.adopted <= len(x)]
    marks = []
    for rows, label, style in ((starts, "Change began", ":"), (adoptions, "Adopted", "--")):
        if rows:
            lines = LineCollection(
                [[(x[row], 0), (x[row], 1)] for row in rows],
                transform=ax.get_xaxis_transform(),
                colors=ax.yaxis.label.get_color(),
                linestyles=style,
                linewidths=1.0,
                label=label,
            )
            ax.add_collection(lines, autolim=False)
            marks.append(lines)
    return marks
