"""Gaps and stuck readings, which would fill the stored rows or take a state of their own."""

import numpy as np

from .._model.records import Array, Flags


def run_lengths(rows: Array, starts: Flags, before: Array, run: int) -> np.ndarray:
    """How many identical rows of its own sequence precede each row.

    `before` holds the row before the first, which had the count `run`; it may be empty.
    """
    previous = np.concatenate([before if len(before) else rows[:1] * np.nan, rows[:-1]])
    repeats = ((previous == rows) | (np.isnan(rows) & np.isnan(previous))).all(axis=1)
    repeats[: len(starts)] &= starts[: len(rows)] == 0
    index = np.arange(len(rows))
    return index - np.maximum.accumulate(np.where(repeats, -1 - run, index))
