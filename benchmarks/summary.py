"""Statistics over the runs of the simulation study, with bootstrap standard errors."""

import numpy as np

# Metrics by (method, case name), each with one entry per run.
Results = dict[tuple[str, str], dict[str, np.ndarray]]

# Summarised by medians: a collapsed fit makes them arbitrarily large, and a failed one infinite.
PARAMETRIC = ("mean_error", "scale_error", "transition_error", "regret")
N_RESAMPLES = 2000


def estimate(values: np.ndarray, metric: str) -> tuple[float, np.ndarray]:
    """Return the mean or median of values shaped ([cases,] runs), and its bootstrap replicates.

    Runs are resampled whole, as cases share series. Every call draws the same resamples, so
    the replicates of two methods are paired.
    """
    values = np.atleast_2d(values).T
    picks = np.random.default_rng(0).integers(len(values), size=(N_RESAMPLES, len(values)))
    statistic = np.median if metric in PARAMETRIC else np.mean
    return float(statistic(values)), statistic(values[picks], axis=(1, 2))


def standard_error(replicates: np.ndarray) -> float:
    """Return their standard deviation, which is infinite if any of them is."""
    return float(replicates.std()) if np.isfinite(replicates).all() else np.inf


def beats(values: np.ndarray, rival: np.ndarray, metric: str) -> bool:
    """Tell whether `values` are better than the rival's in 97.5% of the paired resamples."""
    first, second = estimate(values, metric)[1], estimate(rival, metric)[1]
    return bool(np.mean(first > second if metric == "accuracy" else first < second) >= 0.975)


def describe(values: np.ndarray, metric: str) -> str:
    """Format an estimate with its standard error in brackets."""
    value, replicates = estimate(values, metric)
    if np.isnan(value):
        return "n/a"
    if value >= 1000:
        return ">999"
    error, decimals = standard_error(replicates), int(abs(value) < 100)
    spread = ">999" if error >= 1000 else f"{error:.{decimals if error < 100 else 0}f}"
    return f"{round(value, decimals) + 0.0:.{decimals}f} ({spread})"
