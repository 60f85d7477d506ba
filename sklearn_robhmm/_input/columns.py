"""The names of the columns of X, and the role of each: modelled, regressor or sequence id.

Names are checked here because scikit-learn's check costs many times as much as a one-row call, and
before its version 1.9 it does not see the names of a recent polars frame. The messages keep its
wording, because users filter warnings by it.
"""

from collections.abc import KeysView, Set
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._model.messages import warn
from .._model.settings import MAX_FEATURES, Roles

Names = tuple[str, ...]

NEW_COLUMNS = (
    "To add a column, fit again. One that is NaN in the first rows joins once it has values."
)

# The last pandas header that was read, and its names. Rows cut from one frame share their header,
# which is immutable, and listing it is the most expensive part of reading one row.
_last_header: tuple[Any, Names | None] = (None, None)


class Layout(NamedTuple):
    """The roles of the columns of X, by position.

    A row holds the modelled columns, then the regressors, then the transition regressors. A
    `WalkForwardResult` pickles this as a plain tuple, so the fields keep their order and defaults.
    """

    n_columns: int
    names: Names | None
    modelled: tuple[int, ...]
    regressors: tuple[int, ...]
    id_column: int | None
    id_level: str | None  # the name of an id that is not a column, and is looked for in the index
    kept: tuple[int, ...] | None  # the same as `columns`, or None if those are all of X in order
    transition_regressors: tuple[int, ...] = ()
    # The remaining fields mean the same as in `Roles`.
    signal: str | tuple[int, ...] = "all"
    order_column: int | None = None
    shared: tuple[str | int, ...] = ()

    @property
    def roles(self) -> Roles:
        return Roles(
            n_features=len(self.modelled),
            n_regressors=len(self.regressors),
            n_transition_regressors=len(self.transition_regressors),
            signal=self.signal,
            order_column=self.order_column,
            shared=self.shared,
        )

    @property
    def columns(self) -> tuple[int, ...]:
        """The position in X of each cell of a row."""
        return self.modelled + self.regressors + self.transition_regressors

    @property
    def has_ids(self) -> bool:
        return self.id_column is not None or self.id_level is not None

    @property
    def modelled_names(self) -> list[str]:
        """The names of the modelled columns, or else their positions in X, as in x0."""
        return self._named(self.modelled)

    @property
    def regressor_names(self) -> list[str]:
        return self._named(self.regressors)

    @property
    def transition_regressor_names(self) -> list[str]:
        return self._named(self.transition_regressors)

    @property
    def labels(self) -> list[Any]:
        """What a message calls each column of the rows: its name, or else its position in X."""
        return [self.names[c] if self.names else c for c in self.columns]

    def _named(self, columns: tuple[int, ...]) -> list[str]:
        return [self.names[c] if self.names else f"x{c}" for c in columns]


def make_layout(
    n_columns: int,
    names: Any,
    sequence_id: Any = None,
    regressors: Any = None,
    transition_regressors: Any = None,
    signal: Any = "all",
    order_by: Any = None,
    shared: Any = None,
) -> Layout:
    """Resolve an estimator's parameters against its `n_features_in_` and `feature_names_in_`."""
    names = None if names is None else tuple(names)
    id_column = id_level = None
    if isinstance(sequence_id, str) and sequence_id not in (names or ()):
        id_level = sequence_id
    elif sequence_id is not None:
        id_column = _position("sequence_id", sequence_id, n_columns, names)
    check_width(n_columns - (id_column is not None))

    def positions(parameter: str, keys: Any) -> tuple[int, ...]:
        """Return the positions in X of the columns that a parameter names."""
        found: list[int] = []
        for key in as_keys(keys):
            position = _position(parameter, key, n_columns, names)
            if position == id_column:
                raise ValueError(
                    f"Column {key!r} is both the sequence_id and one of {parameter}. Take it out "
                    f"of {parameter}, or put a copy of it in X."
                )
            if position in found:
                raise ValueError(f"{parameter} has column {key!r} twice. List each column once.")
            found.append(position)
        return tuple(found)

    def indices_among(
        parameter: str, keys: Any, among: tuple[int, ...], rule: str
    ) -> tuple[int, ...]:
        """Return their indices in `among`. `rule` says why another column is refused."""
        for key, position in zip(as_keys(keys), positions(parameter, keys), strict=True):
            if position not in among:
                raise ValueError(f"{parameter} names column {key!r}, but {rule}.")
        return tuple(map(among.index, positions(parameter, keys)))

    regressor_columns = positions("regressors", regressors)
    transition_regressors = positions("transition_regressors", transition_regressors)
    taken = {id_column, *regressor_columns, *transition_regressors}
    modelled = tuple(column for column in range(n_columns) if column not in taken)
    if not modelled:
        counts = {
            "sequence_id": int(id_column is not None),
            "regressors": len(regressor_columns),
            "transition_regressors": len(transition_regressors),
        }
        roles = [role for role, count in counts.items() if count]
        raise ValueError(
            f"X has no column left to model besides its {' and '.join(roles)}. X must hold the "
            "modelled columns too."
        )

    rule = "that is one of regressors or transition_regressors, which are not modelled"
    if not isinstance(signal, str):
        signal = tuple(sorted(indices_among("signal", signal, modelled, rule)))
        if not signal:
            raise ValueError("signal is an empty list. Name a column, or use signal='all'.")
    order_column = None
    if order_by is not None:
        order_column = indices_among("order_by", order_by[1:], modelled, rule)[0]
    terms = [key for key in as_keys(shared) if key in ("intercept", "lags")]
    slopes = [key for key in as_keys(shared) if key not in terms]
    rule = "only 'intercept', 'lags' and the columns in regressors have coefficients to share"
    terms += indices_among("shared", slopes, regressor_columns, rule)

    kept = (*modelled, *regressor_columns, *transition_regressors)
    return Layout(
        n_columns=n_columns,
        names=names,
        modelled=modelled,
        regressors=regressor_columns,
        id_column=id_column,
        id_level=id_level,
        kept=None if kept == tuple(range(n_columns)) else kept,
        transition_regressors=transition_regressors,
        signal=signal,
        order_column=order_column,
        shared=tuple(terms),
    )


