"""The tables of the portfolio benchmark."""

import numpy as np

from ..common.report import Report, bold
from ..common.scores import beats, block_means, standard_error, with_error
from .ranking import COMMON_DOF, Best
from .width import PEERS, TYPES, Accuracies


def feed_name(rate: float) -> str:
    """Name a feed by its share of bad cells."""
    return f"{rate:.0%} bad cells" if rate else "clean"


def by_width(report: Report, results: Accuracies) -> None:
    """Give the regime accuracy of each covariance type and of hmmlearn."""
    n_runs = len(next(iter(results.values()))["oracle"])
    report.table(
        "width",
        f"Balanced accuracy of the filtered regime on new rows, in percent: the mean of {n_runs}"
        " runs, and its standard error. hmmlearn starts from the true parameters; 4 MAD first"
        " replaces the cells beyond that by their row's median. It is bold where it beats auto in"
        " a paired test. The oracle sees the rows without their bad cells.",
        ["Features", "oracle", *TYPES, *PEERS],
        [
            [f"{n_features}, {feed_name(rate)}", f"{runs['oracle'].mean():.1f}"]
            + [
                bold(with_error(runs[m]), m in PEERS and beats(runs[m], runs["auto"]))
                for m in (*TYPES, *PEERS)
            ]
            for (n_features, rate), runs in results.items()
        ],
    )


def covariance(report: Report, rate: float, methods: dict[str, Best], n_features: int) -> None:
    """Give the scores and the volatility of each method, against the dynamic model's."""
    ours = methods["dynamic"]

    def gain(daily: np.ndarray) -> str:
        text = f"{daily.mean():+.2f} ({standard_error(block_means(daily)):.2f})"
        return bold(text, daily.mean() > 0)

    def row(method: str, best: Best) -> list[str]:
        volatility, base = best.portfolio.volatility(), ours.portfolio.volatility()
        if best is ours:
            return [method, "0", "0", f"{base:.2f}", ""]
        # To first order, a change in variance moves the volatility by this much.
        change = 252 * (best.portfolio.portfolio**2 - ours.portfolio.portfolio**2)
        error = standard_error(block_means(change)) / (volatility + base)
        return [
            method,
            gain(best.gaussian - ours.gaussian),
            gain(best.student - ours.student),
            bold(f"{volatility:.2f} ({error:.2f})", volatility < base),
            ", ".join("/".join(map(str, setting)) for setting in best.settings if setting),
        ]

    report.table(
        f"covariance_{'cells' if rate else 'clean'}",
        f"Covariance forecasts for {n_features} stocks ({feed_name(rate)}), scored on the true"
        f" returns. The scores are log densities under a Gaussian and a t law with {COMMON_DOF}"
        " degrees of freedom, in nats a day, less the dynamic model's"
        f" ({ours.gaussian.mean():.2f} and {ours.student.mean():.2f}). Volatility is that of the"
        " minimum-variance portfolio, in percent a year. Brackets hold the standard error of the"
        " difference from the dynamic model, and bold is better than it. Each of a peer's three"
        " figures is at its best window or half-life in hindsight (variances/correlations).",
        ["Method", "Gaussian", "Student t", "Volatility", "Settings"],
        [row(method, best) for method, best in methods.items()],
    )
