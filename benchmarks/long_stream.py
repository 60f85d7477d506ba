"""Stream rows with 1% outliers through ``partial_fit``, and watch for growth and drift."""

import argparse
import pickle
from collections.abc import Iterator
from functools import partial

import numpy as np
from cases import BASE
from gaussian import Parameters
from measure import resident_mb, timed
from metrics import parameter_errors
from tables import machine, print_table

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import plant_outliers


def chunks(n_rows: int, chunk_size: int, rate: float, seed: int) -> Iterator[np.ndarray]:
    """Yield one unbroken series of the study's base case, piece by piece."""
    rng, startprob = np.random.RandomState(seed), None
    for start in range(0, n_rows, chunk_size):
        X, states = BASE.truth.sample(min(chunk_size, n_rows - start), rng, startprob=startprob)
        startprob = BASE.truth.transmat[states[-1]]
        yield plant_outliers(X, rate=rate, size=BASE.size, random_state=rng)[0] if len(X) > 1 else X


def checkpoints(n_rows: int, chunk_size: int) -> set[int]:
    """Return the row counts after 1, 3, 10, 30, ... chunks, and the last."""
    counts = (step * 10**power * chunk_size for power in range(12) for step in (1, 3))
    return {count for count in counts if count < n_rows} | {n_rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=100_000_000, help="length of the stream (default: 100 million)")
    add("--chunk", type=int, default=100_000, help="rows in each call (default: 100,000)")
    add("--rate", type=float, default=0.01, help="share of outliers (default: 0.01)")
    add("--seed", type=int, default=0, help="seed of the stream (default: 0)")
    add("--quick", action="store_true", help="smoke test: 200,000 rows in chunks of 10,000")
    args = parser.parse_args()
    n_rows, chunk_size = (200_000, 10_000) if args.quick else (args.rows, args.chunk)
    if min(n_rows, chunk_size) < 1000:
        parser.error("--rows and --chunk must be at least 1000, to hold their share of outliers")

    model, stops = RobustElliottHMM(random_state=0), checkpoints(n_rows, chunk_size)
    table, seconds = [], 0.0
    for X in chunks(n_rows, chunk_size, args.rate, args.seed):
        seconds += timed(partial(model.partial_fit, X))[0]
        if model.n_samples_seen_ in stops:
            errors = parameter_errors(BASE.truth, Parameters.of(model))
            table.append(
                [
                    f"{model.n_samples_seen_:,}",
                    f"{seconds:.2f}",
                    f"{resident_mb():.1f}",
                    f"{len(pickle.dumps(model)):,}",
                    *(f"{100 * error:.3f}" for error in errors),
                ]
            )
    print_table(
        f"Chunks of {chunk_size:,} rows with {100 * args.rate:g}% outliers. Seconds are those in"
        " ``partial_fit``, and memory is that of the whole process. Means, Scales and Transitions"
        " are root mean square errors: in percent of the state's scale, as 100 times the log"
        " ratio, and in points.",
        ["Rows", "Seconds", "Resident (MB)", "Pickle (bytes)", "Means", "Scales", "Transitions"],
        table,
    )
    print(machine())


if __name__ == "__main__":
    main()
