"""Backtests of quantile forecasts, such as a value at risk."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, rel_entr
from sklearn.metrics import mean_pinball_loss

from ._model.records import Array
from .stats._checks import as_float_array

__all__ = ["QuantileBacktest", "backtest_quantiles"]

# Heading and format of each printed column.
_PRINTED = {
    "n_observed": ("rows", "d"),
    "n_breaches": ("breaches", "d"),
    "breach_rate": ("rate", ".2%"),
    "expected_rate": ("expected", ".2%"),
    "kupiec_pvalue": ("Kupiec p", ".3f"),
    "independence_pvalue": ("independence p", ".3f"),
    "conditional_coverage_pvalue": ("both p", ".3f"),
    "pinball_loss": ("pinball", ".4g"),
}


@dataclass(frozen=True, eq=False, repr=False)
class QuantileBacktest:
    """What :func:`backtest_quantiles` returns. It prints as a table.

    From `n_observed` on, each attribute has the shape of one row of the forecasts: a number,
    (n_quantiles,) or (n_quantiles, n_features). A small p-value speaks against the forecasts.
    What has no rows to rest on is NaN.

    Attributes
    ----------
    levels : ndarray of shape (n_quantiles,)
        The levels of the quantiles.
    feature_names : tuple of str
        The columns of `y`, or ``x0``, ``x1``, ... if it has no names.
    breaches : ndarray of bool, of the shape of the forecasts
        True where the value fell beyond its forecast.
    n_observed : int or ndarray
        Rows that have both a value and a forecast.
    n_breaches : int or ndarray
        Breaches among them.
    breach_rate : float or ndarray
        Their share.
    expected_rate : float or ndarray
        The share that the level promises: the level, or 1 minus a level above 0.5.
    kupiec_statistic, kupiec_pvalue : float or ndarray
        Kupiec's likelihood-ratio test that breaches come at the expected rate.
    independence_statistic, independence_pvalue : float or ndarray
        Christoffersen's test that a breach is as likely after a breach as after any other row.
    conditional_coverage_statistic, conditional_coverage_pvalue : float or ndarray
        Christoffersen's test of both at once, which adds the two statistics.
    pinball_loss : float or ndarray
        Mean pinball loss, in the units of `y`. It ranks forecasts of one series; lower is better.
    """

    levels: Array
    feature_names: tuple[str, ...]
    breaches: np.ndarray
    n_observed: Any
    n_breaches: Any
    breach_rate: Any
    expected_rate: Any
    kupiec_statistic: Any
    kupiec_pvalue: Any
    independence_statistic: Any
    independence_pvalue: Any
    conditional_coverage_statistic: Any
    conditional_coverage_pvalue: Any
    pinball_loss: Any

    def to_frame(self) -> Any:
        """Lay the figures out as a pandas frame.

        Returns
        -------
        frame : pandas.DataFrame
            One row for each feature and level, and one column for each attribute from
            `n_observed` on.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error

        index = pd.MultiIndex.from_tuples(self._labels(), names=["feature", "level"])
        return pd.DataFrame({f.name: self._column(f.name) for f in fields(self)[3:]}, index=index)

    def __repr__(self) -> str:
        names, levels = zip(*self._labels(), strict=True)
        columns = [["feature", *names]] if len(self.feature_names) > 1 else []
        columns.append(["level", *(f"{level:g}" for level in levels)])
        for name, (heading, spec) in _PRINTED.items():
            cells = ("-" if np.isnan(v) else format(v, spec) for v in self._column(name))
            columns.append([heading, *cells])
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(line) for line in zip(*aligned, strict=True))

    def _labels(self) -> list[tuple[str, float]]:
        return [(name, level) for name in self.feature_names for level in self.levels]

    def _column(self, name: str) -> np.ndarray:
        return np.reshape(getattr(self, name), (len(self.levels), -1)).T.ravel()


