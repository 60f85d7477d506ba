"""Which columns of X are modelled, which explain them, and which tells sequences apart."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .names import Names
from .tables import check_width


class Layout(NamedTuple):
    """The roles of the columns of X, by position. Rows hold `modelled`, then `regressors`."""

    n_columns: int
    names: Names | None
    modelled: tuple[int, ...]
    regressors: tuple[int, ...]
    id_column: int | None
    id_level: str | None  # an id that is none of these columns, so it is looked for in the index
    kept: tuple[int, ...] | None  # modelled and regressors; None if that is X as it stands

    @property
    def has_ids(self) -> bool:
        return self.id_column is not None or self.id_level is not None

    @property
    def modelled_names(self) -> list[str]:
        """A column without a name is called after its position in X, as in x0."""
        return self._named(self.modelled)

    @property
    def regressor_names(self) -> list[str]:
        return self._named(self.regressors)

    @property
    def labels(self) -> list[Any]:
        """What a message calls each column of the rows: its name, or else its position in X."""
        return [self.names[c] if self.names else c for c in self.modelled + self.regressors]

    def _named(self, columns: tuple[int, ...]) -> list[str]:
        return [self.names[c] if self.names else f"x{c}" for c in columns]


def make_layout(
    n_columns: int, names: Any, sequence_id: Any = None, regressors: Any = None
) -> Layout:
    """Resolve an estimator's parameters against its `n_features_in_` and `feature_names_in_`."""
    names = None if names is None else tuple(names)
    id_column = id_level = None
    if isinstance(sequence_id, str) and sequence_id not in (names or ()):
        id_level = sequence_id
    elif sequence_id is not None:
        id_column = _position("sequence_id", sequence_id, n_columns, names)
    check_width(n_columns - (id_column is not None))

    explaining: list[int] = []
    for key in as_keys(regressors):
        position = _position("regressors", key, n_columns, names)
        if position == id_column:
            raise ValueError(
                f"Column {key!r} is both the sequence_id and one of regressors. Take it out of "
                "regressors, or put a copy of it in X."
            )
        if position in explaining:
            raise ValueError(f"regressors has column {key!r} twice. List each column once.")
        explaining.append(position)

    taken = {id_column, *explaining}
    modelled = tuple(column for column in range(n_columns) if column not in taken)
    if not modelled:
        roles = ["sequence_id"] * (id_column is not None) + ["regressors"] * bool(explaining)
        raise ValueError(
            f"X has no column left to model besides its {' and '.join(roles)}. X must hold the "
            "modelled columns too."
        )
    kept = (*modelled, *explaining)
    whole = kept == tuple(range(n_columns))
    return Layout(
        n_columns, names, modelled, tuple(explaining), id_column, id_level, None if whole else kept
    )


def as_keys(columns: Any) -> list[Any]:
    """None, one name or position, or several, as a list of plain values."""
    if columns is None:
        return []
    keys = [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
    return [key.item() if isinstance(key, np.generic) else key for key in keys]


def _position(parameter: str, key: Any, n_columns: int, names: Names | None) -> int:
    if isinstance(key, str):
        if names is None:
            raise ValueError(
                f"{parameter} names column {key!r}, but X has no column names. Give its position, "
                "or pass a frame."
            )
        if key not in names:
            raise ValueError(f"{parameter} names {key!r}, but the columns of X are {list(names)}.")
        if names.count(key) > 1:
            raise ValueError(
                f"{parameter} names {key!r}, but several columns of X have that name. Rename "
                "them, or give a position."
            )
        return names.index(key)
    if isinstance(key, bool) or not isinstance(key, Integral):
        raise ValueError(f"{parameter} takes a column's name or position, got {key!r}.")
    if not -n_columns <= int(key) < n_columns:
        raise ValueError(
            f"{parameter} has position {key}, but X has {n_columns} column(s), counted from 0."
        )
    return int(key) % n_columns
