"""A picture of the speed-ups, above the cost of long streams."""

from typing import Any

from .rivals import Race
from .streams import Costs


def draw(races: list[Race], costs: Costs, figure: Any) -> None:
    """Draw both."""
    top, bottom = figure.subfigures(2, height_ratios=[1.15, 1])
    _races(top.subplots(), races)
    time, memory = bottom.subplots(1, 2)
    for (name, by_length), marker in zip(costs.items(), "os^D", strict=True):
        nanoseconds = [1e9 * cost.seconds / n for n, cost in by_length.items()]
        time.plot(list(by_length), nanoseconds, marker=marker, label=name)
        memory.plot(list(by_length), [cost.megabytes for cost in by_length.values()], marker=marker)
    for axes, label in ((time, "Nanoseconds a row"), (memory, "Extra memory (MB)")):
        axes.set(xscale="log", xlabel="Rows", ylabel=label, ylim=(0, 1.05 * axes.get_ylim()[1]))
        axes.grid(alpha=0.3)
    bottom.legend(loc="outside upper center", ncols=len(costs))


def _races(axes: Any, races: list[Race]) -> None:
    labels = [f"{race.work} ({race.peer})".replace("`", "") for race in races]
    ratios = [race.theirs / race.ours for race in races]
    colours = ["#0072b2" if ratio >= 1 else "#d55e00" for ratio in ratios]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colours)
    axes.bar_label(bars, [f"{ratio:.3g}x" for ratio in ratios], padding=3)
    axes.axvline(1, color="black")
    axes.set(xscale="log", xlim=(min(1, *ratios) / 3, 3 * max(1, *ratios)))
    axes.set_xlabel("Speed-up; left of the line the peer is faster")
    axes.invert_yaxis()
