"""Out-of-sample likelihood on real daily returns, against hmmlearn.

The second half of each series is scored in ten blocks, each before it is learnt from. hmmlearn
is refitted to all earlier rows for each block; our estimators make one pass.
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from peers import best_hmmlearn, quiet
from tables import machine, print_table

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import plant_outliers

N_BLOCKS = 10


def load_series() -> dict[str, np.ndarray]:
    """Log returns in percent, 1990 to 2022, as skfolio ships them."""
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    prices = load_sp500_index().join(load_sp500_dataset())
    returns = 100 * np.log(prices).diff().dropna()
    series = {name: returns[[name]].to_numpy() for name in returns}
    stocks = returns.to_numpy()[:, 1:]
    return series | {"First 5 stocks": stocks[:, :5], "All 20 stocks": stocks}


def blocks(n_rows: int) -> Iterator[tuple[int, int]]:
    return pairwise(np.linspace(n_rows // 2, n_rows, N_BLOCKS + 1).astype(int))


def score_online(model: Any, X: np.ndarray, training: np.ndarray) -> float:
    """Nats a row on the second half of `X`, for a model that learns from `training`."""
    half, total = len(X) // 2, 0.0
    with quiet():
        model.fit(training[:half])
        for start, stop in blocks(len(X)):
            total += model.score_samples(X[start:stop]).sum()
            model.partial_fit(training[start:stop])
    return total / (len(X) - half)


def score_hmmlearn(X: np.ndarray, n_starts: int) -> float:
    total = 0.0
    for start, stop in blocks(len(X)):
        model = best_hmmlearn(X[:start], 2, n_starts)
        # The difference conditions the block on the rows before it, as our filter does.
        total += model.score(X[:stop]) - model.score(X[:start])
    return total / (len(X) - len(X) // 2)


def compare(name: str, X: np.ndarray, n_starts: int) -> list[str]:
    peer = score_hmmlearn(X, n_starts)
    dirty = plant_outliers(X, rate=0.01, size=(8, 25), random_state=0)[0]
    runs = [(ElliottHMM, X), (RobustElliottHMM, X), (RobustElliottHMM, dirty)]
    gains = [score_online(cls(random_state=0), X, training) - peer for cls, training in runs]
    return [name, f"{peer:.3f}", *(f"{1000 * gain:+.0f}" for gain in gains)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the index only, and one start")
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    series = list(load_series().items())[: 1 if args.quick else None]
    rows = Parallel(args.n_jobs)(delayed(compare)(*s, 1 if args.quick else 3) for s in series)
    print_table(
        "hmmlearn's score in nats a row, and our gain over it in millinats a row.",
        ["Series", "hmmlearn", "Classical", "Robust", "Robust, 1% outliers"],
        rows,
    )
    print(machine())


if __name__ == "__main__":
    main()
