"""The entry points that turn X into rows of numbers and the starts of sequences.

`read_first` works out the layout of the columns, and `read_next` checks later tables against it.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.constants import LARGEST_SCALE
from .columns import (
    NEW_COLUMNS,
    Layout,
    Names,
    check_names,
    column_labels,
    feature_names,
    make_layout,
)
from .sequences import check_named_lengths, check_order, id_starts, plain_id, sequence_starts
from .tables import (
    FEW_CELLS,
    NO_COLUMNS,
    as_cells,
    as_rows,
    as_table,
    column_values,
    index_of,
    is_frame,
)

# Up to this many cells, plain Python checks the values more quickly than NumPy.
_PYTHON_LOOP_CELLS = 32


class Reading(NamedTuple):
    """A validated table."""

    layout: Layout
    rows: np.ndarray  # (n_rows, len(layout.columns)); it shares memory with X where possible
    first_rows: np.ndarray | None  # the rows that start a sequence; None if all continue the last
    last_id: Any  # the last row's id as a plain value; None without ids


def read_first(
    X: Any, estimator: Any, roles: dict[str, Any], lengths: Any = None, squared: bool = False
) -> Reading:
    """Read a table that sets the layout and starts a sequence.

    `roles` are the arguments of `make_layout`, and `squared` is as in `check_values`.
    """
    has_ids = roles.get("sequence_id") is not None
    table, names, n_columns = _open_table(as_table(X), estimator, has_ids=has_ids)
    layout = make_layout(n_columns, names, **roles)
    return _read_table(
        table, layout, estimator, lengths, ids=None, restart=True, last_id=None, squared=squared
    )


def read_next(
    X: Any,
    estimator: Any,
    layout: Layout,
    lengths: Any = None,
    restart: bool = False,
    last_id: Any = None,
    squared: bool = False,
) -> Reading:
    """Read a table that must have this layout.

    It follows a row whose id is `last_id`, unless `restart` makes it start a new sequence.
    """
    if (
        type(X) is np.ndarray
        and X.shape[1:] == (layout.n_columns,)
        and X.dtype.kind == "f"
        and len(X)
        and layout.names is layout.kept is layout.id_level is lengths is None
        and not restart
    ):
        # This is a stream's usual call, for which the checks below take longer than the filter.
        check_values(X, layout, squared)
        return Reading(layout, X, None, None)

    table, ids = as_table(X), None
    if table is not X and len(layout.columns) > 1:
        raise ValueError(
            f"A Series is one feature, but the model has {layout.n_columns}. For one row of a "
            "frame, pass frame.iloc[[t]]."
        )
    if layout.id_level is not None and is_frame(table):
        table, ids = _take_id_column(table, layout.id_level)
    table, names, n_columns = _open_table(table, estimator, has_ids=layout.has_ids)
    owner = type(estimator).__name__
    check_names(names, layout.names, owner)
    if n_columns != layout.n_columns:
        message = (
            f"X has {n_columns} features, but {owner} is expecting {layout.n_columns} features "
            "as input."
        )
        if layout.id_column is not None:
            message += " That counts the sequence_id."
        raise ValueError(
            f"{message} Pass the same columns in the same order, with NaN for one that has no "
            f"values. {NEW_COLUMNS}"
        )
    return _read_table(
        table,
        layout,
        estimator,
        lengths,
        ids=ids,
        restart=restart,
        last_id=last_id,
        squared=squared,
    )


def read_no_rows(X: Any, layout: Layout | None, roles: dict[str, Any]) -> Reading:
    """Read a table without rows, which need not have columns either.

    Without a `layout` it takes that of its own columns, or else that of one feature.
    """
    if layout is None:
        table = as_table(X)
        shape: tuple[int, ...] = getattr(table, "shape", ())
        names = feature_names(table) if is_frame(table) else None
        has_columns = len(shape) == 2 and shape[1] > 0
        layout = make_layout(shape[1], names, **roles) if has_columns else make_layout(1, None)
    return Reading(layout, np.empty((0, len(layout.columns))), None, None)


def _open_table(table: Any, estimator: Any, *, has_ids: bool) -> tuple[Any, Names | None, int]:
    """Return a frame or a 2-D array, the names of its columns, and their number."""
    if is_frame(table):
        names = feature_names(table)
        n_columns = len(names or table.columns)
        if not n_columns:
            raise ValueError(NO_COLUMNS)
        return table, names, n_columns
    if has_ids and isinstance(table, list | tuple | np.ndarray):
        # Beside ids that are text, NumPy would turn the numbers in a list into text too.
        cells = as_cells(table, None if isinstance(table, np.ndarray) else object)
        if cells.ndim == 2 and cells.size:
            return cells, None, cells.shape[1]
    rows = as_rows(table, estimator)
    return rows, None, rows.shape[1]


def _read_table(
    table: Any,
    layout: Layout,
    estimator: Any,
    lengths: Any,
    *,
    ids: np.ndarray | None,
    restart: bool,
    last_id: Any,
    squared: bool,
) -> Reading:
    """Extract the rows and find where sequences start. `ids` holds any ids already taken out."""
    if lengths is not None and layout.has_ids:
        raise ValueError(
            "lengths and sequence_id both say where the sequences start. Leave lengths out, or "
            "set sequence_id=None and drop the ids from X."
        )
    if layout.id_column is not None:
        rows, ids = _split_ids(table, layout, layout.id_column, estimator)
    else:
        if layout.id_level is not None and ids is None:
            ids = _level_values(table, layout.id_level)
        rows = as_rows(table, estimator, layout.kept)
    check_values(rows, layout, squared)

    first_rows = None
    if ids is not None:
        first_rows = id_starts(ids)
    elif restart or lengths is not None:
        first_rows = sequence_starts(lengths, len(rows))
        check_named_lengths(lengths, index_of(table), first_rows)
    if len(rows) > 1:
        check_order(index_of(table), first_rows, ids)
    if ids is None or first_rows is None:
        return Reading(layout, rows, first_rows, None)
    if not restart and plain_id(ids[0]) == last_id:
        first_rows = first_rows[1:] if len(first_rows) > 1 else None
    return Reading(layout, rows, first_rows, plain_id(ids[-1]))


def _split_ids(
    table: Any, layout: Layout, id_column: int, estimator: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows without the id column, and the ids, of shape (n_rows,)."""
    if hasattr(table, "iloc") and 0 < len(table) * layout.n_columns <= FEW_CELLS:
        # Selecting columns in pandas costs several times a one-row call.
        cells = table.to_numpy(object)
        numbers = cells.take(layout.kept, axis=1)
        if all(type(value) is float for value in numbers.flat):
            return numbers.astype(np.float64), cells[:, id_column]
    return as_rows(table, estimator, layout.kept), column_values(table, id_column)