def check_width(n_features: int) -> None:
    if n_features > MAX_FEATURES:
        raise ValueError(
            f"X has {n_features} features, and the limit is {MAX_FEATURES}. Rows must be time "
            "steps: transpose X if they are not, or reduce the features, for example with PCA."
        )


def as_keys(columns: Any) -> list[Any]:
    """Turn None, one name or position, or several of them into a list of plain values."""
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


def column_labels(frame: Any) -> list[Any]:
    """Return the column labels of a pandas, polars or pyarrow table, whatever their types."""
    if hasattr(frame, "iloc"):
        return frame.columns.tolist()
    if hasattr(type(frame), "collect"):
        raise TypeError("X is a lazy frame, which has no rows yet. Pass X.collect().")
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def feature_names(frame: Any) -> Names | None:
    """Return a table's column labels if they are all strings, and None if none of them is."""
    global _last_header
    if not hasattr(frame, "iloc"):
        return _as_names(column_labels(frame))
    header, names = _last_header
    if header is None or not header.is_(frame.columns):
        names = _as_names(column_labels(frame))
        _last_header = frame.columns, names
    return names


def given_names(names: Any) -> Names | None:
    """Read `feature_names` as the header of a table would be read."""
    if names is None:
        return None
    if isinstance(names, Set) and not isinstance(names, KeysView):
        raise ValueError("feature_names is a set, which has no order. Pass a list.")
    return _as_names(names.to_pylist() if hasattr(names, "to_pylist") else as_keys(names))


def _as_names(labels: list[Any]) -> Names | None:
    n_strings = sum(isinstance(label, str) for label in labels)
    if 0 < n_strings < len(labels):
        types = sorted({type(label).__qualname__ for label in labels})
        raise TypeError(
            "Feature names are only supported if all input features have string names, but the "
            f"columns of X have {types}. Use X.columns = X.columns.astype(str)."
        )
    return tuple(map(str, labels)) if n_strings else None


def check_names(names: Names | None, fitted: Names | None, owner: str) -> None:
    """Warn or raise unless the names are those seen in fit. `owner` names the estimator's class."""
    if names == fitted:
        return
    if fitted is None:
        warn(UserWarning(f"X has feature names, but {owner} was fitted without feature names"))
    elif names is None:
        warn(
            UserWarning(
                f"X does not have valid feature names, but {owner} was fitted with feature names"
            )
        )
    else:
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            + _describe_difference(names, fitted)
        )


def _describe_difference(names: Names, fitted: Names) -> str:
    """Say which columns differ from those seen in fit, and what to do about it."""
    unseen, missing = set(names) - set(fitted), set(fitted) - set(names)
    text = _bullet_list("unseen at fit time", unseen)
    text += _bullet_list("seen at fit time, yet now missing", missing)
    select = "X[list(model.feature_names_in_)]"
    if missing and unseen:
        text += "If a column was renamed, give it its old name. "
    if missing:
        text += (
            "Pass a column that has no values as NaN, as "
            "X.reindex(columns=model.feature_names_in_) does in pandas. "
        )
    if unseen:
        text += f"Leave the new columns out with {select}. {NEW_COLUMNS}"
    if text:
        return text.rstrip()
    if sorted(names) != sorted(fitted):
        name = next(name for name in names if names.count(name) != fitted.count(name))
        return (
            f"X has {names.count(name)} column(s) named {name!r}, and had {fitted.count(name)} in "
            "fit. Pass each column as often as then."
        )
    k = next(k for k, name in enumerate(names) if name != fitted[k])
    return (
        "Feature names must be in the same order as they were in fit.\n"
        f"Column {k}, counting from 0, is {names[k]!r} and was {fitted[k]!r}. Pass {select}."
    )


def _bullet_list(heading: str, names: set[str]) -> str:
    if not names:
        return ""
    shown = sorted(names)[:5]
    if len(names) > 5:
        shown.append("...")
    return f"Feature names {heading}:\n" + "".join(f"- {name}\n" for name in shown)
