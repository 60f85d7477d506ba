"""Columns that were empty or constant in the warm-up, and join the model once they vary."""

from typing import Any

import numpy as np

from .._model.records import Array, Columns, Reference, Resolution, State
from .moments import centre_and_scale

# A column joins when it has changed this often.
N_ARRIVALS = 20
# The states then hold at most this many rows, or the new column would be learnt too slowly.
SUPPORT_ON_JOINING = 50.0


def watch(state: State, arrivals: Array, X: Array) -> tuple[Array, int]:
    """Collect new values up to the row at which a column has enough; return how many rows."""
    fresh, stop = {}, len(X)
    for column in np.flatnonzero(state.columns.modelled == 0):
        count = np.count_nonzero(~np.isnan(arrivals[:, column]))
        last = arrivals[count - 1, column] if count else state.parameters.means[0, column]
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
    return np.flatnonzero((state.columns.modelled == 0) & ~np.isnan(arrivals[-1]))


def admit(state: State, arrivals: Array) -> State:
    """Start the columns that are ready at their median and MAD, uncorrelated, in every state."""
    columns = ready(state, arrivals)
    centre, scale = centre_and_scale(arrivals[:, columns])
    parameters, moments, reference = state.parameters, state.moments, state.reference
    cells, diagonal = (..., columns), (..., columns, columns)
    scatters = moments.scatters
    return state._replace(
        parameters=parameters._replace(
            means=_with(parameters.means, cells, centre),
            shapes=_with(parameters.shapes, diagonal, scale**2),
        ),
        # The cluster knows nothing of these columns. A challenge finds it again.
        outliers=state.outliers._replace(cluster=None),
        columns=Columns(
            centre=_with(state.columns.centre, cells, centre),
            floor=_with(state.columns.floor, cells, scale**2),
            modelled=_with(state.columns.modelled, cells, 1),
        ),
        resolution=Resolution(*(_with(values, cells, 0.0) for values in state.resolution)),
        reference=Reference(
            _with(reference.mean, cells, centre), _with(reference.covariance, diagonal, scale**2)
        ),
        moments=moments._replace(
            support=np.minimum(moments.support, SUPPORT_ON_JOINING + 2 * len(reference.mean)),
            scatters=None if scatters is None else _with(scatters, diagonal, scale**2),
        ),
        ties=state.ties._replace(
            rate=_with(state.ties.rate, cells, 0.0), move=_with(state.ties.move, cells, scale)
        ),
    )


def _with(array: np.ndarray, index: Any, values: Any) -> Any:
    array = array.copy()
    array[index] = values
    return array
