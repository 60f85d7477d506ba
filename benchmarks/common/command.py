"""The options that every command has, and how its work is run."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).resolve().parents[2] / "docs" / "benchmarks" / "results"


def new_parser(name: str, description: str | None, *, timed: bool = False) -> Any:
    """Return a command's parser. Times are neither cached nor taken in parallel."""
    parser = argparse.ArgumentParser(f"python -m benchmarks.{name}", description=description)
    add = parser.add_argument
    add("--quick", action="store_true", help="smoke test: little data, no cache, one process")
    add(
        "--write",
        nargs="?",
        type=Path,
        const=RESULTS,
        metavar="DIR",
        help="save the tables and the plot (default: in docs/benchmarks/results)",
    )
    if not timed:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        add("--n-jobs", type=int, default=2, help="processes, each with one thread (default: 2)")
        add(
            "--cache",
            type=Path,
            default=home / "sklearn_robhmm" / "benchmarks",
            metavar="DIR",
            help="where the peers' results are kept (default: %(default)s)",
        )
    return parser


def parse(parser: Any, argv: Sequence[str] | None, needs: Sequence[str]) -> argparse.Namespace:
    """Read the options, and stop before any work if a package is missing."""
    args = parser.parse_args(argv)
    needs = [*needs, "matplotlib"] if args.write else needs
    if missing := [package for package in needs if not find_spec(package)]:
        parser.error(f"this needs more packages: pip install {' '.join(missing)}")
    if args.quick:
        if args.write == RESULTS:
            parser.error("a smoke test's figures are not for the docs: give --write a directory")
        args.cache, args.n_jobs = None, 1
    return args


@contextmanager
def quiet() -> Iterator[None]:
    """Silence warnings: a fit is judged by its result."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def run_all(work: Callable[..., Any], tasks: dict[Any, tuple], n_jobs: int) -> dict[Any, Any]:
    """Call `work` with each task's arguments, quietly and with one thread, and show progress."""
    outcomes = Parallel(n_jobs, return_as="generator")(
        delayed(_run_one)(work, arguments) for arguments in tasks.values()
    )
    results = {}
    for outcome, key in zip(outcomes, tasks, strict=True):
        results[key] = outcome
        print(f"{len(results)}/{len(tasks)} {key}", file=sys.stderr, flush=True)
    return results


def _run_one(work: Callable[..., Any], arguments: tuple) -> Any:
    with threadpool_limits(1), quiet():
        return work(*arguments)
