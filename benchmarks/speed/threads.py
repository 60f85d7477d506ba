"""The gain from fitting two series at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sklearn_robhmm import RobustElliottHMM

from ..common.report import Report
from .measure import Effort, duration, timed

WORK = {
    "``fit``": lambda X: RobustElliottHMM(random_state=0).fit(X),
    # The control holds the GIL for no time at all, so it shows what the machine can give.
    "Control: ``np.sin``": lambda X: [np.sin(X).size for _ in range(4)],
}


def run(report: Report, effort: Effort) -> None:
    """Give the time on one thread and on two."""
    X = effort.rows(2_000_000)
    series, n_rounds = [X, -X], 1 if effort.quick else 8

    def seconds(work: Callable[[np.ndarray], object], n_threads: int) -> float:
        with ThreadPoolExecutor(n_threads) as pool:
            return timed(lambda: list(pool.map(work, series)))

    # Alternating exposes all four to the same spells of load on a shared host.
    times = np.array(
        [[[seconds(work, n) for n in (1, 2)] for work in WORK.values()] for _ in range(n_rounds)]
    )
    best, typical = times.min(axis=0), np.median(times[..., 0] / times[..., 1], axis=0)
    report.table(
        "threads",
        f"Two series of {len(X):,} rows each: best times of {n_rounds} rounds.",
        ["Work", "1 thread", "2 threads", "Speed-up", "Median round"],
        [
            [name, duration(one), duration(two), f"{one / two:.2f}", f"{median:.2f}"]
            for name, (one, two), median in zip(WORK, best, typical, strict=True)
        ],
    )
