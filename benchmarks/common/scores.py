"""The accuracy of labels, and the noise in a mean."""

import numpy as np
from scipy import stats
from scipy.optimize import linear_sum_assignment


def accuracy(states: np.ndarray, labels: np.ndarray) -> float:
    """Return the balanced accuracy in percent, under the best one-to-one naming of the labels.

    It is the mean, over the states that occur, of the share of their rows labelled correctly.
    """
    counts = np.zeros((max(states.max(), labels.max()) + 1,) * 2)
    np.add.at(counts, (labels, states), 1)
    sizes = counts.sum(axis=0)
    shares = counts / np.maximum(sizes, 1)
    best = shares[linear_sum_assignment(shares, maximize=True)]
    return float(100 * best.sum() / np.count_nonzero(sizes))


def standard_error(values: np.ndarray) -> float:
    """Return that of the mean of independent values."""
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def block_means(daily: np.ndarray, n_blocks: int = 20) -> np.ndarray:
    """Average a dependent series in stretches that are long enough to count as independent."""
    return np.array([block.mean() for block in np.array_split(daily, n_blocks)])


def beats(values: np.ndarray, rival: np.ndarray) -> bool:
    """Tell whether `values` are the higher, by a paired one-sided t test at 2.5%."""
    gain = values - rival
    return bool(gain.mean() > stats.t.ppf(0.975, len(gain) - 1) * standard_error(gain))


def with_error(values: np.ndarray, spec: str = ".1f") -> str:
    """Format the mean, with its standard error in brackets."""
    return f"{np.mean(values):{spec}} ({standard_error(values):{spec.lstrip('+')}})"
