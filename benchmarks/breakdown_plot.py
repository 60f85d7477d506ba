"""A picture of where each method breaks down."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cases import BY_RATE, BY_SIZE, Case
from matplotlib.figure import Figure
from summary import Results, estimate, standard_error

STYLES = {
    "oracle": {"color": "black", "linestyle": ":"},
    "robust": {"color": "#0072b2", "marker": "o", "linewidth": 2.5, "zorder": 3},
    "published": {"color": "#56b4e9", "marker": "v"},
    "classical": {"color": "#777777", "marker": "x"},
    "hmmlearn": {"color": "#d55e00", "marker": "s", "linestyle": "--"},
    "hmmlearn 4 MAD": {"color": "#009e73", "marker": "D", "linestyle": "--"},
    "statsmodels": {"color": "#e69f00", "marker": "+", "linestyle": "--"},
    "jumpmodels": {"color": "#cc79a7", "marker": "^", "linestyle": "--"},
}


def save_plot(path: Path, results: Results, names: Sequence[str], cases: Sequence[Case]) -> None:
    """Draw accuracy against the outliers' rate and size, above a map of every method and case."""
    figure = Figure(figsize=(10, 11), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[1, 1.9])
    by_rate, by_size = top.subplots(1, 2, sharey=True)
    _curves(by_rate, results, {f"{case.rate:.0%}": case for case in BY_RATE})
    _curves(by_size, results, {"{:g}-{:g}".format(*case.size): case for case in BY_SIZE})
    by_rate.set(xlabel="Share of outliers, of 8-16 sd", ylabel="Balanced accuracy (%)")
    by_size.set(xlabel="Size of outliers in sd, at a share of 5%")
    top.legend(*by_rate.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    _loss_map(bottom.subplots(), results, [name for name in names if name != "oracle"], cases)
    figure.savefig(path, dpi=110)


def _curves(axes: Any, results: Results, cases: dict[str, Case]) -> None:
    for name, style in STYLES.items():
        points = [
            (x, *estimate(results[name, case.name]["accuracy"], "accuracy"))
            for x, case in enumerate(cases.values())
            if (name, case.name) in results
        ]
        if points:
            x, means, replicates = zip(*points, strict=True)
            axes.errorbar(x, means, list(map(standard_error, replicates)), label=name, **style)
    axes.set_xticks(range(len(cases)), list(cases))
    axes.grid(alpha=0.3)


def _loss_map(axes: Any, results: Results, names: Sequence[str], cases: Sequence[Case]) -> None:
    def accuracy(name: str, case: Case) -> float:
        return (
            results[name, case.name]["accuracy"].mean() if (name, case.name) in results else np.nan
        )

    loss = np.array([[accuracy("oracle", c) - accuracy(name, c) for c in cases] for name in names])
    axes.imshow(loss, cmap="OrRd", vmin=0, vmax=45, aspect="auto")
    for (row, column), value in np.ndenumerate(loss):
        text = "n/a" if np.isnan(value) else str(round(value))
        axes.text(column, row, text, ha="center", va="center", color="w" if value > 27 else "k")
    axes.set_yticks(range(len(names)), names)
    axes.set_xticks(
        range(len(cases)), [c.name for c in cases], rotation=50, ha="right", rotation_mode="anchor"
    )
    axes.axhline(sum(name in STYLES for name in names) - 0.5, color="black")
    axes.set_title(
        "Points of accuracy lost against the oracle (below the line: one default changed)"
    )
