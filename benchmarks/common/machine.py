"""The hardware and the versions behind a figure."""

import os
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import sklearn_robhmm


def machine(peers: Sequence[str]) -> str:
    """Describe the hardware and the installed versions in one sentence."""
    versions = [
        f"Python {platform.python_version()}",
        f"sklearn_robhmm {sklearn_robhmm.__version__}",
        *(f"{p} {metadata.version(p)}" for p in ("numpy", "scipy", "scikit-learn", *peers)),
    ]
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