def backtest_quantiles(
    y: ArrayLike, forecasts: ArrayLike, quantiles: ArrayLike
) -> QuantileBacktest:
    """Test whether quantile forecasts are breached as often as they should be, and at random.

    A breach is a value strictly below its forecast, or strictly above it for a level above 0.5.
    A row where either is NaN is left out, and its neighbours do not count as consecutive.

    The p-values come from the chi-squared limit, which is rough with fewer than about ten
    expected breaches. They assume one-step forecasts: overlapping horizons breach in runs.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_features)
        What happened, in time order.
    forecasts : array-like of shape (n_samples, n_quantiles, n_features)
        Entry t is the forecast of ``y[t]``, as in the ``forecast_quantiles`` of
        :func:`~sklearn_robhmm.model_selection.walk_forward`. An axis of length 1 may be left
        out. A value at risk is a quantile of the returns, so usually negative.
    quantiles : float or array-like of shape (n_quantiles,)
        The levels of the forecasts, between 0 and 1.

    Returns
    -------
    backtest : QuantileBacktest
        Breach rates, tests and pinball loss for each level and feature.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_robhmm.metrics import backtest_quantiles
    >>> y = np.sin(np.arange(1000) / 20)
    >>> backtest = backtest_quantiles(y, np.full(1000, -0.988), 0.05)
    >>> round(float(backtest.breach_rate), 2)  # the rate is right,
    0.05
    >>> bool(backtest.independence_pvalue < 0.001)  # but the breaches come in runs
    True
    """
    levels = _check_levels(quantiles)
    values, bounds, shape = _check_series(y, forecasts, len(levels))
    n_features = values.shape[2]
    observed = ~np.isnan(values) & ~np.isnan(bounds)
    upper = levels[:, None] > 0.5
    breaches = np.where(upper, values > bounds, values < bounds)

    n_observed, n_breaches = observed.sum(axis=0), breaches.sum(axis=0)
    expected = np.where(upper, 1 - levels[:, None], levels[:, None]).repeat(n_features, axis=1)
    kupiec = _likelihood_ratio(
        np.array([n_breaches, n_observed - n_breaches]),
        n_observed * np.array([expected, 1 - expected]),
    )
    independence = _independence(breaches, observed)
    pinball = np.full(n_observed.shape, np.nan)
    for q, a in np.argwhere(n_observed):
        rows = observed[:, q, a]
        pinball[q, a] = mean_pinball_loss(values[rows, 0, a], bounds[rows, q, a], alpha=levels[q])

    figures = {
        "n_observed": n_observed,
        "n_breaches": n_breaches,
        "breach_rate": n_breaches / np.where(n_observed, n_observed, np.nan),
        "expected_rate": expected,
        "kupiec_statistic": kupiec,
        "kupiec_pvalue": chdtrc(1, kupiec),
        "independence_statistic": independence,
        "independence_pvalue": chdtrc(1, independence),
        "conditional_coverage_statistic": kupiec + independence,
        "conditional_coverage_pvalue": chdtrc(2, kupiec + independence),
        "pinball_loss": pinball,
    }
    return QuantileBacktest(
        levels=levels,
        feature_names=_feature_names(y, n_features),
        breaches=breaches.reshape(shape),
        **{name: figure.reshape(shape[1:])[()] for name, figure in figures.items()},
    )


def _likelihood_ratio(counts: np.ndarray, expected: Array) -> Array:
    """Twice the log likelihood ratio of counts along the first axis; NaN if there are none."""
    # Rounding can take a perfect fit just below zero.
    statistic = np.maximum(2 * rel_entr(counts, expected).sum(axis=0), 0.0)
    return np.where(counts.any(axis=0), statistic, np.nan)


def _independence(breaches: np.ndarray, observed: np.ndarray) -> Array:
    """The statistic for the 2 x 2 table of each row's outcome against the next row's."""
    outcomes = observed & ~breaches, breaches
    table = np.array([[(a[:-1] & b[1:]).sum(axis=0) for b in outcomes] for a in outcomes])
    n_pairs = np.maximum(table.sum(axis=(0, 1)), 1)
    expected = table.sum(axis=1, keepdims=True) * table.sum(axis=0) / n_pairs
    return _likelihood_ratio(np.concatenate(table), np.concatenate(expected))


def _check_levels(quantiles: Any) -> Array:
    levels = np.atleast_1d(as_float_array(quantiles, "quantiles"))
    if levels.ndim != 1 or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(
            "quantiles must be probabilities strictly between 0 and 1, such as [0.01, 0.05], "
            f"got {quantiles!r}."
        )
    return levels


def _check_series(y: Any, forecasts: Any, n_levels: int) -> tuple[Array, Array, tuple[int, ...]]:
    """The values as (n, 1, d), the forecasts as (n, q, d), and the shape that they came in."""
    values, bounds = _floats(y, "y"), _floats(forecasts, "forecasts")
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            "y must have shape (n_samples,) or (n_samples, n_features) and not be empty, got "
            f"{values.shape}."
        )
    values = values.reshape(len(values), 1, -1)
    n, _, d = values.shape
    wanted = n, n_levels, d
    short = [(n, size) for size, other in ((n_levels, d), (d, n_levels)) if other == 1]
    if bounds.shape not in (wanted, *short) and (bounds.shape, n_levels * d) != ((n,), 1):
        raise ValueError(
            f"forecasts has shape {bounds.shape}, but {n} rows of y, {n_levels} quantile(s) and "
            f"{d} feature(s) need {wanted}. Pass one forecast for each, with NaN where there is "
            "none."
        )
    if hasattr(y, "iloc") and hasattr(forecasts, "iloc") and not y.index.equals(forecasts.index):
        raise ValueError(
            "y and forecasts have different indexes, and rows are matched by position. Use "
            "forecasts.reindex(y.index), or pass arrays."
        )
    return values, bounds.reshape(wanted), bounds.shape


def _floats(values: Any, name: str) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    elif hasattr(values, "iloc"):
        dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
        if any(dtype.kind not in "fiub" for dtype in dtypes):
            raise ValueError(f"{name} must hold numbers only. Move dates and labels to the index.")
        values = values.astype(np.float64)
    return as_float_array(values, name, allow_nan=True)


def _feature_names(y: Any, n_features: int) -> tuple[str, ...]:
    names = getattr(y, "column_names" if hasattr(type(y), "column_names") else "columns", None)
    names = [getattr(y, "name", None)] if names is None else list(names)
    if all(isinstance(name, str) and name for name in names):
        return tuple(names)
    return tuple(f"x{a}" for a in range(n_features))
