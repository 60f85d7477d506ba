"""The tables of the benchmark of change, with each peer at its best setting."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..common.report import Report, bold, formatted
from .methods import BASELINE, MEDIAN, METHODS
from .streams import BREAKS, MARKETS, STEADY
from .study import LASTING, Alarms, Scores

Key = tuple[str, int]
# The scores of each stream, by the name of its group.
Results = dict[str, list[Scores]]

DETECTORS = [name for name in METHODS if name != MEDIAN]
YARDSTICK = f"a running median of {METHODS[MEDIAN].grid[BASELINE[1]]['window']} rows"
PER_ROWS = 10_000


def pooled(streams: Sequence[Scores], key: Key) -> Alarms:
    """Join a method's alarms on several streams."""
    parts = [scores[key].alarms for scores in streams]
    return Alarms(
        [delay for part in parts for delay in part.lasting],
        [delay for part in parts for delay in part.brief],
        sum(part.n_false for part in parts),
        sum(part.n_rows for part in parts),
    )


def best_for_alarms(streams: Sequence[Scores], name: str) -> Key:
    """Choose the setting with the fewest lasting changes missed plus false ones, then by delay."""

    def cost(key: Key) -> tuple[float, float]:
        alarms = pooled(streams, key)
        return np.isnan(alarms.lasting).sum() + alarms.n_false, _median_delay(alarms)

    return min((key for key in streams[0] if key[0] == name), key=cost)


def best_for_forecasts(streams: Sequence[Scores], name: str) -> Key:
    """Choose the setting with the lowest mean pinball loss."""
    keys = [key for key in streams[0] if key[0] == name]
    return min(keys, key=lambda key: _mean(streams, key, "pinball"))


def latency(report: Report, streams: Sequence[Scores]) -> None:
    """Give the alarms and the forecast errors on the latency traces."""
    keys = [best_for_alarms(streams, name) for name in DETECTORS]
    found = [pooled(streams, key) for key in keys]
    report.table(
        "latency_alarms",
        f"The {len(streams)} latency traces have {len(found[0].lasting)} labelled changes that last"
        f" {LASTING} rows or more, and {len(found[0].brief)} brief ones. The delay is the median"
        f" over the lasting changes that are found, and false changes are per {PER_ROWS:,} rows.",
        ["Method", "Lasting, found", "Brief, found", "Delay", "False"],
        _rows(
            keys,
            formatted([_share_found(alarms.lasting) for alarms in found], ".0%", max),
            formatted([_share_found(alarms.brief) for alarms in found], ".0%", max),
            _delay_cells(found),
            formatted([_false_rate(alarms) for alarms in found], ".1f", min),
        ),
    )
    keys = [best_for_forecasts(streams, name) for name in METHODS]
    report.table(
        "latency_errors",
        f"Forecast errors on the latency traces: the mean ratio to those of {YARDSTICK}.",
        ["Method", "Absolute error", "Pinball loss"],
        _rows(keys, *(_error_cells(streams, keys, error) for error in ("absolute", "pinball"))),
    )


def detection(report: Report, results: Results) -> None:
    """Give the delays after the simulated breaks, and the false changes on streams without one."""
    keys = [best_for_alarms(_simulated(results), name) for name in DETECTORS]

    def by_group(names: Iterable[str], cells: Callable[[list[Alarms]], list[str]]) -> Any:
        return _rows(keys, *(cells([pooled(results[name], key) for key in keys]) for name in names))

    def delays(found: list[Alarms]) -> list[str]:
        counts = [np.isfinite(alarms.lasting).sum() for alarms in found]
        return [f"{cell} ({n})" for cell, n in zip(_delay_cells(found), counts, strict=True)]

    def false_rates(found: list[Alarms]) -> list[str]:
        return formatted([_false_rate(alarms) for alarms in found], ".1f", min)

    report.table(
        "delays",
        "The median delay in rows after a simulated break, and in brackets on how many of"
        f" {len(results[STEADY[0]])} streams the break is reported.",
        ["Method", *BREAKS],
        by_group(BREAKS, delays),
    )
    report.table(
        "false",
        f"Changes reported per {PER_ROWS:,} rows of steady streams, and of"
        f" {len(results[MARKETS])} series of real returns. The settings are those that suit the"
        " simulated streams.",
        ["Method", *STEADY, MARKETS],
        by_group((*STEADY, MARKETS), false_rates),
    )


def forecasts(report: Report, results: Results) -> None:
    """Give the pinball loss after the simulated breaks, and on the streams without one."""
    keys = [best_for_forecasts(_simulated(results), name) for name in METHODS]
    for table, rows, names in (
        ("break_errors", "the rows after a simulated break", [*BREAKS]),
        ("steady_errors", "steady streams and real returns", [*STEADY, MARKETS]),
    ):
        report.table(
            table,
            f"The pinball loss on {rows}: the mean ratio to that of {YARDSTICK}.",
            ["Method", *names],
            _rows(keys, *(_error_cells(results[name], keys, "pinball") for name in names)),
        )


def _simulated(results: Results) -> list[Scores]:
    return [scores for name in (*BREAKS, *STEADY) for scores in results[name]]


def _mean(streams: Sequence[Scores], key: Key, error: str) -> float:
    return float(np.mean([getattr(scores[key], error) for scores in streams]))


def _share_found(delays: Sequence[float]) -> float:
    return np.isfinite(delays).sum() / max(len(delays), 1)


def _median_delay(alarms: Alarms) -> float:
    return float(np.nanmedian(alarms.lasting)) if np.isfinite(alarms.lasting).any() else np.inf


def _false_rate(alarms: Alarms) -> float:
    return PER_ROWS * alarms.n_false / alarms.n_rows


def _delay_cells(found: Sequence[Alarms]) -> list[str]:
    delays = [_median_delay(alarms) for alarms in found]
    return [bold(f"{d:.0f}", d == min(delays)) if d < np.inf else "none" for d in delays]


def _error_cells(streams: Sequence[Scores], keys: Sequence[Key], error: str) -> list[str]:
    return formatted([_mean(streams, key, error) for key in keys], ".2f", min)


def _rows(keys: Sequence[Key], *columns: Sequence[str]) -> list[tuple[str, ...]]:
    """Put the name and the setting of each method before its cells."""
    titles = [
        ", ".join([name, *(f"{k} {value:g}" for k, value in METHODS[name].grid[position].items())])
        for name, position in keys
    ]
    return list(zip(titles, *columns, strict=True))
