"""The simulation study: regimes and parameters recovered under outliers, beside other packages.

Every method learns from one simulated series with outliers. With its parameters then fixed, it
labels each row of a second such series from the rows up to it.
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from cases import CASES, QUICK_CASES
from joblib import Parallel, delayed
from methods import GROUPS, METHODS, PEERS, applies
from report import print_report
from study import run_cell
from tables import machine


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=12, help="runs of each method on each case (default: 12)")
    add("--methods", choices=GROUPS, default="all", help="what to run beside the oracle")
    add("--n-jobs", type=int, default=1, help="processes, each with one thread (default: 1)")
    add("--cache", type=Path, metavar="DIR", help="keep results here and reuse them")
    add("--refresh", choices=GROUPS, help="compute these again even if they are cached")
    add("--plot", type=Path, metavar="PATH", help="save a plot of where each method breaks down")
    add("--full", action="store_true", help="print every metric by case, ablations included")
    add("--quick", action="store_true", help="smoke test: two runs on two short cases")
    args = parser.parse_args()
    if args.runs < 2:
        parser.error("a standard error needs at least 2 runs")
    if args.plot and not args.plot.parent.is_dir():
        parser.error(f"there is no directory {args.plot.parent} for the plot")
    return args


def main() -> None:
    args = parse_arguments()
    cases, n_runs = (QUICK_CASES, 2) if args.quick else (CASES, args.runs)
    names = [name for name in METHODS if name == "oracle" or name in GROUPS[args.methods]]
    for name in PEERS:
        if name in names and not find_spec(name.split()[0]):
            print(f"Leaving out {name}, which is not installed.", file=sys.stderr)
            names.remove(name)

    stale = GROUPS.get(args.refresh, [])
    cells = [(name, case) for case in cases for name in names if applies(name, case)]
    outcomes = Parallel(args.n_jobs, return_as="generator")(
        delayed(run_cell)(name, case, n_runs, args.cache, name in stale, args.quick)
        for name, case in cells
    )
    results = {}
    for outcome, (name, case) in zip(outcomes, cells, strict=True):
        results[name, case.name] = outcome
        if name == "oracle":
            print(f"Case {cases.index(case) + 1} of {len(cases)}: {case.name}", file=sys.stderr)

    print_report(results, names, cases, args.full)
    minutes = sum(outcome["seconds"].sum() for outcome in results.values()) / 60
    print(f"{minutes:.1f} CPU-minutes, cached results included. {machine()}")
    if args.plot:
        from breakdown_plot import save_plot

        save_plot(args.plot, results, names, cases)


if __name__ == "__main__":
    main()
