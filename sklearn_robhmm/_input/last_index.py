"""The label of the last row that a stream has taken in, and the warning about rows sent again.

A model is saved with the label in plain values, so that it opens without pandas. Those values are
always a dictionary, which no label can be.
"""

import sys
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from .._model.messages import warn
from .._model.records import Indices
from ..exceptions import SeriesWarning
from .sequences import as_dates


def next_label(index: Any, first_rows: Indices | None, previous: Any) -> Any:
    """Return `last_index_` after the rows of a pandas `index`, and warn of those that are not new.

    `previous` is its value before them, and `first_rows` holds the rows that start a sequence.
    """
    label = index[-1]
    if _all_follow(index, label, previous) or index.dtype.kind in "iufb":
        return label
    levels = [as_dates(index.get_level_values(level)) for level in range(index.nlevels)]
    dated = [level for level, dates in enumerate(levels) if dates is not None]
    if not dated:
        return label
    dates, level = levels[dated[-1]], dated[-1]
    n_continuing = len(index) if first_rows is None else int(first_rows[0])
    old = _not_after(index[:n_continuing], dates[:n_continuing], level, previous)
    if old.any():
        warn(_resent_warning(int(old.sum()), previous, first_rows is not None))
    # The candidates are the new, dated rows of the last sequence.
    candidates = ~dates.isna()
    candidates[:n_continuing] &= ~old
    if first_rows is not None:
        candidates[: first_rows[-1]] = False
    rows = np.flatnonzero(candidates)[::-1]
    if not len(rows):
        return previous if first_rows is None else None
    return index[rows[dates.asi8[rows].argmax()]]


def _all_follow(index: Any, last: Any, previous: Any) -> bool:
    """Recognise the usual call, in which the labels ascend from `previous` to `last`."""
    first = last
    if len(index) > 1:
        if index.nlevels > 1 or not index.is_monotonic_increasing:
            return False
        first = index[0]
    try:
        return bool(first == first if previous is None else first > previous)
    except (TypeError, ValueError):
        return False


def _not_after(index: Any, dates: Any, level: int, previous: Any) -> np.ndarray:
    """Flag the rows dated at or before `previous`. Dates that cannot be compared flag none."""
    none, several = np.zeros(len(index), dtype=bool), index.nlevels > 1
    if several and not (isinstance(previous, tuple) and len(previous) == index.nlevels):
        return none
    last = as_dates(sys.modules["pandas"].Index([previous[level] if several else previous]))
    if last is None:
        return none
    try:
        earlier, same = dates < last[0], dates == last[0]
    except (TypeError, ValueError):
        return none
    if several:
        # Another level may count the rows within a date, so only a row up to the label is old.
        matches = [row for row in np.flatnonzero(same) if index[row] == previous]
        same[max(matches, default=-1) + 1 :] = False
    return np.asarray(earlier | same)


def _resent_warning(count: int, previous: Any, has_sequences: bool) -> Warning:
    where = " for the sequence that continues" if has_sequences else ""
    return SeriesWarning(
        f"X has {count:,} row{'s' * (count > 1)} dated at or before last_index_, {previous}, which "
        "the model has already taken in. Every row is taken as the next one, so a row that is sent "
        f"again counts twice. To drop such rows, pass X[X.index > model.last_index_]{where}."
    )


def label_text(label: Any) -> str:
    """Write a label for a report, without the time of day if that is midnight."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    return str(label).removesuffix(" 00:00:00")


def save_label(label: Any) -> dict[str, Any]:
    """Turn a label into JSON values. One of an unknown type becomes its text."""
    if isinstance(label, dict):
        return label
    if isinstance(label, tuple):
        return {"kind": "levels", "value": [save_label(part) for part in label]}
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or label is getattr(sys.modules.get("pandas"), "NA", None) or label != label:
        return {"kind": "plain", "value": None}
    if isinstance(label, datetime):
        zone = getattr(label.tzinfo, "key", None) or getattr(label.tzinfo, "zone", None)
        return {"kind": "timestamp", "value": label.isoformat(), "zone": zone}
    if isinstance(label, date):
        return {"kind": "date", "value": label.isoformat()}
    if isinstance(label, timedelta):
        return {"kind": "timedelta", "value": str(label)}
    if hasattr(label, "freqstr"):
        return {"kind": "period", "value": str(label), "freq": label.freqstr}
    plain = type(label) in (int, bool) or (type(label) is float and np.isfinite(label))
    return {"kind": "plain", "value": label if plain else str(label)}


def load_label(saved: Any) -> Any:
    """Undo `save_label`. A label stays text if pandas is missing, or cannot read it."""
    if not isinstance(saved, dict):
        return saved
    kind, value = saved["kind"], saved["value"]
    if kind == "levels":
        return tuple(map(load_label, value))
    if kind == "date":
        return date.fromisoformat(value)
    if kind == "plain":
        return value
    with suppress(ImportError, LookupError, ValueError):
        import pandas as pd

        if kind == "period":
            return pd.Period(value, saved["freq"])
        if kind == "timedelta":
            return pd.Timedelta(value)
        value = pd.Timestamp(value)
        return value.tz_convert(saved["zone"]) if saved["zone"] else value
    return value
