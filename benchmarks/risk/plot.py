"""A picture of the lead over GARCH, series by series."""

from typing import Any

import numpy as np

from .study import TICK_RATE, Groups, Results

RIVALS = {"GARCH-t": ("#0072b2", "o"), "GJR-skew-t": ("#d55e00", "D")}
PANELS = {
    "clean": "Clean feed",
    "nonzero": "Clean feed, nonzero returns",
    "ticks": f"{TICK_RATE:.0%} bad ticks",
}


def draw(results: Results, groups: Groups, figure: Any) -> None:
    """Draw a row of panels for each group of series, and a column for each feed."""
    grid = figure.subplots(
        len(groups),
        len(PANELS),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=list(map(len, groups.values())),
    )
    for panels, (group, names) in zip(grid, groups.items(), strict=True):
        for axes, feed in zip(panels, PANELS, strict=True):
            for rival, (colour, marker) in RIVALS.items():
                leads = [results[name][feed].lead(rival).mean() for name in names]
                axes.plot(leads, np.arange(len(names)), marker, color=colour, label=f"over {rival}")
            axes.axvline(0, color="black")
            axes.grid(alpha=0.3)
        panels[0].set_yticks(range(len(names)), names)
        panels[0].set_ylim(len(names) - 0.5, -0.5)
        panels[0].set_ylabel(group, weight="bold")
    for axes, title in zip(grid[0], PANELS.values(), strict=True):
        axes.set_title(title)
    figure.align_ylabels()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supxlabel("The dynamic model's lead in millinats a day; left of the line the peer wins")
