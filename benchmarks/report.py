"""The tables of the simulation study."""

from collections.abc import Sequence

import numpy as np
from cases import Case
from methods import PEERS
from metrics import DELAY_CAP, DELAY_HOLD
from summary import PARAMETRIC, Results, beats, describe
from tables import print_table

TITLES = {
    "accuracy": "Balanced accuracy of the filtered regime on new rows, in percent (mean).",
    "regret": (
        "Regret in millinats a row (median): the Gaussian log-likelihood of new rows without"
        " outliers under the true parameters, less that under the fitted ones."
    ),
    "delay": (
        f"Rows from a switch to the first of {DELAY_HOLD} correct labels in a row, at most"
        f" {DELAY_CAP} (mean)."
    ),
    "mean_error": "Error of the means, in percent of the state's scale (median).",
    "scale_error": "Error of the scales, as 100 times the log ratio (median).",
    "transition_error": "Error of the transition probabilities, in points (median).",
}
LEGEND = (
    "Brackets hold bootstrap standard errors over {n_runs} runs. A peer is bold where it beats"
    " the robust default in 97.5% of paired resamples. A failed fit stays in every figure, at"
    " chance accuracy, the longest delay, and infinite error and regret.\n"
)


def print_by_case(
    results: Results, metric: str, names: Sequence[str], cases: Sequence[Case]
) -> None:
    """Print one metric, with a row for each case and a column for each method."""

    def cell(name: str, case: Case) -> str:
        if (name, case.name) not in results:
            return "n/a"
        values = results[name, case.name][metric]
        default = results.get(("robust", case.name))
        wins = name in PEERS and default is not None and beats(values, default[metric], metric)
        return f"**{describe(values, metric)}**" if wins else describe(values, metric)

    if metric in PARAMETRIC:
        names = [name for name in names if name not in ("oracle", "jumpmodels")]
    rows = [[case.name, *(cell(name, case) for name in names)] for case in cases]
    print_table(TITLES[metric], ["Case", *map(_label, names)], rows)


def print_by_method(
    results: Results, title: str, names: Sequence[str], cases: Sequence[Case]
) -> None:
    """Print all metrics pooled over the cases, with a row for each method."""

    def row(name: str) -> list[str]:
        covered = [case.name for case in cases if (name, case.name) in results]

        def pooled(metric: str, method: str = name) -> np.ndarray:
            return np.array([results[method, case][metric] for case in covered])

        loss, failed = pooled("accuracy", "oracle") - pooled("accuracy"), pooled("failed")
        return [
            _label(name) + ("" if len(covered) == len(cases) else f" ({len(covered)} cases)"),
            describe(loss, "loss"),
            f"{loss.mean(axis=1).max():.1f}",
            *(describe(pooled(metric), metric) for metric in ("delay", *PARAMETRIC)),
            f"{failed.sum():.0f}/{failed.size}",
        ]

    header = ["Method", "Loss", "Worst", "Delay", "Means", "Scales", "Transitions", "Regret"]
    print_table(title, [*header, "Failed"], map(row, names))


def print_report(results: Results, names: Sequence[str], cases: Sequence[Case], full: bool) -> None:
    """Print the four main tables or, if `full`, also every metric of every method by case."""
    print(LEGEND.format(n_runs=len(results["oracle", cases[0].name]["failed"])))
    for metric in TITLES if full else ("accuracy", "regret"):
        print_by_case(results, metric, [n for n in names if full or "=" not in n], cases)
    print(
        "Below, Loss is the mean accuracy lost against the oracle, in points, and Worst is that"
        f" of the worst case. Delay: {TITLES['delay'].lower()} Means, Scales and Transitions are"
        " medians of root mean square errors: in percent of the state's scale, as 100 times the"
        " log ratio, and in points. A setting names the robust default with that one change.\n"
    )
    for word, dirty in (("without", False), ("with", True)):
        group = [case for case in cases if (case.rate > 0) == dirty]
        print_by_method(results, f"Cases {word} outliers ({len(group)}).", names, group)


def _label(name: str) -> str:
    return f"``{name}``" if "=" in name else name
