"""The calls that a live loop makes on every row."""

from functools import partial
from typing import Any

from sklearn_robhmm import RobustElliottHMM

from ..common.report import Report
from .measure import Effort, duration
from .rivals import row_by_row


def _step(model: RobustElliottHMM, row: Any) -> None:
    model.predict(row)
    model.partial_fit(row)


def run(report: Report, effort: Effort) -> None:
    """Give the time of each call, and its ratio to a step on an array's row."""
    import pandas as pd

    X = effort.rows(2000)
    frame = pd.DataFrame(X, pd.bdate_range("2010-01-01", periods=len(X)), ["return"])
    on_array, on_frame = (RobustElliottHMM(random_state=0).fit(rows) for rows in (X, frame))
    calls = {
        "``predict`` and ``partial_fit``, an array's row": (partial(_step, on_array), X[:, None]),
        "The same, a frame's row": (
            partial(_step, on_frame),
            [frame.iloc[t : t + 1] for t in range(len(X))],
        ),
        "``forecast`` with a quantile": (lambda _: on_array.forecast(quantiles=[0.01]), X),
    }
    times = [effort.seconds(row_by_row, *call) / len(X) for call in calls.values()]
    report.table(
        "daily",
        "One row at a time, with one feature.",
        ["Call", "Time", "Ratio"],
        [[name, duration(t), f"{t / times[0]:.1f}"] for name, t in zip(calls, times, strict=True)],
    )
