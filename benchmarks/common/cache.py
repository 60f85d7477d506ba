"""The peers' results on disk: they do not change when this package does."""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from joblib import Memory


def cached(directory: Path | None, package: str, function: Callable[..., Any]) -> Any:
    """Return `function`, with its results kept by arguments, source and version of `package`.

    A change in what the function calls goes unnoticed: delete the directory after one.
    """
    if directory is None:
        return function
    return Memory(directory / f"{package}-{metadata.version(package)}", verbose=0).cache(function)
