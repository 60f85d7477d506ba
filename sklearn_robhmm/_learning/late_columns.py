"""Columns that were empty or constant in the warm-up, and join the model once they vary."""

import numpy as np

from .._model.records import Array, State
from .moments import centre_and_scale

# A column joins when it has changed this often.
N_ARRIVALS = 20
# The states then hold at most this many rows, or the new column would be learnt too slowly.
SUPPORT_ON_JOINING = 50.0


def watch(state: State, arrivals: Array, X: Array) -> tuple[Array, int]:
    """Collect new values up to the row at which a column has enough; return how many rows."""
    fresh, stop = {}, len(X)
    for column in np.flatnonzero(state.modelled == 0):
        count = np.count_nonzero(~np.isnan(arrivals[:, column]))
        last = arrivals[count - 1, column] if count else state.means[0, column]
        rows = np.flatnonzero(~np.isnan(X[:, column]))
        values = X[rows, column]
        rows = rows[values != np.concatenate([[last], values])[:-1]][: N_ARRIVALS - count]
        fresh[column] = count, rows
        if count + len(rows) == N_ARRIVALS:
            stop = min(stop, int(rows[-1]) + 1)
    arrivals = arrivals.copy()
    for column, (count, rows) in fresh.items():
        rows = rows[rows < stop]
        arrivals[count : count + len(rows), column] = X[rows, column]
    return arrivals, stop


def ready(state: State, arrivals: Array) -> np.ndarray:
    return np.flatnonzero((state.modelled == 0) & ~np.isnan(arrivals[-1]))


def admit(state: State, arrivals: Array) -> State:
    """Start the columns that are ready at their median and MAD, uncorrelated, in every state."""
    columns = ready(state, arrivals)
    centre, scale = centre_and_scale(arrivals[:, columns])
    names = (
        "means",
        "covariances",
        "reference_mean",
        "reference_covariance",
        "floor",
        "modelled",
        "ties",
    )
    new = {name: getattr(state, name).copy() for name in names}
    new["means"][:, columns] = new["reference_mean"][columns] = centre
    new["covariances"][:, columns, columns] = scale**2
    new["reference_covariance"][columns, columns] = new["floor"][columns] = scale**2
    new["modelled"][columns] = 1
    new["ties"][2, columns], new["ties"][3, columns] = 0.0, scale
    support = np.minimum(state.support, SUPPORT_ON_JOINING + 2 * len(state.floor))
    return state._replace(**new, support=support)
