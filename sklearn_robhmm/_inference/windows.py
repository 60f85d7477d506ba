"""Forecasting the sum of each window of rows along a stream, before learning from them."""

from typing import NamedTuple

import numpy as np

from .._model.empty_records import initial_filter_state
from .._model.records import Array, Indices, Stream
from .._model.settings import Settings
from .._model.shapes import outputs_from
from .answers import Feed, answer_rows
from .forecast import forecast_window
from .forecast_origin import make_origin

# The outputs that describe a window's sum. The others describe single rows.
_WINDOW_OUTPUTS = (
    "forecast_mean",
    "forecast_covariance",
    "pit",
    "forecast_quantiles",
    "forecast_shortfall",
)


class Windows(NamedTuple):
    horizon: int
    levels: Array  # (q,)
    realised: Array  # (n_rows, d) each window's sum, at its first row


def window_sums(values: np.ndarray, first_rows: Indices | None, horizon: int) -> Array:
    """Sum `values`, (n_rows, d), over each window, into the window's first row.

    The other rows are NaN, and so is a window that is incomplete or spans two sequences.
    """
    if horizon == 1:
        return np.array(values, np.float64, order="C")
    n_whole, sums = len(values) - len(values) % horizon, np.full(values.shape, np.nan)
    windows = values[:n_whole].reshape(n_whole // horizon, horizon, values.shape[1])
    with np.errstate(over="ignore"):
        sums[:n_whole:horizon] = windows.sum(axis=1, dtype=np.float64)
    if first_rows is not None:
        inside = first_rows[first_rows % horizon > 0]
        sums[inside - inside % horizon] = np.nan
    return sums


def answer_windows(
    stream: Stream,
    feed: Feed,
    settings: Settings,
    windows: Windows,
    out: dict[str, Array],
    name: str,
) -> Stream:
    """Forecast each window's sum, and then learn its rows. Progress is printed under `name`."""
    outputs = [output for output in out if output in _WINDOW_OUTPUTS]
    by_row = {output: out[output] for output in out if output not in _WINDOW_OUTPUTS}
    horizon, n_rows = windows.horizon, len(feed.rows)
    no_regressors, report_every = np.empty((horizon, 0)), horizon * (1 + n_rows // horizon // 20)
    quiet = settings._replace(verbose=False) if settings.verbose else settings
    rng = np.random.default_rng(stream.seed)
    for output in outputs:
        out[output].fill(np.nan)
    for start in range(0, n_rows, horizon):
        if settings.verbose and start and start % report_every == 0:
            print(f"[{name}] {start:,} of {n_rows:,} rows", flush=True)
        model, part = stream.model, feed.part(start, start + horizon)
        if model is not None and outputs:
            before = stream
            if part.first_rows is not None and part.first_rows[0] == 0:
                centre = model.columns.centre[: settings.n_features]
                filter_state = initial_filter_state(
                    model.parameters.startprob, centre, settings.lags
                )
                before = stream._replace(filter_state=filter_state, begun=False)
            origin = make_origin(before, model, settings, no_regressors)
            entries = forecast_window(origin, windows.levels, windows.realised[start], outputs, rng)
            for output in outputs:
                out[output][start] = entries[output]
        stream = answer_rows(stream, part, quiet, outputs_from(by_row, start), name)
    return stream
