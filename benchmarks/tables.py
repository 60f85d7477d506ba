"""What the benchmarks print: reStructuredText tables, and the machine they ran on."""

import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

import sklearn_robhmm

PACKAGES = ("numpy", "scipy", "scikit-learn", "hmmlearn", "statsmodels", "jumpmodels")


def rst_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a simple table, with the first column flush left and the others flush right."""
    lines = [[str(cell) for cell in line] for line in (header, *rows)]
    for line in lines:
        # A blank first cell would continue the row above.
        line[0] = line[0] or ".."
    widths = [max(1, *map(len, column)) for column in zip(*lines, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    head, *body = (
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )
    return "\n".join([rule, head, rule, *body, rule])


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a paragraph and the table that it introduces."""
    print(f"{title}\n\n{rst_table(header, rows)}\n", flush=True)


def machine() -> str:
    """Describe the hardware and the installed versions in one line."""
    versions = [
        f"Python {platform.python_version()}",
        f"sklearn_robhmm {sklearn_robhmm.__version__}",
    ]
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            continue
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    system = f"{platform.system()} {platform.machine()}"
    return f"{_processor()}, {cores} cores, {system}; {', '.join(versions)}."


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        for line in cpuinfo.read_text().splitlines():
            if line.startswith("model name"):
                return " ".join(line.partition(":")[2].split())
    return platform.processor() or "Unknown processor"
