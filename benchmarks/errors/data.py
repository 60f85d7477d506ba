"""The clean returns, as tables without gaps, since hmmlearn and arch take none."""

from pathlib import Path
from typing import Any

import numpy as np

from ..common import baskets, series

N_ROWS, N_ASSETS = 3000, 4


def single_series(folder: Path | None) -> dict[str, np.ndarray]:
    """Return the last rows of each market in the folder, or else of each of the peers' series."""
    return {name: y[:, None] for name, y in series.latest(folder, N_ROWS).items()}


def small_baskets(folder: Path | None) -> dict[str, np.ndarray]:
    """Return a few assets of each of skfolio's baskets, and of those in the folder."""
    tables = baskets.bundled()
    if folder is not None:
        tables |= baskets.from_folder(folder / "baskets")
    return {name: narrowed(table) for name, table in tables.items()}


def narrowed(table: Any) -> np.ndarray:
    """Keep the columns with the fewest gaps and zeros, and their last complete trading days."""
    X = table.to_numpy(float)
    n_unusable = (np.isnan(X) | (X == 0)).sum(axis=0)
    X = X[:, np.argsort(n_unusable, kind="stable")[:N_ASSETS]]
    X = X[~np.isnan(X).any(axis=1) & X.any(axis=1)][-N_ROWS:]
    return X / X[: series.first_scored(X)].std(axis=0)
