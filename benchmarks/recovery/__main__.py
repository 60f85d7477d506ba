"""Parameter recovery on random models, with random options, gaps and outliers.

Each case draws a true model and options that suit it, and fits one simulated series. The fit is
lost if it is far behind estimates from the true states: in its labels or its log score on new clean
rows, or in its parameters. A case is fixed by the seed and its number. Further cases, which
are numbered apart, have the errors of a real feed: codes, wild noise, wrong units and wrong prices.
"""

import argparse
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ..common.command import new_parser, parse, run_all
from ..common.report import Report
from . import tables
from .cases import make_case
from .designs import OPTIONS, Design, draw_design, select
from .verdicts import Verdict, run_case

PEERS: tuple[str, ...] = ()
N_CASES, N_ERROR_CASES, N_QUICK_CASES, CASES_PER_TASK = 600, 160, 6, 25


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser("recovery", __doc__)
    add = parser.add_argument
    add("--seed", type=int, default=0, help="which cases are drawn (default: 0)")
    add("--cases", type=int, default=N_CASES, help="how many are run (default: %(default)s)")
    add(
        "--error-cases",
        type=int,
        default=N_ERROR_CASES,
        help="how many further cases have a feed's errors (default: %(default)s)",
    )
    alone = parser.add_mutually_exclusive_group().add_argument
    alone("--case", type=int, metavar="N", help="describe and diagnose this case alone")
    alone("--error-case", type=int, metavar="N", help="the same for a case with a feed's errors")
    add(
        "--where",
        type=condition,
        nargs="+",
        default=[],
        metavar="OPTION=VALUES",
        help="run only the cases with such options, as in lags=1,2 gaps=cells",
    )
    args = parse(parser, argv, PEERS)
    if args.cases < 1 or min(args.seed, args.error_cases, args.case or 0, args.error_case or 0) < 0:
        parser.error("--cases must be positive, and the other numbers must not be negative")
    if args.case is not None or args.error_case is not None:
        feed_errors = args.case is None
        with threadpool_limits(1):
            case = make_case(args.seed, args.error_case if feed_errors else args.case, feed_errors)
            print(*tables.diagnosis(case), sep="\n")
        return
    if args.quick:
        args.cases, args.error_cases = N_QUICK_CASES, min(args.error_cases, N_QUICK_CASES)
    try:
        numbers = select(args.seed, args.cases, dict(args.where))
    except ValueError as error:
        parser.error(str(error))
    try:
        error_numbers = select(args.seed, args.error_cases, dict(args.where), feed_errors=True)
    except ValueError:
        # These cases do not have every option, such as the classical estimator.
        error_numbers = []
    results = run_selection(args.seed, numbers, False, args.n_jobs)
    error_results = run_selection(args.seed, error_numbers, True, args.n_jobs)

    report = Report("recovery", args.write, args.quick)
    tables.outcomes(report, list(results.values()))
    tables.feed_errors(report, list(error_results.values()))
    options = f" --seed {args.seed} --cases {len(numbers)} --error-cases {len(error_numbers)}"
    if args.where:
        options += " --where " + " ".join(f"{name}={','.join(v)}" for name, v in args.where)
    report.environment(PEERS, options)
    seconds = sum(verdict.seconds for _, verdict in results.values()) / len(results)
    lines = [*tables.listing(results), *tables.listing(error_results)]
    print(*lines, f"A case took {seconds:.2f} s of CPU time.", sep="\n")


def run_selection(
    seed: int, numbers: Sequence[int], feed_errors: bool, n_jobs: int
) -> dict[int, tuple[Design, Verdict]]:
    """Return the design and the verdict of each of these cases."""
    groups = [numbers[i : i + CASES_PER_TASK] for i in range(0, len(numbers), CASES_PER_TASK)]
    title = "error cases" if feed_errors else "cases"
    tasks = {f"{title} {group[0]} to {group[-1]}": (seed, group, feed_errors) for group in groups}
    verdicts = [v for group in run_all(run_cases, tasks, n_jobs).values() for v in group]
    pairs = zip(numbers, verdicts, strict=True)
    return {number: (draw_design(seed, number, feed_errors), verdict) for number, verdict in pairs}


def run_cases(seed: int, numbers: Sequence[int], feed_errors: bool) -> list[Verdict]:
    """Judge several cases in one task."""
    return [run_case(seed, number, feed_errors) for number in numbers]


def condition(text: str) -> tuple[str, list[str]]:
    """Read one argument of ``--where``."""
    name, _, values = text.partition("=")
    if name not in OPTIONS:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(OPTIONS)}")
    known = [str(value) for value in OPTIONS[name]]
    if not set(values.split(",")) <= set(known):
        raise argparse.ArgumentTypeError(f"{name} takes values among {', '.join(known)}")
    return name, values.split(",")


if __name__ == "__main__":
    main()
