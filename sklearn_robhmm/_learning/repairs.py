"""New starts from a fit that has a state to spare in one place, and lacks one in another."""

import numpy as np
from scipy.spatial.distance import cdist

from .._model.records import Array, Cluster, Shell, State, variances
from .groupings import BIMODAL, best_cuts, persistent
from .leftovers import with_law
from .stored import StoredRows

FEWEST_ROWS = 5


def repairs(
    stored: StoredRows, state: State, spare_shell: Shell | None, suspect: bool = False
) -> list[State]:
    """The two likest states become one, and the other gets the outliers or half of a third.

    A `suspect` model has the rows that it explains worst tried even if they are no outliers.
    `spare_shell` is for the outliers that are left, if the model has no shell.
    """
    n = stored.settings.n_states
    if n == 1:
        return []
    out = stored.scan(state, proba=(n,), log_density=(), outlier_proba=())[1]
    labels, worst = out["proba"].argmax(axis=1), np.flatnonzero(out["outlier_proba"] > 0.5)
    labels[worst] = n
    if suspect and len(worst) < FEWEST_ROWS:
        worst = np.argsort(out["log_density"], kind="stable")[: 2 * FEWEST_ROWS]
    split, half = _worst_fitted(stored, state, labels)
    if len(worst) < FEWEST_ROWS and not len(half):
        return []
    (kept, spare), shell, cluster = closest_pair(state), *state.outliers[:2]
    merged, starts = np.where(labels == spare, kept, labels), []
    shell = shell or spare_shell
    for rows in (worst, _densest(stored, state, worst)):
        if len(rows) >= FEWEST_ROWS:
            start = _regrouped(stored, merged, rows, spare)
            starts += [start, with_law(start, shell)] if shell and rows is not worst else [start]
    if len(half):
        starts.append(with_law(_regrouped(stored, merged, half, spare), shell, cluster))
        # Or the rarest state holds no regime at all, but outliers.
        rarest = int(state.moments.support.argmin())
        share = state.moments.support[rarest] / state.counts.rows
        if rarest != split and cluster is None and share < 0.25 and stored.settings.clip_level < 1:
            spread = np.diag(variances(state.parameters.covariances)[rarest])
            cluster = Cluster(share, state.parameters.means[rarest], spread)
            start = _regrouped(stored, np.where(labels == rarest, n, labels), half, rarest)
            starts += [with_law(start, shell, cluster), with_law(start, shell)]
    return starts


def _densest(stored: StoredRows, state: State, rows: np.ndarray) -> np.ndarray:
    """The largest group of these rows that is no wider than a state, unless it is most of them."""
    rows, d = rows[:: 1 + len(rows) // 200], stored.scores.shape[1]
    if len(rows) <= FEWEST_ROWS:
        return rows[:0]
    widths = (
        variances(state.parameters.shapes).max(axis=0) / stored.scale[: len(stored.modelled)] ** 2
    )
    points = np.nan_to_num(stored.residuals[rows]) / np.sqrt(widths[stored.modelled] + 1e-100)
    near = cdist(points, points, "sqeuclidean") < 9 + 3 * d
    group = rows[near[near.sum(axis=1).argmax()]]
    return group if len(group) < 0.8 * len(rows) else rows[:0]


def _regrouped(stored: StoredRows, labels: np.ndarray, rows: np.ndarray, label: int) -> State:
    n, labels = stored.settings.n_states, labels.copy()
    labels[rows] = label
    state = stored.make_state(stored.guesses(labels, n), persistent(n, 0.9))
    jumps = np.bincount(labels[:-1] * (n + 1) + labels[1:], minlength=(n + 1) ** 2)
    transmat = jumps.reshape(n + 1, n + 1)[:n, :n].astype(np.float64) + 1
    transmat /= transmat.sum(axis=1, keepdims=True)
    return state._replace(parameters=state.parameters._replace(transmat=transmat))


def _worst_fitted(stored: StoredRows, state: State, labels: np.ndarray) -> tuple[int, np.ndarray]:
    """The state whose rows fall most clearly into two groups, and one of them, if any does."""
    best, gain = (-1, np.empty(0, dtype=np.intp)), 0.0
    for i in range(stored.settings.n_states):
        members = np.flatnonzero(labels == i)
        if len(members) < 4 * FEWEST_ROWS:
            continue
        values: Array = stored.residuals[members]
        values = np.where(values == values, values, stored.overall.mean)
        shares, cuts = best_cuts(values)
        column = shares.argmax()
        # A small sample's best cut holds more by chance.
        excess = shares[column] - BIMODAL - 0.5 / np.sqrt(len(members))
        if excess * len(members) > gain:
            best, gain = (i, members[values[:, column] > cuts[column]]), excess * len(members)
    return best


def closest_pair(state: State) -> tuple[int, int]:
    """The two states that would lose least by being pooled, judged feature by feature."""
    means, spreads = state.parameters.means, variances(state.parameters.shapes)
    rows = state.moments.support[:, None] + 1e-9
    share = (rows / (rows + rows.T))[:, :, None]
    gaps = (means[:, None] - means).clip(-1e150, 1e150)
    pooled = share * spreads[:, None] + (1 - share) * spreads + share * (1 - share) * gaps**2
    loss = rows * (np.log(pooled) - np.log(spreads[:, None])).sum(axis=2)
    loss = loss + loss.T + np.diag(np.full(len(rows), np.inf))
    first, second = np.unravel_index(loss.argmin(), loss.shape)
    return int(first), int(second)
