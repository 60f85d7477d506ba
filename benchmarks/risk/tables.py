"""The tables of the risk benchmark."""

import numpy as np

from ..common.report import Report, bold
from ..common.returns import STALE
from ..common.scores import block_means, standard_error
from .forecasters import OURS, PEERS
from .study import TICK_RATE, Groups, Results

FEEDS = {
    "clean": "a clean feed",
    "nonzero": "the clean feed's days with a nonzero return, where rounded prices flatter nobody",
    "ticks": f"the good days of a feed with {TICK_RATE:.0%} bad ticks of 8 to 16 sd",
}
LEFT_OUT = f"{STALE} is left out, as its stale prices break GARCH."


def log_score(report: Report, results: Results, groups: Groups, feed: str) -> None:
    """Give the dynamic model's lead over each other method, group by group."""

    def cell(rival: str, names: list[str]) -> str:
        leads = np.array([results[name][feed].lead(rival).mean() for name in names])
        text = f"{np.median(leads):+.1f} ({np.sum(leads > 0)}/{len(leads)})"
        return bold(text, np.median(leads) < 0)

    rivals = [m for m in next(iter(results.values()))[feed].forecasts if m != "dynamic"]
    report.table(
        f"score_{feed}",
        f"The dynamic model's lead in log score on {FEEDS[feed]}: the median over the series in"
        " millinats a day, and on how many it is ahead. Bold where the other method leads."
        f" {LEFT_OUT}",
        ["Lead over", *groups],
        [[rival, *(cell(rival, names) for names in groups.values())] for rival in rivals],
    )


def coverage(report: Report, results: Results, groups: Groups, feed: str) -> None:
    """Give the breach rates, the Kupiec tests passed and the pinball loss of each method."""
    rows = []
    for group, names in groups.items():
        tests = {m: [results[name][feed].backtest(m) for name in names] for m in (*OURS, *PEERS)}
        losses = {m: np.array([test.pinball_loss for test in tests[m]]) for m in tests}
        for method, backtests in tests.items():
            rates = np.mean([test.breach_rate for test in backtests], axis=0)
            passes = np.sum([test.kupiec_pvalue > 0.05 for test in backtests], axis=0)
            ratios = np.mean(losses[method] / losses["dynamic"], axis=0).round(3)
            rows.append(
                [
                    f"{group} ({len(names)})" if method == OURS[0] else "",
                    method,
                    *(f"{rate:.2%} ({count})" for rate, count in zip(rates, passes, strict=True)),
                    *(bold(f"{ratio:.3f}", ratio < 1) for ratio in ratios),
                ]
            )
    report.table(
        f"coverage_{feed}",
        f"Value at risk on {FEEDS[feed]}. Under each level are the mean breach rate and how many"
        " series pass Kupiec's test at 5%. The pinball loss is the mean ratio to the dynamic"
        f" model's, bold where it is lower. {LEFT_OUT}",
        ["Series", "Method", "1%", "5%", "Pinball 1%", "Pinball 5%"],
        rows,
    )


def by_series(report: Report, results: Results) -> None:
    """Give each series' figures on the clean feed."""

    def lead(name: str, feed: str, rival: str) -> str:
        daily = results[name][feed].lead(rival)
        text = f"{daily.mean():+.1f} ({standard_error(block_means(daily)):.1f})"
        return bold(text, daily.mean() < 0)

    def breaches(name: str, method: str) -> str:
        test = results[name]["clean"].backtest(method)
        return f"{test.breach_rate[0]:.2%}" + " †" * bool(test.kupiec_pvalue[0] <= 0.05)

    report.table(
        "series",
        "The dynamic model's lead in millinats a day on a clean feed, with its standard error; bold"
        " where the peer leads. Nonzero is the lead over GJR-skew-t on days with a nonzero return."
        " The last two columns are breaches of the 1% value at risk, ours and GJR-skew-t's; †"
        " fails Kupiec's test.",
        ["Series", "GARCH-t", "GJR-skew-t", "Nonzero", "Our 1%", "Its 1%"],
        [
            [
                name,
                lead(name, "clean", "GARCH-t"),
                *(lead(name, feed, "GJR-skew-t") for feed in ("clean", "nonzero")),
                *(breaches(name, method) for method in ("dynamic", "GJR-skew-t")),
            ]
            for name in results
        ],
    )
