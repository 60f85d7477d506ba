"""Reading what a display needs from estimators, tables and arrays."""

from collections.abc import Mapping
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.tables import as_rows, as_table
from .._model.records import Array

# Arrays of a walk-forward result whose last axis runs over the features.
_BY_FEATURE = ("forecast_mean", "forecast_quantiles", "means")


def check_estimator(estimator: Any) -> None:
    # A pipeline has predict_proba too, but would silently lose the outliers.
    if isinstance(estimator, type) or not hasattr(estimator, "diagnose"):
        raise TypeError(
            "estimator must be an instance of ElliottHMM or RobustElliottHMM, got "
            f"{type(estimator).__name__}. For a pipeline, pass its last step and the transformed "
            "X; for a search, its best_estimator_; for a walk_forward result, use "
            "from_walk_forward."
        )


def check_result(result: Any, X: Any, *needed: str) -> None:
    """Refuse all but a result of `walk_forward` with these arrays, on a table shaped like `X`."""
    if not isinstance(result, Mapping):
        raise TypeError(f"result must be what walk_forward returns, got {type(result).__name__}.")
    for name in needed:
        if result.get(name) is None:
            given = "quantiles, such as [0.01], and " if name.startswith("forecast_") else ""
            raise ValueError(
                f"result has no {name}. Call walk_forward with {given}either no outputs or "
                f"outputs that include {list(needed)}."
            )
    shape = _rows(X).shape
    widths = (result[name].shape[-1] for name in _BY_FEATURE if result.get(name) is not None)
    expected = len(result[needed[0]]), next(widths, shape[1])
    if shape != expected:
        raise ValueError(
            f"X has shape {shape}, but result is from a table of shape {expected}. Pass the X "
            "that walk_forward was given."
        )


def select_feature(X: Any, feature: int | str) -> tuple[int, Array, str | None]:
    """The position, values and name of one column."""
    table, rows = as_table(X), _rows(X)
    n_features = rows.shape[1]
    names = list(getattr(table, "column_names" if _is_arrow(table) else "columns", []))
    if isinstance(feature, str):
        if feature not in names:
            known = f"its columns are {names}" if names else "it has no column names"
            raise ValueError(f"feature={feature!r} is not a column of X: {known}.")
        position = names.index(feature)
    elif isinstance(feature, Integral) and not isinstance(feature, bool):
        if not -n_features <= feature < n_features:
            raise ValueError(f"feature={feature} is out of range: X has {n_features} column(s).")
        position = int(feature) % n_features
    else:
        raise TypeError(f"feature must be one column's position or name, got {feature!r}.")

    name = f"x{position}" if n_features > 1 else None
    if names and not isinstance(names[position], Integral):
        name = str(names[position])
    return position, rows[:, position].astype(np.float64), name


def index_of(X: Any) -> Any:
    return X.index if hasattr(X, "iloc") else None


def time_axis(index: Any, n_rows: int) -> tuple[np.ndarray, str]:
    """Positions and label of the x axis: row numbers, unless the index is in time order."""
    if index is not None:
        if len(index) != n_rows:
            raise ValueError(f"index has {len(index)} entries, but there are {n_rows} rows.")
        name = getattr(index, "name", None)
        if hasattr(index, "to_timestamp"):
            index = index.to_timestamp()
        if getattr(index, "tz", None) is not None:
            index = index.tz_localize(None)
        times = np.asarray(index)
        if times.dtype == object and all(type(time) is date for time in times):
            times = times.astype("datetime64[D]")
        usable = times.ndim == 1 and times.dtype.kind in "Miuf"
        if usable and np.all(times[1:] >= times[:-1]) and times[-1] > times[0]:
            return times, str(name or ("" if times.dtype.kind == "M" else "Index"))
    return np.arange(n_rows), "Row"


def check_shape(values: ArrayLike, name: str, **axes: int | None) -> Array:
    """`values` as floats, with one keyword per axis: its length, or None for any."""
    array = np.asarray(values, dtype=np.float64)
    fits = array.ndim == len(axes) and all(
        size in (None, actual) for size, actual in zip(axes.values(), array.shape, strict=True)
    )
    if not fits or not array.size:
        wanted = ", ".join(axis if size is None else str(size) for axis, size in axes.items())
        raise ValueError(f"{name} must have shape ({wanted}) and not be empty, got {array.shape}.")
    return array


def _is_arrow(table: Any) -> bool:
    return hasattr(type(table), "column_names")


def _rows(X: Any) -> np.ndarray:
    return as_rows(as_table(X), None)
