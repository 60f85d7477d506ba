"""Moving a stream through rows. The result does not depend on how they are cut into calls."""

import numpy as np

from .._core import engine
from .._model.chunks import rows_from
from .._model.records import (
    NO_STARTS,
    ONE_START,
    Array,
    Flags,
    State,
    Stream,
    Warmup,
    new_state,
    padded,
    variances,
)
from .._model.settings import Settings
from . import late_columns
from .search import restart
from .warmup import gather


def new_stream(settings: Settings, n_features: int, seed: int) -> Stream:
    """A stream that starts with a warm-up."""
    no_rows = np.empty((0, n_features))
    return Stream(
        state=None,
        proba=np.full(settings.n_states, 1 / settings.n_states),
        waiting=no_rows,
        waiting_starts=NO_STARTS,
        warmup=Warmup(no_rows, NO_STARTS, 0, 0),
        arrivals=np.full((late_columns.N_ARRIVALS, n_features), np.nan),
        n_seen=0,
        seed=seed,
    )


def given_stream(
    means: Array,
    covariances: Array,
    transmat: Array,
    startprob: Array,
    settings: Settings,
    like: State | None = None,
) -> Stream:
    """A stream that starts from known parameters, which count as a few rows of each state.

    `like` is the fitted state that they come from, if any; it knows about the columns.
    """
    n, d = means.shape
    rows = max(50.0, 5.0 * d)
    state = new_state(means, covariances, transmat, startprob)._replace(
        support=np.full(n, rows),
        prior_jumps=rows * transmat,
        ties=np.vstack([np.zeros((3, d)), np.sqrt(variances(covariances).min(axis=0))]),
        n_rows=n * rows * (settings.auto_power + 1),
    )
    if like is not None:
        state = state._replace(floor=like.floor, modelled=like.modelled)
    return resume_from(new_stream(settings, d, 0), state)._replace(warmup=None)


def resume_from(stream: Stream, state: State) -> Stream:
    """The stream with `state` in force, at the start of a batch."""
    return stream._replace(
        state=state, proba=state.proba, waiting=stream.waiting[:0].copy(), waiting_starts=NO_STARTS
    )


def advance(
    stream: Stream, X: Array, starts: Flags, settings: Settings, out: dict[str, Array]
) -> Stream:
    """Learn from `X`. The arrays of `out` receive what was known at each row beforehand."""
    if stream.n_seen == 0 and not len(starts):
        starts = ONE_START
    while True:
        if stream.warmup is not None:
            stream, stop = _warm_up(stream, stream.warmup, X, starts, settings, out)
        elif stream.state is not None and not stream.state.modelled.all():
            stream, stop = _await_columns(stream, stream.state, X, starts, settings, out)
        else:
            stream, stop = _feed(stream, X, starts, settings, out), len(X)
        if stop == len(X):
            return stream
        X, starts, out = X[stop:], starts[stop:], rows_from(out, stop)


def _warm_up(
    stream: Stream,
    warmup: Warmup,
    X: Array,
    starts: Flags,
    settings: Settings,
    out: dict[str, Array],
) -> tuple[Stream, int]:
    warmup, stop, due = gather(warmup, X, starts, settings, every=bool(out))
    if due and not out:
        # The restart replaces whatever these rows would teach, and nobody is watching.
        stream = stream._replace(n_seen=stream.n_seen + stop)
    else:
        stream = _feed(stream, X[:stop], starts[:stop], settings, out)
    if due:
        stream = resume_from(stream, restart(warmup.rows, warmup.starts, settings, stream.seed))
    return stream._replace(warmup=warmup if warmup.n_observed < settings.init_size else None), stop


def _await_columns(
    stream: Stream, state: State, X: Array, starts: Flags, settings: Settings, out: dict[str, Array]
) -> tuple[Stream, int]:
    arrivals, stop = late_columns.watch(state, stream.arrivals, X)
    joining = len(late_columns.ready(state, arrivals)) > 0
    stream = _feed(stream, X[:stop], starts[:stop], settings, out, flush=joining)
    if joining and stream.state is not None:
        stream = resume_from(stream, late_columns.admit(stream.state, arrivals))
    return stream._replace(arrivals=arrivals), stop


def _feed(
    stream: Stream,
    X: Array,
    starts: Flags,
    settings: Settings,
    out: dict[str, Array],
    flush: bool = False,
) -> Stream:
    """Learn from the complete batches, or from every row if `flush`, and filter the rest."""
    state, n_seen, skip = stream.state, stream.n_seen + len(X), len(stream.waiting)
    if state is None:
        for array in out.values():
            array[: len(X)] = np.nan
        return stream._replace(n_seen=n_seen)
    if skip:
        # A batch is always filtered from its first row, so that rounding is the same too.
        X = np.concatenate([stream.waiting, X])
        before = stream.waiting_starts
        starts = np.concatenate([padded(before, skip), starts]) if len(starts) else before
    complete = len(X) if flush else len(X) - len(X) % settings.batch_size
    if complete:
        state = state._replace(**engine.learn(state, settings, X[:complete], starts, out, skip))
        X, starts, out, skip = X[complete:], starts[complete:], rows_from(out, complete - skip), 0
    proba = state.proba
    if len(X):
        proba = engine.scan(state, settings, X, starts, proba, out, skip)[0]
    return Stream(
        state, proba, X.copy(), starts.copy(), stream.warmup, stream.arrivals, n_seen, stream.seed
    )
