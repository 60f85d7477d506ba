"""Outliers and errors to plant in any series."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from ..stats._checks import FloatArray, as_float_array, check_count, is_number

_SIGNS = {"both": (-1.0, 1.0), "positive": (1.0,), "negative": (-1.0,)}


def plant_outliers(
    X: Any,
    *,
    rate: float | None = None,
    rows: ArrayLike | None = None,
    size: float | tuple[float, float] = 10.0,
    kind: Literal["substitutive", "additive"] = "substitutive",
    sign: Literal["both", "positive", "negative"] = "both",
    random_state: int | np.random.RandomState | None = None,
) -> tuple[Any, NDArray[np.bool_]]:
    """Return a copy of a series in which some rows are outliers.

    Every observed cell of a chosen row draws its own size and sign. Missing cells stay missing.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        The clean series, with NaN for missing cells. It is not modified.
    rate : float, default=None
        Share of the observed rows to choose at random, rounded to a whole number of rows.
        It is 0.01 if ``rows`` is not given either.
    rows : array-like of int or bool, default=None
        Positions of the rows to choose, or a mask of them, instead of ``rate``.
    size : float or (float, float), default=10.0
        Size in standard deviations of the column, or a range ``(low, high)`` to draw it from
        uniformly. A constant column therefore stays as it is.
    kind : {"substitutive", "additive"}, default="substitutive"
        A substitutive outlier replaces the value and lies at ``size`` from the column's mean.
        An additive one moves the value by ``size``.
    sign : {"both", "positive", "negative"}, default="both"
        Direction of the outliers.
    random_state : int, RandomState instance or None, default=None
        Seed of the rows, sizes and signs.

    Returns
    -------
    X_dirty : ndarray, DataFrame or Series of the shape of ``X``
        The copy is in float64. A pandas object keeps its type and labels.
    mask : ndarray of shape (n_samples,)
        It is True for the rows that hold an outlier, which a wholly missing row never does.

    See Also
    --------
    make_regimes : Simulate a clean series.
    plant_errors : Plant codes, wild noise, wrong units or wrong prices.

    Examples
    --------
    >>> from sklearn_robhmm.datasets import plant_outliers
    >>> X_dirty, mask = plant_outliers([-1.0, 1.0, -1.0, 1.0], rows=[2], sign="positive")
    >>> X_dirty.tolist(), mask.tolist()
    ([-1.0, 1.0, 10.0, 1.0], [False, False, True, False])
    """
    if kind not in ("substitutive", "additive"):
        raise ValueError(f"kind must be 'substitutive' or 'additive', got {kind!r}.")
    if sign not in tuple(_SIGNS):
        raise ValueError(f"sign must be 'both', 'positive' or 'negative', got {sign!r}.")
    low, high = _check_size(size, advice="Use sign for the direction.")
    values = _read_series(X)
    table = values.reshape(len(values), -1)
    missing = np.isnan(table)
    rng = check_random_state(random_state)
    mask = _choose_rows(np.count_nonzero(~missing, axis=1) > 0, rate, rows, rng)

    if mask.any():
        centre, spread = _column_moments(table)
        shape = table[mask].shape
        offsets = rng.choice(_SIGNS[sign], shape) * rng.uniform(low, high, shape) * spread
        planted = (table[mask] if kind == "additive" else centre) + offsets
        table[mask] = np.where(missing[mask], np.nan, planted)
    return _labelled_like(X, values), mask


def plant_errors(
    X: Any,
    kind: Literal["code", "noise", "unit", "price"],
    *,
    rate: float | None = None,
    run_length: int = 1,
    rows: ArrayLike | None = None,
    columns: Any = None,
    code: float = -999.0,
    factor: float = 100.0,
    size: float | tuple[float, float] = 50.0,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[Any, Any]:
    """Return a copy of a series with errors of a kind that real feeds have.

    The errors come singly or in runs at random, or in given rows. Missing cells stay missing.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        The clean series, with NaN for missing cells. It is not modified.
    kind : {"code", "noise", "unit", "price"}
        What goes wrong in a chosen cell:

        - "code": it holds ``code``, as a feed may write for a missing value.
        - "noise": it holds Gaussian noise about the column's mean, with a scale of ``size``.
        - "unit": it is multiplied by ``factor``.
        - "price": ``X`` holds log returns or differences, and the price at the end of the row is
          off by ``size``, in a random direction. The row's return gains that error, and the
          column's next observed return takes it back. In a run, each price has its own error.
    rate : float, default=None
        Share of the rows to choose at random, among those with an observed cell in ``columns``.
        It is rounded to whole runs, and gives at least one unless it is 0. It is 0.01 if ``rows``
        is not given either.
    run_length : int, default=1
        Number of such rows in each random run. At least one row is left between two runs.
    rows : array-like of int or bool, default=None
        Positions of the rows to choose, or a mask of them, instead of ``rate``. For example,
        ``range(30)`` is the first rows and ``range(500, 560)`` is one stretch.
    columns : int, str or list of them, default=None
        The columns that go wrong; by default all. Integers are positions, and strings are the
        names of a DataFrame's columns.
    code : float, default=-999.0
        The value that is written if ``kind="code"``.
    factor : float, default=100.0
        The ratio of the wrong values to the right ones if ``kind="unit"``.
    size : float or (float, float), default=50.0
        The size of noise or of a price's error, in standard deviations of the column, or a range
        ``(low, high)`` from which each cell draws it uniformly.
    random_state : int, RandomState instance or None, default=None
        Seed of the rows, sizes and signs.

    Returns
    -------
    X_dirty : ndarray, DataFrame or Series of the shape of ``X``
        The copy is in float64. A pandas object keeps its type and labels.
    wrong : ndarray, DataFrame or Series of the shape of ``X``
        It is True for the cells whose value has changed. That includes the return that takes back
        a wrong price, but not a zero in another unit.

    See Also
    --------
    make_regimes : Simulate a clean series.
    plant_outliers : Plant single outliers of a given size in whole rows.

    Examples
    --------
    >>> from sklearn_robhmm.datasets import plant_errors
    >>> returns = [1.0, -1.0, 1.0, -1.0]
    >>> plant_errors(returns, "unit", rows=range(2))[0].tolist()
    [100.0, -100.0, 1.0, -1.0]
    >>> X_dirty, wrong = plant_errors(returns, "price", rows=[1], size=10, random_state=1)
    >>> X_dirty.tolist(), wrong.tolist()
    ([1.0, -11.0, 11.0, -1.0], [False, True, True, False])
    """
    if not isinstance(kind, str) or kind not in ("code", "noise", "unit", "price"):
        raise ValueError(f"kind must be 'code', 'noise', 'unit' or 'price', got {kind!r}.")
    for name, value in (("code", code), ("factor", factor)):
        if not is_number(value) or not math.isfinite(value):
            raise ValueError(f"{name} must be a finite number, got {value!r}.")
    low, high = _check_size(size, advice="The direction is drawn at random.")
    run_length = check_count(run_length, "run_length")
    if rows is not None and run_length != 1:
        raise ValueError("run_length applies to random rows. With rows, list every row of a run.")
    values = _read_series(X)
    table = values.reshape(len(values), -1)
    chosen = _choose_columns(columns, getattr(X, "columns", ()), table.shape[1])
    clean = table[:, chosen]
    observed = ~np.isnan(clean)
    observed_rows = np.count_nonzero(observed, axis=1) > 0
    rng = check_random_state(random_state)
    if rows is None:
        mask = _choose_runs(observed_rows, _check_rate(rate), run_length, rng)
    else:
        mask = _choose_rows(observed_rows, rate, rows, rng)

    cells, dirty = mask[:, None] & observed, clean.copy()
    if kind == "code":
        dirty[cells] = code
    elif kind == "unit":
        dirty[cells] *= factor
    elif cells.any():
        centre, spread = _column_moments(clean)
        sizes = rng.uniform(low, high, clean.shape) * spread
        if kind == "noise":
            dirty[cells] = rng.normal(centre, sizes)[cells]
        else:
            price_errors = np.where(cells, rng.choice(_SIGNS["both"], clean.shape) * sizes, 0.0)
            for column, seen in enumerate(observed.T):
                dirty[seen, column] += np.diff(price_errors[seen, column], prepend=0.0)
    wrong = np.zeros(table.shape, dtype=bool)
    table[:, chosen], wrong[:, chosen] = dirty, observed & (dirty != clean)
    return _labelled_like(X, values), _labelled_like(X, wrong.reshape(values.shape))


def _read_series(X: Any) -> FloatArray:
    """Return a copy of `X` with its own shape, which has one or two axes."""
    values = as_float_array(X.astype(np.float64) if hasattr(X, "iloc") else X, "X", allow_nan=True)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(
            "X must have shape (n_samples, n_features) or (n_samples,), and must not be empty; "
            f"got {values.shape}."
        )
    return values


def _labelled_like(X: Any, values: np.ndarray) -> Any:
    """Give `values` the type and labels of `X`, if that is a pandas object."""
    if not hasattr(X, "iloc"):
        return values
    labels = {"name": X.name} if values.ndim == 1 else {"columns": X.columns}
    return type(X)(values, index=X.index, **labels)


def _check_rate(rate: float | None) -> float:
    rate = 0.01 if rate is None else rate
    if not is_number(rate) or not 0 <= rate <= 1:
        raise ValueError(f"rate must be a share of the rows, from 0 to 1; got {rate!r}.")
    return rate


def _check_size(size: float | tuple[float, float], advice: str) -> tuple[float, float]:
    limits = as_float_array(size, "size")
    if limits.shape not in ((), (2,)) or not 0 <= limits.flat[0] <= limits.flat[-1]:
        raise ValueError(
            f"size must be a number or a range (low, high) with 0 <= low <= high, got {size!r}. "
            f"{advice}"
        )
    return float(limits.flat[0]), float(limits.flat[-1])


def _choose_rows(
    observed: NDArray[np.bool_],
    rate: float | None,
    rows: ArrayLike | None,
    rng: np.random.RandomState,
) -> NDArray[np.bool_]:
    n_samples = len(observed)
    mask = np.zeros(n_samples, dtype=bool)
    if rows is None:
        rate = _check_rate(rate)
        candidates = np.flatnonzero(observed)
        mask[rng.permutation(candidates)[: round(rate * len(candidates))]] = True
        return mask

    if rate is not None:
        raise ValueError("Pass either rate or rows, not both.")
    chosen = np.atleast_1d(rows)
    if chosen.dtype == bool and chosen.shape == mask.shape:
        return chosen & observed
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise ValueError(
            f"rows must be integer positions or a boolean mask of length {n_samples}, "
            f"got {chosen.dtype} values of shape {chosen.shape}."
        )
    outside = chosen[(chosen < -n_samples) | (chosen >= n_samples)]
    if outside.size:
        raise ValueError(f"rows holds position {outside[0]}, but X has only {n_samples} rows.")
    mask[chosen.astype(np.intp)] = True
    return mask & observed


def _choose_runs(
    observed: NDArray[np.bool_], rate: float, run_length: int, rng: np.random.RandomState
) -> NDArray[np.bool_]:
    """Mark runs of observed rows that do not touch. Every such placement is equally likely."""
    candidates, mask = np.flatnonzero(observed), np.zeros(len(observed), dtype=bool)
    if rate == 0 or not len(candidates):
        return mask
    n_runs = max(round(rate * len(candidates) / run_length), 1)
    # Each run takes a place of its own before, between or after the rows that stay right.
    n_places = len(candidates) - n_runs * run_length + 1
    if n_places < n_runs:
        raise ValueError(
            f"{n_runs} separate run(s) of {run_length} row(s) do not fit in {len(candidates)} "
            "observed rows. Lower rate or run_length, or pass rows."
        )
    starts = np.sort(rng.choice(n_places, n_runs, replace=False)) + run_length * np.arange(n_runs)
    mask[candidates[starts[:, None] + np.arange(run_length)]] = True
    return mask


def _choose_columns(columns: Any, names: Iterable[Any], n_features: int) -> NDArray[np.bool_]:
    if columns is None:
        return np.ones(n_features, dtype=bool)
    chosen, names = np.zeros(n_features, dtype=bool), list(names)
    for key in columns if np.ndim(columns) else [columns]:
        is_position = isinstance(key, int | np.integer) and not isinstance(key, bool)
        if is_position and -n_features <= key < n_features:
            chosen[key] = True
        elif isinstance(key, str) and key in names:
            chosen[names.index(key)] = True
        else:
            raise ValueError(
                f"columns holds {key!r}, which is neither the name nor the position of one of the "
                f"{n_features} column(s) of X."
            )
    if not chosen.any():
        raise ValueError("columns is empty. Pass None to choose all of them.")
    return chosen


def _column_moments(table: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and standard deviation of the observed cells in each column."""
    filled = np.where(np.isnan(table).all(axis=0), 0.0, table)
    # In units of the largest value squares cannot overflow, and a constant has no spread at all.
    unit = np.maximum(np.nanmax(np.abs(filled), axis=0), np.finfo(np.float64).tiny)
    filled /= unit
    spread = unit * np.nanstd(filled, axis=0)
    if not spread.any():
        raise ValueError("size is in standard deviations, but every column to change is constant.")
    return unit * np.nanmean(filled, axis=0), spread
