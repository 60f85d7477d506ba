"""Results kept on disk, one small JSON file each."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib


def cached(directory: Path | None, key: Any, compute: Callable[[], Any], refresh: bool) -> Any:
    """Return the result stored under `key`; compute and store it if absent or on `refresh`."""
    if directory is None:
        return compute()
    path = directory / f"{joblib.hash(key)}.json"
    if path.exists() and not refresh:
        return json.loads(path.read_text())
    result = compute()
    directory.mkdir(parents=True, exist_ok=True)
    # Renamed into place, so that an interrupted run leaves no half-written result.
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(result))
    draft.replace(path)
    return result
