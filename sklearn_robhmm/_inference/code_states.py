"""Finding a state that is one far, repeated value, such as a code for a missing reading.

The robust estimator takes a very far one for errors. A nearer one may still take a state, and so
may any in the classical estimator.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.constants import LARGEST_SCALE
from .._model.derived import state_levels, variances
from .._model.messages import name_columns
from .._model.records import Array, Model
from ..exceptions import RegimeWarning

# A state is apart from another if their means differ by this many scales of each.
_APART = 4.0
# The value must occur this often, and be this share of the values that are nearest to the state.
_FEWEST_REPEATS, _SHARE = 5, 0.9
# The column is a switch or a set point unless it has this many other values.
_FEWEST_VALUES = 20


class Code(NamedTuple):
    column: int
    value: float


def lone_states(model: Model) -> np.ndarray:
    """List each state and column, (k, 2), in which the state is far from all the others."""
    levels = state_levels(model).clip(-LARGEST_SCALE, LARGEST_SCALE)
    scales = np.sqrt(variances(model.parameters.shapes))
    near = np.abs(levels - levels[:, None]) <= _APART * np.maximum(scales, scales[:, None])
    return np.argwhere((near.sum(axis=1) == 1) & (len(levels) > 1))


def find_codes(model: Model, cells: np.ndarray) -> list[Code]:
    """Look for codes that have a state, among `cells`, (n_rows, d), which the model has learnt."""
    levels, codes = state_levels(model).clip(-LARGEST_SCALE, LARGEST_SCALE), []
    for state, column in lone_states(model):
        values: Array = cells[~np.isnan(cells[:, column]), column].astype(np.float64)
        gaps = np.abs(values.clip(-LARGEST_SCALE, LARGEST_SCALE) - levels[:, column, None])
        own = gaps.argmin(axis=0) == state
        found, counts = np.unique(values[own], return_counts=True)
        if counts.max(initial=0) < max(_FEWEST_REPEATS, _SHARE * counts.sum()):
            continue
        # A machine that is off reads 0.
        if (value := found[counts.argmax()]) and len(np.unique(values[~own])) >= _FEWEST_VALUES:
            codes.append(Code(int(column), float(value)))
    return codes


def code_warning(code: Code, labels: Any) -> Warning:
    value = f"{code.value:.15g}"
    return RegimeWarning(
        f"One state is the single repeated value {value} in {name_columns([code.column], labels)}, "
        "far from the other readings. If that is a code for a missing value, mask it and fit "
        f"again: X.replace({value}, np.nan) for a frame, or np.where(X == {value}, np.nan, X)."
    )
