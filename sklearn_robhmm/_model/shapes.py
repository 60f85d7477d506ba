"""What follows from the declared axes of the records' fields and of the filter's outputs."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from .._core.constants import N_GAINS
from .._core.filtering.outputs import OUTPUT_AXES
from .records import Array, Model
from .settings import Settings

Record = TypeVar("Record", bound=tuple[Any, ...])


class Field(NamedTuple):
    """One field of a record: an array, another record, or a scalar."""

    name: str
    kind: type  # the dtype of an array, and otherwise the field's class
    axes: str | None  # None unless it is an array

    @property
    def is_record(self) -> bool:
        return issubclass(self.kind, tuple)


@cache
def fields_of(record: type) -> tuple[Field, ...]:
    """Read a record's annotations. An array without axes is an error."""
    fields = []
    for name, hint in get_type_hints(record, include_extras=True).items():
        hint, axes = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        if type(None) in get_args(hint):
            hint = get_args(hint)[0]
        if axes is not None:
            # Depending on NumPy's version, NDArray[T] is kept or becomes ndarray[shape, dtype[T]].
            while get_args(hint):
                hint = get_args(hint)[-1]
        elif hint not in (int, float, bool) and not hasattr(hint, "_fields"):
            raise TypeError(f'{record.__name__}.{name} needs axes, as in Annotated[Array, "nd"].')
        fields.append(Field(name, hint, axes))
    return tuple(fields)


def permute_states(record: Record, order: np.ndarray) -> Record:
    """Renumber the states in a record and in all within it: new state i is old state `order[i]`."""
    values = list(record)
    for index, state_axes in _fields_with_states(type(record)):
        if values[index] is None:
            continue
        if state_axes is None:
            values[index] = permute_states(values[index], order)
        else:
            for axis in state_axes:
                values[index] = values[index].take(order, axis=axis)
    return type(record)(*values)


def with_state(record: Record, state: int, source: Record) -> Record:
    """Copy the first state of `source` over one state, in the arrays that have one axis of them."""
    values = list(record)
    for index, state_axes in _fields_with_states(type(record)):
        if state_axes == [0] and values[index] is not None:
            values[index] = values[index].copy()
            values[index][state] = source[index][0]
    return type(record)(*values)


@cache
def _fields_with_states(record: type) -> list[tuple[int, list[int] | None]]:
    """The index of each array with its state axes, and of each inner record with None."""
    found: list[tuple[int, list[int] | None]] = []
    for index, field in enumerate(fields_of(record)):
        if field.is_record:
            found.append((index, None))
        elif field.axes and "n" in field.axes:
            found.append((index, [axis for axis, letter in enumerate(field.axes) if letter == "n"]))
    return found


def model_sizes(model: Model) -> dict[str, int]:
    """The length of each kind of axis in a model's records and outputs, with -1 for any length."""
    (n, d, p), lags = model.parameters.coef.shape, len(model.filter_state.lagged)
    return {
        "n": n,
        "d": d,
        "w": len(model.columns.centre),
        "l": lags,
        "e": lags * d,
        "p": p,
        "k": 0 if model.transitions is None else len(model.transitions.means),
        "g": N_GAINS,
        "c": n if model.volatility is None else 2 * n,
        "2": 2,
        "*": -1,
    }


def output_sizes(settings: Settings) -> dict[str, int]:
    """The length of each kind of axis in the outputs of a stream that has no model yet."""
    n, k = settings.n_states, settings.n_transition_regressors
    c = 2 * n if settings.dynamic else n
    return {"n": n, "d": settings.n_features, "p": settings.n_terms, "k": k, "c": c, "2": 2}


def empty_outputs(names: Iterable[str], n_rows: int, model: Model) -> dict[str, Array]:
    """Arrays for the filter to fill. A name that is not in `OUTPUT_AXES` raises a KeyError."""
    size = model_sizes(model).__getitem__
    return {name: np.empty((n_rows, *map(size, OUTPUT_AXES[name]))) for name in names}


def outputs_from(out: dict[str, Array], start: int) -> dict[str, Array]:
    """Views of the outputs from row `start` on."""
    return {name: array[start:] for name, array in out.items()} if out else out
