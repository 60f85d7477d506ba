"""What a walk returns, and how it prints."""

from copy import deepcopy
from functools import lru_cache
from itertools import product
from math import prod
from textwrap import fill
from typing import Any, NamedTuple, overload

import numpy as np
from sklearn.utils import Bunch

from .._core.filtering.outputs import OUTPUT_AXES
from .._inference.stream_features import feature_names
from .._input.columns import Layout, as_keys
from .._model.derived import variances
from .._model.records import Array
from .._model.text_tables import PrintsAsText, cell, import_pandas, shown, text_table
from ..results import Change

# The filter's outputs that a walk returns.
_FILTER_OUTPUTS = (
    "proba",
    "log_density",
    "outlier_proba",
    "forecast_mean",
    "forecast_covariance",
    "means",
    "covariances",
    "transmat",
)
# The axes, after the rows, of all of a walk's outputs. Its own add q, for the quantiles' levels,
# and f, for the columns of `transform`.
AXES = {name: OUTPUT_AXES[name] for name in _FILTER_OUTPUTS} | {
    "pit": "d",
    "forecast_quantiles": "qd",
    "forecast_shortfall": "qd",
    "realised": "d",
    "cell_outlier_proba": OUTPUT_AXES["cell_outlier_proba"],
    "features": "f",
}
# These are kept only if they are named.
_ON_REQUEST = ("cell_outlier_proba", "features")
# What a frame calls the outputs that it renames. It shows a covariance as standard deviations.
_PREFIXES = {"forecast_covariance": "forecast_scale", "means": "mean", "covariances": "scale"}
# A printed table leaves these out, unless there is nothing else.
_PARAMETERS = ("means", "covariances", "transmat")


class _Column(NamedTuple):
    output: str
    name: str
    values: Array  # (n_rows,)


