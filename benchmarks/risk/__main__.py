"""One-day forecasts of daily returns, against GARCH and an exponentially weighted variance.

Every method walks forward and is scored from row 1,000. The robust model, with dynamic or constant
volatility, learns online. The peers are refitted to all earlier rows every 500 rows. The series
on which the defaults were chosen are reported apart from the others.
"""

from collections.abc import Sequence
from functools import partial

from ..common import returns
from ..common.command import new_parser, parse, run_all
from ..common.report import Report
from . import plot, tables
from .study import TUNING, run_series

PEERS = ("arch", "skfolio")


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(new_parser("risk", __doc__), argv, PEERS)
    stocks, markets = returns.stocks(), returns.other_markets()
    series = returns.sp500() | stocks | markets
    groups = {
        "Tuning series": list(TUNING),
        "Other stocks": [name for name in stocks if name not in (*TUNING, returns.STALE)],
        "Other markets": list(markets),
    }
    names = [*(name for group in groups.values() for name in group), returns.STALE]
    if args.quick:
        names, groups = list(TUNING[:1]), {"Tuning series": list(TUNING[:1])}
    stop = returns.START + 200 if args.quick else None
    tasks = {name: (name, series[name][:stop], args.cache) for name in names}
    results = run_all(run_series, tasks, args.n_jobs)

    report = Report("risk", args.write, args.quick)
    for feed in tables.FEEDS:
        tables.log_score(report, results, groups, feed)
    for feed in ("clean", "ticks"):
        tables.coverage(report, results, groups, feed)
    tables.by_series(report, results)
    report.plot(partial(plot.draw, results, groups), (9, 7))
    report.environment(PEERS)


if __name__ == "__main__":
    main()
