"""The time of a fit and the size of the saved model, as the features grow in number."""

import pickle

import numpy as np

from sklearn_robhmm import RobustElliottHMM

from ..common.report import Report
from .measure import Effort, duration, shape

SIZES = ((2500, 1), (1_000_000, 1), (2500, 5), (2500, 20), (2500, 100), (2500, 500))


def run(report: Report, effort: Effort) -> None:
    """Give a row for each size."""
    rows = []
    for size in SIZES[:: 5 if effort.quick else 1]:
        X, model = effort.rows(*size), RobustElliottHMM(random_state=0)
        seconds = effort.seconds(model.fit, X)
        truth = np.sqrt(np.einsum("sii->si", effort.truth(size[1]).covariances))
        ratios = ", ".join(f"{ratio:.2f}" for ratio in (model.scales_ / truth).mean(axis=1))
        rows.append([shape(X), duration(seconds), f"{len(pickle.dumps(model)) / 1e3:,.0f}", ratios])
    report.table(
        "sizes",
        "The default estimator. A saved model holds a bounded sample of its rows. Scales are each"
        " state's mean ratio to the true ones.",
        ["Rows x features", "``fit``", "Pickle (kB)", "Scales"],
        rows,
    )