class WalkForwardResult(PrintsAsText, Bunch):
    """What :func:`walk_forward` and ``update`` return: a Bunch of arrays with one entry per row.

    Entry t is NaN until the model can predict. It uses parameters learnt from the rows before t.
    Only the arrays named in `outputs` are present. It prints as a table of their ranges.
    The states keep their numbers throughout; :meth:`sorted` ranks them row by row.
    ``result[a:b]`` is a result of those rows, by position, which shares memory with this one.

    With a `horizon` above 1, ``pit``, ``realised`` and the forecasts are those of the sum of rows t
    to ``t + horizon - 1`` where t is a multiple of `horizon`, and NaN between. Forecasts and
    ``pit`` are NaN too for a column that is not modelled yet, and in a row that lacks a regressor.
    The first `lags` rows of a sequence have only a ``forecast_mean``.

    Attributes
    ----------
    proba : ndarray of shape (n_samples, n_components)
        Filtered regime probabilities, known once row t is.
    log_density : ndarray of shape (n_samples,)
        Log density of row t given the rows before it; 0 for a missing row.
    outlier_proba : ndarray of shape (n_samples,)
        Probability that row t is an outlier or has an outlying cell, so with hundreds of columns it
        is near 1 on most rows. It is 0 for the classical estimator.
    forecast_mean : ndarray of shape (n_samples, n_features)
        The forecast of row t, made before it was seen.
    forecast_covariance : ndarray of shape (n_samples, n_features, n_features)
        The covariance of that forecast.
    means : ndarray of shape (n_samples, n_components, n_features)
        ``means_`` when row t arrived.
    covariances : ndarray of shape (n_samples, n_components, n_features, n_features)
        ``covariances_`` when row t arrived.
    transmat : ndarray of shape (n_samples, n_components, n_components)
        ``transmat_`` when row t arrived.
    pit : ndarray of shape (n_samples, n_features)
        The forecast's probability of a value below the one observed: uniform, if it is right.
    forecast_quantiles : ndarray of shape (n_samples, n_quantiles, n_features)
        The forecast's quantiles, if any were asked for.
    forecast_shortfall : ndarray of shape (n_samples, n_quantiles, n_features)
        Its mean beyond each: below it for a level up to 0.5, else above.
    realised : ndarray of shape (n_samples, n_features)
        What each forecast was about; NaN for a sum with a missing cell, or one that runs past the
        end of its sequence. At a horizon of 1 it is a key only if `outputs` names it.
    cell_outlier_proba : ndarray of shape (n_samples, n_features)
        Probability that each cell is an outlier. If the model sets no cells aside, as with hard
        clipping, it is that of the whole row. It is kept only if `outputs` names it.
    features : ndarray of shape (n_samples, n_components * (1 + 2 * n_features))
        What ``transform`` gives for row t when it arrives. It is kept only if `outputs` names it.
    levels : ndarray of shape (n_quantiles,) or None
        The quantiles' levels. This and the next two are attributes only, and not keys.
    horizon : int
        The rows in each forecast's sum.
    changes : list of :class:`~sklearn_robhmm.results.Change`
        The changes that were adopted on learning from these rows, at most the latest 100. Their
        rows are numbered from the start of the stream, in a slice and an update too.
    """

    proba: Array
    log_density: Array
    outlier_proba: Array
    forecast_mean: Array
    forecast_covariance: Array
    means: Array
    covariances: Array
    transmat: Array
    pit: Array
    forecast_quantiles: Array
    forecast_shortfall: Array
    realised: Array
    cell_outlier_proba: Array
    features: Array
    levels: Array | Any  # or None, which a caller who passed quantiles should not have to rule out
    horizon: int
    changes: list[Change]

    def __init__(
        self,
        index: Any = None,
        names: Any = None,
        levels: Any = None,
        layout: Any = None,
        horizon: int = 1,
        sums: Any = None,
        order: Any = None,
        whole_rows: Any = None,
        rows: range | None = None,
        changes: Any = (),
        **arrays: np.ndarray,
    ) -> None:
        # Bunch's own constructor is skipped, since a live feed builds a result for every row.
        dict.update(self, arrays)
        # These stay out of the mapping, so that all of its values are arrays of numbers.
        attributes = {
            "_index": index,
            "_names": names,
            "levels": levels,
            "_layout": Layout(*layout) if type(layout) is tuple else layout,
            "horizon": horizon,
            "_sums": sums,
            "_order": order,
            "_whole_rows": whole_rows,
            "_rows": rows,
            "changes": list(changes),
        }
        object.__setattr__(self, "__dict__", attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (*self._arguments(), self._order, self._whole_rows, self._rows, self.changes)
        return type(self), arguments, None, None, iter(self.items())

    @overload
    def __getitem__(self, key: str) -> Array: ...

    @overload
    def __getitem__(self, key: slice) -> "WalkForwardResult": ...

    def __getitem__(self, key: str | slice) -> "Array | WalkForwardResult":
        return self._slice(key) if isinstance(key, slice) else dict.__getitem__(self, key)

    def _slice(self, part: slice) -> "WalkForwardResult":
        whole = self._row_numbers()
        try:
            rows = whole[part]
        except TypeError:
            raise TypeError(
                f"A result is sliced by position, got {part}. For dates, use to_frame().loc."
            ) from None
        if rows.step < 0:
            raise ValueError("A result's rows stay in time order, so the step must be positive.")

        def cut(values: Any) -> Any:
            return values[part] if np.shape(values)[:1] == (len(whole),) else values

        for name in self.keys() & AXES:
            if len(self[name]) != len(whole):
                raise ValueError(f"{name} has been cut since the walk. Slice the whole result.")
        # A change is adopted on learning from the row before the first that it answers for.
        changes = [c for c in self.changes if rows and rows[0] < c.adopted <= rows[-1] + 1]
        index, names, levels, layout, horizon, sums = self._arguments()
        index, sums, order, outliers = map(cut, (index, sums, self._order, self._whole_rows))
        result = type(self)(
            index, names, levels, layout, horizon, sums, order, outliers, rows, changes
        )
        result.update({name: cut(values) for name, values in self.items()})
        return result

    def _row_numbers(self) -> range:
        """Return each row's number in the stream. Before version 0.5 a walk began at row 0."""
        return range(len(next(iter(self.values())))) if self._rows is None else self._rows

    def _arguments(self) -> tuple[Any, ...]:
        """Return the constructor's arguments before `order`."""
        # The layout becomes a plain tuple, so that a pickle names no private class.
        layout = self._layout and tuple(self._layout)
        return self._index, self._names, self.levels, layout, self.horizon, self._sums

    def _row_outlier_proba(self) -> Array | None:
        """Return the probability that each row is an outlier as a whole, for the Displays.

        A walk from before version 0.4, or one that has been cut, has only ``outlier_proba``.
        """
        any_cell, whole = self.get("outlier_proba"), self._whole_rows
        return whole if whole is not None and np.shape(any_cell) == whole.shape else any_cell

    def __getattr__(self, name: str) -> Any:
        if name == "realised" and name not in self and self._sums is not None:
            return self._sums
        needed = "covariances" if name == "scales" else name
        if needed in AXES and needed not in self:
            if "q" in AXES[needed] and self.levels is None:
                raise AttributeError(f"{name} was not computed. Pass quantiles in the call.")
            raise AttributeError(f"{name} was not kept. Add {needed!r} to the call's outputs.")
        return super().__getattr__(name)

    @property
    def scales(self) -> np.ndarray:
        """``scales_`` when each row arrived, of shape (n_samples, n_components, n_features)."""
        return np.sqrt(variances(self.covariances))

    def sorted(self) -> "WalkForwardResult":
        """Put each row's states in the order of the estimator's `order_by`.

        A state keeps its number while it learns, so with a short memory the one that began as the
        calmer may become the more turbulent. Here each row is sorted by the parameters that were
        in force when it arrived, which is the ``order_`` of that time. It does not look ahead.
        With ``order_by=None`` the states stay as they are.

        Returns
        -------
        result : WalkForwardResult
            This is a copy in which ``proba``, ``means``, ``covariances``, ``transmat`` and
            ``features`` are reordered. By default the last state is the most turbulent one in every
            row. The other arrays do not depend on how the states are numbered, and ``changes``
            keeps the model's own numbers.

        Raises
        ------
        ValueError
            If the walk was pickled before version 0.4, which did not record the order.

        See Also
        --------
        sklearn_robhmm.regimes.hysteresis : Steady labels from the sorted probabilities.

        Examples
        --------
        >>> from sklearn_robhmm import RobustElliottHMM
        >>> from sklearn_robhmm.datasets import make_regimes
        >>> from sklearn_robhmm.model_selection import walk_forward
        >>> X, _ = make_regimes(2000, random_state=0)
        >>> walk = walk_forward(RobustElliottHMM(half_life=250), X).sorted()
        >>> bool((walk.scales[10:, 0] <= walk.scales[10:, 1]).all())
        True
        """
        arrays = {name: self._sorted_array(name) for name in self}
        order = self._order
        if order is not None:
            order = np.tile(np.arange(order.shape[1], dtype=order.dtype), (len(order), 1))
        beside = order, deepcopy(self._whole_rows), self._rows, self.changes
        result = type(self)(*(deepcopy(self._arguments()) + beside))
        result.update(arrays)
        return result

    def _sorted_array(self, name: str) -> Any:
        """Return a copy of one array, with each row's states in order."""
        array = self[name]
        shape, axes = np.shape(array), AXES.get(name, "")
        if axes == "f":
            n = self._order.shape[1]
            array, axes = array.reshape(len(array), n, shape[1] // n), "n"
        state_axes = [1 + k for k, axis in enumerate(axes) if axis == "n"]
        if not state_axes or array.shape[1] == 1:
            return deepcopy(self[name])
        if self._order is None:
            raise ValueError(
                "This result does not record the order of its states, as those pickled before "
                "version 0.4 do not. Run walk_forward again to sort it."
            )
        if array.shape[:2] != self._order.shape:
            raise ValueError(f"{name} has been cut since the walk. Sort first, and cut afterwards.")
        array = array.copy()
        rows = np.flatnonzero((self._order != np.arange(array.shape[1])).any(axis=1))
        for axis in state_axes:
            others = tuple(other for other in range(1, array.ndim) if other != axis)
            order = np.expand_dims(self._order[rows], others)
            array[rows] = np.take_along_axis(array[rows], order, axis)
        return array.reshape(shape)

    def to_frame(self) -> Any:
        """Lay the arrays out as a pandas frame on the index of `X`.

        Returns
        -------
        frame : pandas.DataFrame
            It has columns such as ``proba_0``, ``forecast_mean_x0``, ``scale_1_x0`` and
            ``transmat_0_1``. Covariances appear as standard deviations only. ``pit`` appears
            if `quantiles` were given, or if `outputs` was not the default. The columns of
            ``features`` have the names that ``get_feature_names_out`` gives.
        """
        columns = self._columns()
        if "pit" in self and self.keys() == set(output_names(None, False, 1)):
            columns = [column for column in columns if column.output != "pit"]
        values = np.column_stack([column.values for column in columns])
        names = [column.name for column in columns]
        return import_pandas().DataFrame(values, index=self._index, columns=names)

    def __repr__(self) -> str:
        columns = [column for column in self._columns() if column.output not in _PARAMETERS]
        columns, lines = columns or self._columns(), []
        for column in map(columns.__getitem__, shown(len(columns))):
            known = column.values[~np.isnan(column.values)]
            figures = (known.mean(), known.min(), known.max(), known[-1]) if known.size else ()
            lines.append([column.name, str(known.size), *map(cell, figures or [np.nan] * 4)])
        n_rows = len(columns[0].values) if columns else 0
        sums = f", forecasting sums of {self.horizon}" if self.horizon > 1 else ""
        table = text_table(["output", "rows", "mean", "min", "max", "last"], lines, len(columns))
        arrays = fill(f"Arrays: {', '.join(self)}", 100, subsequent_indent="  ")
        return f"Walk forward over {n_rows:,} rows{sums}\n{table}\n{arrays}"

    def _columns(self) -> list[_Column]:
        """Flatten the arrays into named columns, with covariances as standard deviations."""
        columns = []
        for name, axes in AXES.items():
            if name not in self:
                continue
            array = self[name]
            if axes.endswith("dd"):
                array, axes = np.sqrt(variances(array)), axes[:-1]
            labels = product(*map(self._labels, axes, array.shape[1:]))
            prefix = [] if axes == "f" else [_PREFIXES.get(name, name)]
            flat = array.reshape(len(array), prod(array.shape[1:]))
            for at, values in zip(labels, flat.T, strict=True):
                columns.append(_Column(name, "_".join([*prefix, *at]), values))
        return columns

    def _labels(self, axis: str, size: int) -> list[str]:
        if axis == "q":
            return [f"{level:g}" for level in self.levels]
        if axis == "f":
            return feature_names(self._order.shape[1], self._names)
        if axis == "n":
            return [str(i) for i in range(size)]
        return [f"x{a}" for a in range(size)] if self._names is None else list(self._names)


# Pickles name the public path.
WalkForwardResult.__module__ = "sklearn_robhmm.model_selection"


def output_names(outputs: Any, has_levels: bool, horizon: int) -> tuple[str, ...]:
    """Check the `outputs` argument, and return the names to keep in the order of `AXES`."""
    keys = outputs if outputs is None else tuple(as_keys(outputs))
    try:
        return _checked_names(keys, has_levels, horizon)
    except TypeError:  # A name is unhashable, and gets its proper message here.
        return _checked_names.__wrapped__(keys, has_levels, horizon)


@lru_cache(maxsize=64)
def _checked_names(keys: tuple[Any, ...] | None, has_levels: bool, horizon: int) -> tuple[str, ...]:
    available = [name for name, axes in AXES.items() if has_levels or "q" not in axes]
    left_out = _ON_REQUEST if horizon > 1 else (*_ON_REQUEST, "realised")
    names = [name for name in available if name not in left_out] if keys is None else list(keys)
    if not names or not all(isinstance(name, str) and name in AXES for name in names):
        hint = " The scales come from 'covariances'." if "scales" in names else ""
        raise ValueError(f"outputs must name one or more of {list(AXES)}, got {names}.{hint}")
    unavailable = [name for name in names if name not in available]
    if unavailable:
        raise ValueError(
            f"outputs names {unavailable[0]!r}, which needs quantiles, such as [0.01]."
        )
    return tuple(name for name in AXES if name in names)
