"""The rows of `transform` along a stream, whose parameters change from batch to batch."""

from itertools import pairwise

import numpy as np

from .._model.derived import variances
from .._model.records import Array, Parameters
from .influence import _influence, _patterns, _standardise

# The filter's outputs from which the features are computed.
FEATURE_INPUTS = ("proba", "inlier", "residuals", "covariances", "forecast_form")


def feature_names(n_states: int, columns: list[str]) -> list[str]:
    parts = ["weight", *(f"{kind}_{name}" for kind in ("location", "scale") for name in columns)]
    return [f"state{i}_{part}" for i in range(n_states) for part in parts]


def write_features(out: dict[str, Array], template: Parameters, table: Array) -> None:
    """Fill `out["features"]` from the `FEATURE_INPUTS` in `out`. `table` is that of the influence.

    `template` gives the number of states and of features. Rows that had no model get NaN.
    """
    (n, d), covariances = template.means.shape, out["covariances"]
    inverse_dofs, features = out["forecast_form"][:, 0], out["features"].reshape(-1, n, 1 + 2 * d)
    features[:, :, 0] = out["proba"] * out["inlier"]
    changed = (covariances[1:] != covariances[:-1]).any(axis=(1, 2, 3))
    changed |= inverse_dofs[1:] != inverse_dofs[:-1]
    identity = np.broadcast_to(np.eye(d), (n, d, d))
    for start, stop in pairwise([0, *(1 + np.flatnonzero(changed)), len(features)]):
        inverse_dof = float(inverse_dofs[start])
        if np.isnan(inverse_dof):
            features[start:stop] = np.nan
            continue
        shapes = covariances[start] * (1 - 2 * inverse_dof)
        standard = template._replace(shapes=identity, inverse_dof=inverse_dof)
        whitened = _whiten(out["residuals"][start:stop], shapes)
        _influence(standard, whitened, table, features[start:stop, :, 1:])


def _whiten(residuals: Array, shapes: Array) -> Array:
    """Whiten `residuals`, (n_rows, n, d), as `transform` does, but without a matrix product.

    The rounding of one depends on the number of rows, and so on how the stream is cut into calls.
    """
    whitened = np.full_like(residuals, np.nan)
    for rows, cells in _patterns(~np.isnan(residuals[:, 0])):
        for i, shape in enumerate(shapes[:, cells[:, None], cells]):
            scales = np.sqrt(variances(shape))
            spread, axes = np.linalg.eigh(shape / scales[:, None] / scales)
            root = axes / np.sqrt(np.maximum(spread, 1e-14)) @ axes.T
            z = _standardise(residuals[rows[:, None], i, cells], scales)
            whitened[rows[:, None], i, cells] = sum(map(np.outer, z.T, root))
    return whitened
