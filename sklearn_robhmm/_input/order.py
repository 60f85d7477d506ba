"""Noticing rows that are not in time order, or sequences that are shuffled together."""

import re
import sys
from datetime import date, time, timedelta
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np

from ..exceptions import SeriesWarning
from .caller import warn

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
# A level of numbers may count time within a date or label the members of a panel.
_TIME_WORD = re.compile(r"(?<![a-z])(hour|minute|second|time|period|step|slot|bar)", re.IGNORECASE)

_BACKWARDS = "The dates in the index of X run backwards, at least in part"
_STACK = (
    "Stack the sequences one after another, each oldest first, as X.sort_values([id, date]) does"
)


def check_order(index: Any, firsts: np.ndarray | None, ids: np.ndarray | None) -> None:
    """`index` is a pandas index or None, and `firsts` the rows that are known to start afresh."""
    message = "" if ids is None or firsts is None else _id_fault(ids[firsts].tolist(), len(ids))
    if not message and index is not None:
        message = _index_fault(index, firsts)
    if message:
        warn(SeriesWarning(message))


def _id_fault(ids: list[Any], n_rows: int) -> str:
    """`ids` has one entry for each sequence."""
    if 2 * len(ids) > n_rows and 2 * len(set(ids)) <= len(ids):
        return (
            "The sequence_id changes on most rows of X and keeps coming back. Every change starts "
            f"a new sequence, so there are hardly any transitions to learn from. {_STACK}."
        )
    spellings = ((normalize("NFKC", v).strip().casefold(), v) for v in ids if isinstance(v, str))
    for (plain, before), (other, after) in pairwise(spellings):
        if plain == other:
            return (
                f"The sequence_id changes from {before!a} to {after!a}, which starts a new "
                "sequence. If they are meant to be the same, spell them alike."
            )
    return ""


def _index_fault(index: Any, firsts: np.ndarray | None) -> str:
    members: list[np.ndarray] = []
    if index.nlevels == 1:
        if index.dtype.kind in "iufb" or index.is_monotonic_increasing:
            return ""
        times = [_times(index)]
    else:
        times = []
        for level, codes in zip(index.levels, index.codes, strict=True):
            values = _times(level)
            if values is not None:
                times.append(np.append(values, np.nan)[codes])  # a missing value's code is -1
            elif not _is_clock(level) and 2 * np.count_nonzero(np.bincount(codes + 1)) <= len(
                codes
            ):
                members.append(codes)
    sequence = np.zeros(len(index), dtype=np.intp)
    if firsts is not None:
        sequence[firsts[1:]] = 1
    faults = [_fault(t, sequence.cumsum(), members) for t in times if t is not None]
    # Of several dated levels, such as an expiry and a trading day, only one need be the time.
    return faults[-1] if faults and all(faults) else ""


def _fault(times: np.ndarray, sequence: np.ndarray, members: list[np.ndarray]) -> str:
    """What is wrong with these times, given each row's sequence and its labels in a panel."""
    dated = ~np.isnan(times)
    steps, within = np.diff(times[dated]), np.diff(sequence[dated]) == 0
    switches = np.zeros(len(steps), dtype=bool)
    for codes in members:
        switches |= np.diff(codes[dated]) != 0
    # Two members that take turns share their date on half of the steps.
    if 3 * np.count_nonzero(within & switches & (steps == 0)) > len(steps):
        return (
            "X looks like a panel in date order: neighbouring rows share a date and differ in "
            f"another level of the index, but they are taken as steps of one series. {_STACK}, "
            "and name that level as sequence_id."
        )
    backwards = np.count_nonzero(within & ~switches & (steps < 0))
    if not backwards:
        return ""
    if not within.all() or switches.any():
        return f"{_BACKWARDS}, within a sequence, but rows are taken in the order given. {_STACK}."
    # A few dates repeat in a single series too, as when the clocks go back.
    if len(np.unique(times[dated])) < 0.75 * len(steps) and np.mean(steps == 0) < 0.1:
        return (
            f"{_BACKWARDS}, and repeat, as in several sequences. {_STACK}, and say where they "
            "start with sequence_id or lengths."
        )
    return f"{_BACKWARDS}, but rows are taken in the order given, oldest first. Use X.sort_index()."


def _times(index: Any) -> np.ndarray | None:
    """Dates of any type as numbers in the same order, NaN where missing; None if not dates."""
    if not hasattr(index, "to_timestamp") and not hasattr(index, "tz"):
        first = next(iter(index[:100].dropna()), None)
        if not (isinstance(first, date) or (isinstance(first, str) and _ISO_DATE.fullmatch(first))):
            return None
        pandas = sys.modules["pandas"]
        index = pandas.to_datetime(index.astype(object), errors="coerce", utc=True)
    missing = index.isna()
    if missing.all():
        return None
    # Counted from the earliest, so that a float can tell close nanoseconds apart.
    return np.where(missing, np.nan, index.asi8 - index.asi8[~missing].min())


def _is_clock(level: Any) -> bool:
    first = next(iter(level[:1]), None)
    if isinstance(first, str):
        return bool(_CLOCK.fullmatch(first))
    return isinstance(first, time | timedelta) or bool(_TIME_WORD.search(str(level.name)))
