"""The arguments of forecasts and samples."""

from typing import Any

import numpy as np

from .._model.records import Array
from ..stats._checks import as_float_array
from .layout import Layout
from .names import feature_names
from .tables import as_rows, as_table, is_frame


def check_levels(quantiles: Any) -> Array:
    levels = np.array(quantiles, ndmin=1)
    if (
        levels.ndim != 1
        or levels.dtype.kind not in "fiu"
        or not all(0 < level < 1 for level in levels.tolist())
    ):
        raise ValueError(
            "quantiles must be probabilities strictly between 0 and 1, such as [0.01, 0.05], "
            f"got {quantiles!r}."
        )
    return levels.astype(np.float64)


def check_regressors(values: Any, n_rows: int, layout: Layout) -> Array:
    """The regressors of the rows to come, as (n_rows, k). A frame's are taken by name."""
    k = len(layout.regressors)
    if values is None and not k:
        return np.empty((n_rows, 0))
    if not k:
        raise ValueError("regressors= was given, but this model has none. Leave it out.")
    names = layout.regressor_names
    if values is None:
        raise ValueError(
            f"This model depends on {names}. Pass their values as regressors=, of shape "
            f"{(n_rows, k)}."
        )
    table = as_table(values)
    if is_frame(table):
        found, kept = feature_names(table), None
        if found and layout.names:
            if not set(names) <= set(found):
                raise ValueError(
                    f"regressors must have the columns {names}, but has {list(found)}."
                )
            kept = tuple(found.index(name) for name in names)
        table = as_rows(table, None, kept)
    array = as_float_array(table, "regressors")
    if array.ndim < 2 and 1 in (n_rows, k) and array.size == n_rows * k:
        array = array.reshape(n_rows, k)
    if array.shape != (n_rows, k):
        raise ValueError(
            f"regressors must have shape {(n_rows, k)}, a row of {names} for each step; got "
            f"{array.shape}."
        )
    return array