def _take_id_column(frame: Any, name: str) -> tuple[Any, np.ndarray | None]:
    """Return the frame without the named column, and that column's values if it has one.

    Ids may come as a column to a model that was fitted with them in the index, or to no table.
    """
    labels = column_labels(frame)
    if name not in labels:
        return frame, None
    others = [label for label in labels if label != name]
    rest = frame.drop(columns=name) if hasattr(frame, "iloc") else frame.select(others)
    return rest, column_values(frame, labels.index(name))


def _level_values(table: Any, name: str) -> np.ndarray:
    """Return the ids in the named level of a pandas index, of shape (n_rows,)."""
    if not is_frame(table):
        raise ValueError(
            f"sequence_id={name!r} is a name, but X has no names. Pass a frame, or give the "
            "column's position. In a pipeline, set_output(transform='pandas') keeps the names."
        )
    levels = list(table.index.names) if hasattr(table, "iloc") else []
    if name not in levels:
        found = f"The columns are {column_labels(table)}"
        if any(levels):
            found += f" and the levels {levels}"
        raise ValueError(
            f"sequence_id={name!r} is neither a column of X nor a level of its index. {found}."
        )
    return table.index.get_level_values(name).to_numpy()


def check_values(rows: np.ndarray, layout: Layout, squared: bool) -> None:
    """Refuse infinity and, if the values will be `squared`, those whose squares could overflow."""
    if rows.size <= _PYTHON_LOOP_CELLS and sum(map(abs, rows.ravel().tolist())) <= LARGEST_SCALE:
        return
    if rows.dtype.kind != "f":
        return
    squared = squared and rows.itemsize > 4
    step = max(2**16 // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        if rows.itemsize > 8:
            with np.errstate(over="ignore"):
                block = block.astype(np.float64)
        invalid = np.abs(block) > LARGEST_SCALE if squared else np.isinf(block)
        if not np.count_nonzero(invalid):
            continue
        row, column = np.argwhere(invalid)[0]
        position = layout.columns[column]
        where = f"row {start + row}, column {position}"
        if layout.names is not None:
            where += f" ({layout.names[position]!r})"
        if np.isinf(block[row, column]):
            raise ValueError(
                f"X contains infinity at {where}, counting from 0. A return from a zero price is "
                "the usual cause. Replace it with NaN, which is treated as missing."
            )
        raise ValueError(
            f"X contains {block[row, column]:g} at {where}, counting from 0, which is too large "
            "for the classical update. Replace it with NaN, or use RobustElliottHMM."
        )
