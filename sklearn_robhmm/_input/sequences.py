"""Where the independent sequences in a table begin."""

from numbers import Integral
from typing import Any

import numpy as np


def sequence_starts(lengths: Any, n_rows: int) -> np.ndarray:
    """The first row of each sequence."""
    if lengths is None:
        return np.zeros(1, dtype=np.intp)
    values = np.asarray(lengths)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or np.any(values != np.floor(values)):
        raise ValueError(
            f"lengths must be a list of integers, one per sequence in X, got {lengths!r}."
        )
    if np.any(values < 1):
        raise ValueError(f"Each of lengths must be at least 1, got {values.min()}.")
    if values.sum(dtype=np.float64) != n_rows:
        raise ValueError(f"lengths sums to {values.sum()}, but must sum to X's {n_rows} rows.")
    return (np.cumsum(values) - values).astype(np.intp)


def refuse_lengths_as_y(y: Any, n_rows: int) -> None:
    """hmmlearn takes `lengths` second, where it would be ignored here without a word."""
    if y is None or not isinstance(y, list | tuple | np.ndarray) or len(y) >= n_rows:
        return
    if all(isinstance(value, Integral) for value in y) and sum(y) == n_rows:
        raise ValueError(
            "The second argument is y, which is ignored, but it looks like the lengths of "
            "sequences. Pass them by name: lengths=..."
        )
