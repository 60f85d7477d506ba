"""Where the independent sequences in a table begin."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from .tables import is_missing


def sequence_starts(lengths: Any, n_rows: int) -> np.ndarray:
    """The first row of each sequence."""
    if lengths is None:
        return np.zeros(1, dtype=np.intp)
    values = np.asarray(lengths)
    if not _are_integers(values):
        raise ValueError(
            f"lengths must be a list of integers, one per sequence in X, got {lengths!r}."
        )
    if np.any(values < 1):
        raise ValueError(f"Each of lengths must be at least 1, got {values.min()}.")
    if values.sum(dtype=np.float64) != n_rows:
        raise ValueError(f"lengths sums to {values.sum()}, but must sum to X's {n_rows} rows.")
    return (np.cumsum(values) - values).astype(np.intp)


def _are_integers(values: np.ndarray) -> bool:
    numbers = values.ndim == 1 and values.dtype.kind in "iuf"
    return numbers and bool(np.all(values == np.floor(values)))


def id_starts(ids: np.ndarray) -> np.ndarray:
    """Row 0, and each row whose id is not that of the row before."""
    changes = np.ones(len(ids), dtype=bool)
    try:
        np.not_equal(ids[1:], ids[:-1], out=changes[1:])
    except TypeError:  # pandas' NA is neither equal nor unequal to anything
        ids = np.fromiter((None if is_missing(value) else value for value in ids), object)
        np.not_equal(ids[1:], ids[:-1], out=changes[1:])
    firsts = changes.nonzero()[0]
    # A missing id differs from the id before it, so it is among the starts.
    for row, value in zip(firsts, ids[firsts], strict=True):
        if is_missing(value) or value != value:
            raise ValueError(
                f"The sequence_id of row {row}, counting from 0, is missing. Drop the row if "
                "it is empty or a footer. If only each sequence's first row has an id, use ffill."
            )
    return firsts


def plain_id(value: Any) -> Any:
    """An id that is the same from every table library, and needs none to be unpickled."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is date:
        return f"{value} 00:00:00"
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value if type(value) in (str, int, float, bool) else str(value)


def refuse_lengths_as_y(
    y: Any, n_rows: int, remedy: str = "Pass them by name: lengths=..."
) -> None:
    """hmmlearn takes `lengths` second, where it would be ignored here without a word."""
    if y is None:
        return
    try:
        if len(y) >= n_rows:
            return
        values = np.array(np.asarray(y).ravel().tolist())
    except (TypeError, ValueError):
        return
    if _are_integers(values) and values.sum() == n_rows:
        raise ValueError(
            "The second argument is y, which is ignored, but it looks like the lengths of "
            f"sequences. {remedy}"
        )
