"""Time, memory and fit quality of the default robust estimator beside hmmlearn and statsmodels.

Peers get returns in percent and run from one start until they converge. Run this on an idle
machine: a time is the least of the repeats that fit into two seconds, or that of a longer call.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import numpy as np
from cases import ASSETS, VOLATILITY
from gaussian import Parameters, forward, regimes
from measure import best_time, timed, traced_mb
from peers import quiet
from tables import machine, print_table
from threadpoolctl import threadpool_limits
from workloads import HMMLEARN, N_FITTED, OURS, cost, prepare

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.model_selection import walk_forward

TASKS = (
    ("fit", 1_000_000, VOLATILITY),
    ("fit", 200_000, ASSETS),
    ("fit", 4000, VOLATILITY),
    ("score", 1_000_000, VOLATILITY),
    ("predict_proba", 1_000_000, VOLATILITY),
    ("one row", 2000, VOLATILITY),
)
LENGTHS = (100_000, 1_000_000, 10_000_000)
STATES_AND_FEATURES = ((2, 1), (3, 1), (5, 1), (10, 1), (2, 5), (2, 20), (2, 50))


@dataclass(frozen=True)
class Effort:
    """Seconds to repeat a call for, and how much to shorten the series and thin the tables."""

    budget: float = 2.0
    divisor: int = 1
    stride: int = 1

    def rows(self, n_rows: int, truth: Parameters = VOLATILITY, seed: int = 0) -> np.ndarray:
        return truth.sample(max(n_rows // self.divisor, 200), seed)[0]


def duration(seconds: float) -> str:
    """Format a time to three digits in a fitting unit."""
    for unit, size in (("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def side_by_side(effort: Effort) -> None:
    """Print the everyday tasks as each package does them."""
    table = []
    for task, n_rows, truth in TASKS[:: effort.stride]:
        X, held_out = effort.rows(n_rows, truth), effort.rows(100_000, truth, seed=1)
        packages = [OURS, *HMMLEARN]
        if X.shape[1] == 1 and task != "one row" and find_spec("statsmodels"):
            packages.append("statsmodels")
        costs = {package: cost(package, task, X, effort.budget) for package in packages}
        label = task if task == "one row" else f"``{task}``, {len(X):,} x {X.shape[1]}"
        for package, (seconds, megabytes, fitted) in costs.items():
            table.append(
                [
                    label if package == OURS else "",
                    package,
                    duration(seconds / len(X) if task == "one row" else seconds),
                    f"{seconds / costs[OURS].seconds:.1f}",
                    f"{megabytes:.1f}",
                    f"{forward(fitted, held_out)[1]:.5f}" if fitted else "",
                ]
            )
    print_table(
        "Two states, one thread. Memory is the peak rise in resident memory, output included."
        " Held out is the Gaussian log-likelihood per new row under the fitted parameters."
        " One row sets our ``partial_fit`` against hmmlearn's ``score``. Its ``predict_proba``"
        " smooths, where the others filter.",
        ["Work", "Package", "Time", "Ratio", "Memory (MB)", "Held out"],
        table,
    )


def against_rows(effort: Effort) -> None:
    """Print the time per row as the series grows."""
    tasks = ("fit", "partial_fit", "score", "predict_proba")
    table = []
    for X in map(effort.rows, LENGTHS[:: effort.stride]):
        calls = [partial(prepare(OURS, task, X[:N_FITTED]), X) for task in tasks]
        times = [best_time(call, effort.budget) / len(X) for call in calls]
        table.append([f"{len(X):,}", *map(duration, times)])
    print_table("Time per row.", ["Rows", *(f"``{task}``" for task in tasks)], table)


def memory(effort: Effort) -> None:
    """Print the memory needed beyond the input as the series grows."""
    series = list(map(effort.rows, LENGTHS[:: effort.stride]))

    def ours(task: str, X: np.ndarray) -> str:
        traced = traced_mb(partial(prepare(OURS, task, X[:N_FITTED]), X))
        return f"{cost(OURS, task, X, 0).megabytes:.1f} ({traced:.2f})"

    table = [
        [f"``{task}``", *(ours(task, X) for X in series)]
        for task in ("fit", "partial_fit", "score")
    ]
    for label, task in (("fit", "two passes"), ("score", "score")):
        costs = [cost("hmmlearn scaling", task, X, 0) for X in series]
        table.append([f"hmmlearn ``{label}``", *(f"{c.megabytes:.1f}" for c in costs)])
    print_table(
        "Peak rise in resident memory beyond the input, in MB; in brackets, our peak allocation"
        " by tracemalloc. hmmlearn's ``fit`` is two passes of ``scaling`` from a given start.",
        ["Rows", *(f"{len(X):,}" for X in series)],
        table,
    )


def against_size(effort: Effort) -> None:
    """Print the cost as the states and the features grow in number."""
    table = []
    for n_states, n_features in STATES_AND_FEATURES[:: effort.stride]:
        scales = np.geomspace(0.7, 2.0, n_states).tolist()
        means = np.linspace(0, 2 * (n_states - 1), n_states).tolist()
        X = effort.rows(200_000, regimes(means, scales, [50] * n_states, n_features))
        head = X[: RobustElliottHMM().init_size]
        warm_up = best_time(partial(prepare(OURS, "fit", head, n_states), head), effort.budget / 2)
        per_row = [
            best_time(partial(prepare(OURS, task, head, n_states), X), effort.budget / 2) / len(X)
            for task in ("partial_fit", "score")
        ]
        table.append([n_states, n_features, *map(duration, (warm_up, *per_row))])
    print_table(
        "The warm-up, which ``fit`` pays once, and the time per row after it.",
        ["States", "Features", "Warm-up", "``partial_fit``", "``score``"],
        table,
    )


def threads(effort: Effort) -> None:
    """Print the gain from fitting two series at once."""
    series = [effort.rows(2_000_000, seed=seed) for seed in range(2)]

    # The control holds the GIL for no time at all, so it shows what the machine can give.
    works = {
        "``fit``": lambda X: RobustElliottHMM(random_state=0).fit(X),
        "Control: ``np.sin``": lambda X: [np.sin(X).size for _ in range(4)],
    }

    def seconds(work: Callable[[np.ndarray], object], n_threads: int) -> float:
        with ThreadPoolExecutor(n_threads) as pool:
            return timed(lambda: list(pool.map(work, series)))[0]

    # Alternating exposes all four to the same spells of load on a shared host.
    rounds = range(max(int(30 * effort.budget), 1))
    times = np.array([[[seconds(w, n) for n in (1, 2)] for w in works.values()] for _ in rounds])
    best, typical = times.min(axis=0), np.median(times[..., 0] / times[..., 1], axis=0)
    print_table(
        f"Two series of {len(series[0]):,} rows each: best times of {len(rounds)} rounds.",
        ["Work", "1 thread", "2 threads", "Speed-up", "Median round"],
        [
            [name, duration(one), duration(two), f"{one / two:.2f}", f"{median:.2f}"]
            for name, (one, two), median in zip(works, best, typical, strict=True)
        ],
    )


def walking(effort: Effort) -> None:
    """Print the price of recording every row's prediction."""
    X, model = effort.rows(1_000_000), RobustElliottHMM(random_state=0)
    fit = best_time(lambda: model.fit(X), effort.budget)
    walk = best_time(lambda: walk_forward(model, X), effort.budget)
    print_table(
        f"One pass over {len(X):,} rows.",
        ["Work", "Time", "Ratio"],
        [
            [f"``{name}``", duration(t), f"{t / fit:.2f}"]
            for name, t in (("fit", fit), ("walk_forward", walk))
        ],
    )


SECTIONS = {
    "peers": side_by_side,
    "rows": against_rows,
    "memory": memory,
    "size": against_size,
    "threads": threads,
    "walk": walking,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="smoke test: short series, no repeats")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    effort = Effort(budget=0, divisor=2000, stride=4) if args.quick else Effort()
    with threadpool_limits(1), quiet():
        for name in args.sections or SECTIONS:
            SECTIONS[name](effort)
    print(machine())


if __name__ == "__main__":
    main()
