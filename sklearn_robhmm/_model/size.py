"""How many free parameters a model has."""

import numpy as np

from .records import State, variances
from .settings import BLEND, DIAGONAL, FACTOR, TIED, Settings


def n_parameters(state: State, settings: Settings) -> float:
    """What `bic` counts. The Cauchy part of the outlier law is common to all models, and is not."""
    parameters, modelled = state.parameters, state.columns.modelled.astype(bool)
    n, d = len(parameters.means), int(modelled.sum())
    p = parameters.coef.shape[2] - len(state.position.lagged) * int((~modelled).sum())
    count = n * d * (1 + p) + _n_shape_parameters(state, settings, modelled)
    count += n * (n - 1)
    if state.counts.n_sequences > 1 and settings.half_life > 0:
        count += np.count_nonzero(parameters.startprob) - 1
    if state.volatility is not None:
        count += 2 + settings.learns_tail if d == 1 else 4  # the gains, and the skew
    if state.outliers.cluster is not None and state.outliers.cluster.share > 0:
        count += 2 * d + 1
    return float(count + 3 * (state.outliers.shell is not None) + settings.learns_tail)


def _n_shape_parameters(state: State, settings: Settings, modelled: np.ndarray) -> float:
    n, d = len(state.parameters.means), int(modelled.sum())
    full = d * (d + 1) // 2
    if settings.structure == TIED:
        return full
    if settings.structure == DIAGONAL:
        return n * d
    if settings.structure not in (FACTOR, BLEND) or state.moments.scatters is None:
        return n * full
    block = np.ix_(np.arange(n), modelled, modelled)
    shapes, scatters = state.parameters.shapes[block], state.moments.scatters[block]
    return sum(map(_n_factor_parameters, shapes, scatters, state.moments.support))


def _n_factor_parameters(shape: np.ndarray, scatter: np.ndarray, rows: float) -> float:
    """Those of the factors above the noise's edge, and of the rest as far as it is kept."""
    d, scales = len(shape), np.sqrt(variances(shape))
    values, axes = np.linalg.eigh(scatter / scales / scales[:, None])
    noise = np.cumsum(values)[:-1] / np.arange(1, d)
    above = values[1:] > (1 + np.sqrt(d / max(rows, 1.0))) ** 2 * noise
    k = int(np.cumprod(above[::-1]).sum())
    factors = min(d + k * d - k * (k - 1) // 2, d * (d + 1) // 2)
    # The slope of the shape's remaining variances on the scatter's is the share that is kept.
    rest = axes[:, : d - k]
    fitted = np.einsum("ak,ak->k", rest, (shape / scales / scales[:, None]) @ rest)
    spread = values[: d - k] - values[: d - k].mean()
    kept = np.clip(fitted @ spread / (spread @ spread + 1e-12), 0.0, 1.0)
    return float(factors + kept * (d * (d + 1) // 2 - factors))
