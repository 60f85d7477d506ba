"""The kinds of error that the benchmarks plant, and the patterns in which they come."""

from typing import Any

import numpy as np

from sklearn_robhmm.datasets import plant_errors

# The keys are those of ``plant_errors``, and the values are what the tables call them.
KINDS = {"code": "Code -999", "noise": "Wild noise", "unit": "Wrong unit", "price": "Wrong price"}
PATTERNS = {
    "single": "Single rows",
    "runs": "Runs",
    "start": "The first rows",
    "stretch": "One stretch",
}
RATE, RUN_LENGTH, STRETCH = 0.02, 4, 50
# In standard deviations of the column.
NOISE_SIZE, PRICE_SIZES = 50, (10, 50)


def with_errors(
    X: np.ndarray, kind: Any, pattern: str, all_columns: bool, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Plant errors in the first column or in all of them, and mark the wrong cells."""
    placement: dict[str, Any] = {
        "single": {"rate": RATE},
        "runs": {"rate": RATE, "run_length": RUN_LENGTH},
        "start": {"rows": range(STRETCH)},
        "stretch": {"rate": STRETCH / len(X), "run_length": STRETCH},
    }[pattern]
    return plant_errors(
        X,
        kind,
        **placement,
        columns=None if all_columns else 0,
        size=PRICE_SIZES if kind == "price" else NOISE_SIZE,
        random_state=seed,
    )
