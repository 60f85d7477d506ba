"""What `update` and `walk_forward` share: from a table that has been read to their result."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.filtering.outputs import OUTPUT_AXES
from .._inference.answers import Feed, answer_rows
from .._inference.changes import rows_taken
from .._inference.forecast import Mixtures
from .._inference.windows import Windows, answer_windows, window_sums
from .._input.arguments import check_levels
from .._input.columns import Layout
from .._input.memory_limits import allocate_outputs
from .._input.reading import Reading
from .._model.records import Array
from .._model.settings import Settings
from .drafts import DraftMixin
from .walk_result import AXES, WalkForwardResult, output_names

# The filter's outputs that hold each row's predictive distribution, in the order of `Mixtures`.
_MIXTURE_OUTPUTS = ("forecast_weights", "forecast_centres", "forecast_widths", "forecast_form")
# The walk's outputs that are computed from that distribution.
_FROM_MIXTURE = ("pit", "forecast_quantiles", "forecast_shortfall")


class Request(NamedTuple):
    """What the caller wants to know of each row."""

    names: tuple[str, ...]
    levels: Array | None
    horizon: int


class _Plan(NamedTuple):
    """The shapes of the arrays that a walk fills. Finding them costs more than one row does."""

    shapes: dict[str, tuple[int, ...]]
    has_mixtures: bool  # whether outputs are then computed from each row's predictive distribution
    column_names: tuple[str, ...]


def check_request(quantiles: Any, outputs: Any, horizon: int = 1) -> Request:
    if quantiles is None and (outputs is None or type(outputs) is str):
        return _usual_request(outputs, horizon)
    levels = None if quantiles is None else check_levels(quantiles)
    return Request(output_names(outputs, levels is not None, horizon), levels, horizon)


@lru_cache(maxsize=64)
def _usual_request(outputs: str | None, horizon: int) -> Request:
    return Request(output_names(outputs, False, horizon), None, horizon)


def walk(
    draft: DraftMixin,
    reading: Reading,
    settings: Settings,
    request: Request,
    index: Any,
    known: Array | None = None,
    learn: bool = True,
) -> WalkForwardResult:
    """Answer for each row, and move the draft's stream past it. There may be no rows."""
    (names, levels, horizon), (layout, rows, first_rows, _) = request, reading
    before, n_rows, n_levels = draft._stream, len(rows), 0 if levels is None else len(levels)
    shapes, has_mixtures, column_names = _plan(
        names, horizon, n_levels, layout, n_rows, settings.n_states, settings.dynamic
    )
    if n_rows == 1:
        # Reading the limit of the memory costs more than the row does.
        out = {name: np.empty(shape) for name, shape in shapes.items()}
    else:
        out = allocate_outputs(shapes)
    realised = window_sums(rows[:, : settings.n_features], first_rows, horizon)
    feed, owner, stream = Feed(rows, first_rows, known, learn), type(draft).__name__, before
    if horizon > 1:
        windows = Windows(horizon, np.empty(0) if levels is None else levels, realised)
        stream = answer_windows(before, feed, settings, windows, out, owner)
    elif has_mixtures and n_rows:
        by_row = {name: out[name] for name in out if name not in _FROM_MIXTURE}
        stream = answer_rows(before, feed, settings, by_row, owner)
        _evaluate_mixtures(out, levels, realised)
    elif n_rows:
        stream = answer_rows(before, feed, settings, out, owner)
    order = out.get("order")
    if order is not None and before.model is None:
        order[np.isnan(order[:, 0])] = np.arange(settings.n_states)
    first_row = rows_taken(before)
    return WalkForwardResult(
        index,
        column_names,
        levels,
        layout,
        horizon,
        realised,
        None if order is None else order.astype(np.uint8),
        out.get("row_outlier_proba"),
        range(first_row, first_row + n_rows),
        draft._move_to(stream),
        **{name: out.get(name, realised) for name in names},
    )


@lru_cache(maxsize=64)
def _plan(
    names: tuple[str, ...],
    horizon: int,
    n_levels: int,
    layout: Layout,
    n_rows: int,
    n: int,
    dynamic: bool,
) -> _Plan:
    d = len(layout.modelled)
    sizes = {"n": n, "d": d, "c": 2 * n if dynamic else n, "2": 2}
    sizes |= {"q": n_levels, "f": n * (1 + 2 * d)}
    axes = {name: AXES[name] for name in names if name != "realised"}
    has_mixtures = horizon == 1 and any(name in _FROM_MIXTURE for name in names)
    if has_mixtures:
        axes |= {name: OUTPUT_AXES[name] for name in _MIXTURE_OUTPUTS}
    if "features" in names or any("n" in AXES[name] for name in names):
        axes["order"] = OUTPUT_AXES["order"]
    if "outlier_proba" in names:
        axes["row_outlier_proba"] = OUTPUT_AXES["row_outlier_proba"]
    shapes = {name: (n_rows, *(sizes[axis] for axis in axes[name])) for name in axes}
    return _Plan(shapes, has_mixtures, tuple(layout.modelled_names))


def _evaluate_mixtures(out: dict[str, Array], levels: Array | None, realised: Array) -> None:
    """Add the PIT, the quantiles and the shortfalls to `out`, from each row's mixture in it."""
    mixtures = Mixtures(*map(out.__getitem__, _MIXTURE_OUTPUTS))
    if "pit" in out:
        out["pit"] = mixtures.probabilities(realised)
    if levels is not None:
        out["forecast_quantiles"], out["forecast_shortfall"] = mixtures.quantiles(levels)
