"""Turning what users pass into rows of numbers, or into an error that says what to do."""

import re
import sys
import warnings
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._learning.moments import LARGEST_SCALE
from .._model.records import Array
from .._model.settings import MAX_FEATURES
from ..exceptions import SeriesWarning

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ]*\d,\d+\s*%?\s*")


def as_table(X: Any) -> Any:
    """A Series as a frame of one column; anything else as it is."""
    if hasattr(X, "to_frame") and len(getattr(X, "shape", ())) == 1:
        return X.to_frame() if X.name != "" else X.to_numpy()[:, None]
    return X


def as_rows(X: Any, estimator: Any) -> np.ndarray:
    """A 2-D numeric array, not copied and not converted if `X` is one already."""
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind == "f" and X.size:
        rows = X
    else:
        if hasattr(X, "columns"):
            X = _frame_values(X)
        elif isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(np.float64), np.nan)
        elif isinstance(X, list | tuple | np.ndarray):
            X = _array_values(np.asanyarray(X))
        rows = check_array(X, ensure_all_finite=False, estimator=estimator, input_name="X")
    if rows.shape[1] > MAX_FEATURES:
        raise ValueError(
            f"X has {rows.shape[1]} features, and the limit is {MAX_FEATURES}. Rows must be time "
            "steps: transpose X if they are not, or reduce the features, for example with PCA."
        )
    return rows


def _array_values(X: np.ndarray) -> np.ndarray:
    if X.ndim == 1 and X.size:
        raise ValueError(
            f"Expected a 2D array, got a 1D array of length {len(X)}. Reshape your data with "
            "X.reshape(-1, 1) if it is one series, or X.reshape(1, -1) if it is one row."
        )
    if X.ndim == 2 and X.dtype.kind in "OSUMm":
        for column, values in enumerate(X.T):
            _refuse_text_and_dates(column, values)
        return np.column_stack([_object_values(values) for values in X.T]) if X.size else X
    return X


def _object_values(values: np.ndarray) -> Array:
    return np.array([np.nan if _is_missing(v) else v for v in values], dtype=np.float64)


def _is_missing(value: Any) -> bool:
    return value is None or value is getattr(sys.modules.get("pandas"), "NA", None)


def _frame_values(frame: Any) -> np.ndarray:
    if hasattr(frame, "iloc"):
        _check_time_order(frame.index)
        if all(dtype.kind in "fiub" for dtype in frame.dtypes):
            plain = all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
            values = frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan)
            return values.astype(np.float64) if values.dtype == object else values
        columns = [(name, column.to_numpy()) for name, column in frame.items()]
    else:
        names = getattr(frame, "column_names", frame.columns)
        columns = [(name, frame[name].to_numpy()) for name in names]
    for name, values in columns:
        _refuse_text_and_dates(name, values)
    converted = [_object_values(v) if v.dtype == object else v for _, v in columns]
    return np.column_stack(converted) if converted else np.empty((0, 0))


def _refuse_text_and_dates(name: Any, values: np.ndarray) -> None:
    if values.dtype.kind not in "OSUMm":
        return
    odd = [v for v in values if not (isinstance(v, Real | Decimal | np.bool_) or _is_missing(v))]
    dated = odd and any(hasattr(odd[0], method) for method in ("strftime", "total_seconds"))
    if values.dtype.kind in "Mm" or dated:
        raise ValueError(
            f"Column {name!r} of X holds dates or times. Move it to the index (set_index) or "
            "drop it; the rows only need to be in time order."
        )
    text = [str(value) for value in odd if isinstance(value, str | bytes)]
    commas = [value for value in text if _DECIMAL_COMMA.fullmatch(value)]
    if commas:
        raise ValueError(
            f"Column {name!r} of X holds numbers as text, such as {commas[0]!r}. If the comma is "
            "a decimal comma, read the file with decimal=','; if it groups digits, with "
            "thousands=','."
        )
    if text:
        example = next((value for value in text if not _parses(value)), text[0])
        raise ValueError(
            f"Column {name!r} of X holds text (strings), such as {example!r}. Drop it, move it "
            "to the index if it holds dates, or convert it to numbers, with NaN where a value "
            "is missing."
        )


def _parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _check_time_order(index: Any) -> None:
    is_time = index.dtype.kind == "M" or hasattr(index, "to_timestamp")
    if is_time and not index.dropna().is_monotonic_increasing:
        warnings.warn(
            "The datetime index of X runs backwards, at least in part, but rows are taken in the "
            "order given, oldest first. Use X.sort_index().",
            SeriesWarning,
            stacklevel=6,
        )


def check_values(rows: np.ndarray, names: Any, squared: bool) -> None:
    """Refuse infinity and, if the values are going to be `squared`, what would overflow then."""
    if rows.dtype.kind != "f":
        return
    squared = squared and rows.itemsize > 4
    step = max(2**16 // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        if rows.itemsize > 8:
            with np.errstate(over="ignore"):
                block = block.astype(np.float64)
        bad = np.abs(block) > LARGEST_SCALE if squared else np.isinf(block)
        if not np.count_nonzero(bad):
            continue
        row, column = np.argwhere(bad)[0]
        where = f"row {start + row}, column {column}"
        if names is not None:
            where += f" ({names[column]!r})"
        if np.isinf(block[row, column]):
            raise ValueError(
                f"X contains infinity at {where}, counting from 0. A return from a zero price is "
                "the usual cause. Replace it with NaN, which is treated as missing."
            )
        raise ValueError(
            f"X contains {block[row, column]:g} at {where}, counting from 0, which is too large "
            "for the classical update. Replace it with NaN, or use RobustElliottHMM."
        )
