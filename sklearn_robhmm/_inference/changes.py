"""The changes that a stream has adopted, as users see them."""

import numpy as np

from .._model.records import Stream
from ..exceptions import RegimeWarning
from ..results import Change


def rows_taken(stream: Stream) -> int:
    """The number of the stream's next row."""
    return stream.n_seen + stream.n_unlearnt


def list_changes(stream: Stream) -> list[Change]:
    changes = stream.changes
    if changes is None:
        return []
    return [
        Change(int(start), int(adopted), tuple(np.flatnonzero(states).tolist()))
        for start, adopted, states in zip(
            changes.start, changes.adopted, changes.states, strict=True
        )
    ]


def new_changes(before: Stream, after: Stream) -> list[Change]:
    """The changes that were adopted between these two moments of one stream."""
    if after.changes is before.changes:
        return []
    latest = max((change.adopted for change in list_changes(before)), default=-1)
    changes = [change for change in list_changes(after) if change.adopted > latest]
    # Each restart of the warm-up finds its changes again.
    return [change for change in changes if before.warmup is None or change.start >= latest]


def describe(change: Change) -> str:
    """Return a sentence for a summary or a log."""
    where = f" in {_name_states(change.states)}" if change.states else ""
    return f"A change{where} began at row {change.start:,}, and was adopted at {change.adopted:,}."


def lost_regime_warning(stream: Stream) -> Warning | None:
    """Return a warning if a regime had to make room for a change."""
    if stream.changes is None or not stream.changes.gave_up.any():
        return None
    changes = list_changes(stream)
    lost = [changes[k] for k in np.flatnonzero(stream.changes.gave_up)]
    found = ", and ".join(f"at row {c.start:,} in {_name_states(c.states)}" for c in lost[:3])
    more = f", and {len(lost) - 3} more times" if len(lost) > 3 else ""
    return RegimeWarning(
        f"The rows changed, and an earlier regime was given up to follow them: {found}{more}, "
        "counting from 0. The model may not describe the rows before that; see changes_. Raise "
        "n_components to make room, or set half_life=None to keep every regime."
    )


def _name_states(states: tuple[int, ...]) -> str:
    return f"state{'s' * (len(states) > 1)} {', '.join(map(str, states))}"
