"""Time and memory of a call, measured in the same way for every package."""

import math
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

PRELOADED = [
    "sklearn_robhmm",
    "hmmlearn.hmm",
    "statsmodels.tsa.regime_switching.markov_regression",
]


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_time(call: Callable[[], Any], budget: float) -> float:
    """Return the least time of the calls made until `budget` seconds are spent; at least one."""
    deadline = time.perf_counter() + budget
    best = timed(call)[0]
    while time.perf_counter() < deadline:
        best = min(best, timed(call)[0])
    return best


def resident_mb(*, peak: bool = False) -> float:
    """Return the process's resident memory, or its highest so far. NaN except on Linux."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:" if peak else "VmRSS:"):
            return int(line.split()[1]) * 1024 / 1e6
    return math.nan


def traced_mb(call: Callable[[], Any]) -> float:
    """Return the peak of what Python and NumPy allocate during a call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function where no earlier work has raised the peak of resident memory."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        context: Any = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
    else:
        context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *args).result()
