"""How far estimated regimes and parameters are from the true ones."""

from itertools import permutations

import numpy as np
from gaussian import Parameters
from scipy.linalg import eigvalsh
from scipy.optimize import linear_sum_assignment

DELAY_CAP = 20
DELAY_HOLD = 5


def match_labels(states: np.ndarray, labels: np.ndarray, n_states: int) -> np.ndarray:
    """Rename the labels, one to one, for the highest balanced accuracy."""
    counts = np.zeros((n_states, n_states))
    np.add.at(counts, (labels, states), 1)
    _, names = linear_sum_assignment(counts / np.maximum(counts.sum(axis=0), 1), maximize=True)
    return names[labels]


def balanced_accuracy(states: np.ndarray, labels: np.ndarray) -> float:
    """Average, over the states that occur, the share of their rows labelled correctly."""
    return float(np.mean([np.mean(labels[states == state] == state) for state in set(states)]))


def switch_delay(
    states: np.ndarray, labels: np.ndarray, cap: int = DELAY_CAP, hold: int = DELAY_HOLD
) -> float:
    """Average the rows from a switch to the first of `hold` correct labels in a row.

    Only switches to a spell of at least `cap` rows count, and a miss counts as `cap`. Asking
    for a run of correct labels keeps a method that flickers from looking quick.
    """
    starts = np.flatnonzero(np.diff(states)) + 1
    delays = []
    for spell in np.split(labels == states, starts)[1:]:
        if len(spell) >= cap:
            held = np.flatnonzero(np.convolve(spell, np.ones(hold), "valid") == hold)
            delays.append(held.min(initial=cap))
    return float(np.mean(delays)) if delays else np.nan


def parameter_errors(truth: Parameters, fitted: Parameters) -> tuple[float, float, float]:
    """Return the root mean square errors of the means, the scales and the transition matrix.

    Means are in the true state's standard deviations, and scales are log ratios along the
    principal axes, so neither depends on units. States are paired to make the errors least.
    """

    def errors(order: list[int]) -> np.ndarray:
        shifts = (fitted.means[order] - truth.means)[..., None]
        white = np.linalg.solve(np.linalg.cholesky(truth.covariances), shifts)
        ratios = list(map(eigvalsh, fitted.covariances[order], truth.covariances))
        log_scales = np.log(np.maximum(ratios, np.finfo(float).tiny)) / 2
        moves = fitted.transmat[np.ix_(order, order)] - truth.transmat
        return np.sqrt([np.mean(part**2) for part in (white, log_scales, moves)])

    orders = map(list, permutations(range(len(truth.means))))
    return tuple(min(map(errors, orders), key=np.linalg.norm).tolist())
