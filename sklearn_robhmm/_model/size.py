"""How many free parameters a model has."""

import numpy as np

from .records import State
from .settings import DIAGONAL, TIED, Settings


def n_parameters(state: State, settings: Settings) -> float:
    """What `bic` counts. The Cauchy part of the outlier law is common to all models, and is not."""
    parameters, modelled = state.parameters, state.columns.modelled.astype(bool)
    n, d = len(parameters.means), int(modelled.sum())
    p = parameters.coef.shape[2] - len(state.position.lagged) * int((~modelled).sum())
    full = d * (d + 1) // 2
    shapes = {TIED: full, DIAGONAL: n * d}.get(settings.structure, n * full)
    count = n * d * p + (state.moments.n_free or n * d + shapes)
    count += n * (n - 1)
    if state.counts.n_sequences > 1 and settings.half_life > 0:
        count += np.count_nonzero(parameters.startprob) - 1
    if state.volatility is not None:
        count += 2 + settings.learns_tail if d == 1 else 4  # the gains, and the skew
    if state.outliers.cluster is not None and state.outliers.cluster.share > 0:
        count += 2 * d + 1
    return float(count + 3 * (state.outliers.shell is not None) + settings.learns_tail)
