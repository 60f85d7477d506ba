"""Cutting rows up for the core."""

from collections.abc import Iterator

import numpy as np

from .records import NO_STARTS, Array, Flags


def chunks(
    rows: np.ndarray, firsts: np.ndarray | None, size: int
) -> Iterator[tuple[int, Array, Flags]]:
    """Cut the rows up for the core: memory stays flat, and Ctrl-C is seen between chunks."""
    for start in range(0, len(rows), size):
        chunk = np.ascontiguousarray(rows[start : start + size], dtype=np.float64)
        if not chunk.flags.aligned:
            chunk = chunk.copy()
        starts = NO_STARTS
        if firsts is not None:
            low, high = np.searchsorted(firsts, (start, start + size))
            if low < high:
                starts = np.zeros(firsts[high - 1] - start + 1, dtype=np.uint8)
                starts[firsts[low:high] - start] = 1
        yield start, chunk, starts


def whole(rows: np.ndarray, firsts: np.ndarray | None) -> tuple[Array, Flags]:
    """All the rows at once, for the methods that look ahead."""
    return next(chunks(rows, firsts, len(rows)))[1:]


def count_observed(rows: np.ndarray) -> int:
    """The rows that have at least one value."""
    blocks = chunks(rows, None, max(2**16 // rows.shape[1], 1))
    return sum(int(np.count_nonzero(~np.isnan(block).all(axis=1))) for _, block, _ in blocks)


def rows_from(out: dict[str, Array], start: int) -> dict[str, Array]:
    return {name: array[start:] for name, array in out.items()} if out else out
