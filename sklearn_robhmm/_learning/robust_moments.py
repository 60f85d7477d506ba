"""Robust centres, scales and covariances for rows that have missing cells, ties and outliers."""

import numpy as np

from .._core import medians
from .._core.constants import LARGEST_SCALE
from .._model.records import Array
from .._model.settings import SMALLEST_SCALE
from ..stats import weighted_mcd
from ..stats._median import NORMAL_QUARTILE

# A group's scale in a column needs this many observed cells.
FEWEST_CELLS = 5
# Values count as white noise unless their autocorrelation is clearly above this.
LARGEST_AUTOCORRELATION = 0.15


def column_medians(values: Array) -> Array:
    """As `np.nanmedian` along the rows, but faster, and with no warning for an empty column."""
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(ordered == ordered, axis=0)
    columns = np.arange(values.shape[1])
    return 0.5 * ordered[(counts - 1) // 2, columns] + 0.5 * ordered[counts // 2, columns]


def carry_forward(values: Array) -> Array:
    """Fill each missing cell with the last value in its column, or with 0 if there is none."""
    seen = ~np.isnan(values)
    if seen.all():
        return values
    last = np.maximum.accumulate(np.where(seen, np.arange(len(values))[:, None], 0))
    return np.nan_to_num(np.take_along_axis(values, last, axis=0))


def centre_and_scale(rows: Array, fallback: float | None = None) -> tuple[Array, Array]:
    """Each column's median, and the MAD of the values that differ from it.

    Leaving the ties out keeps the scale of mostly-zero returns above 0. A column that never
    varies gets the scale `fallback`, by default its own magnitude or else 1.
    """
    rows = rows.clip(-LARGEST_SCALE, LARGEST_SCALE)
    centre = column_medians(rows)
    centre[np.isnan(centre)] = 0.0
    deviations = np.abs(rows - centre)
    deviations[deviations == 0] = np.nan
    scale = column_medians(deviations) / NORMAL_QUARTILE
    default = np.where(centre == 0, 1.0, np.abs(centre)) if fallback is None else fallback
    return centre, np.where(np.isnan(scale), default, scale).clip(SMALLEST_SCALE, LARGEST_SCALE)


def standardise(rows: Array, centre: Array, scale: Array, limit: float) -> Array:
    """Centre and scale the rows, and clip them at `limit` before they can overflow."""
    return (rows.clip(centre - limit * scale, centre + limit * scale) - centre) / scale


def robust_correlation(scores: Array, weights: Array | None = None) -> Array:
    """The MCD's correlation matrix of standardised rows, shrunk to be positive definite."""
    n, d = scores.shape
    effective = n if weights is None else weights.sum()
    if d == 1 or effective < 2 * d + 2:
        return np.eye(d)
    covariance = weighted_mcd(np.nan_to_num(scores), weights, n_starts=1).covariance
    scale = np.sqrt(np.diag(covariance))
    scale[scale < 1e-6] = np.inf
    correlation = (1 - max(0.01, d / effective)) * covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def mcd_moments(scores: Array) -> tuple[Array, Array]:
    """The mean and the covariance of standardised rows, from medians, MADs and the MCD."""
    centre, scale = centre_and_scale(scores, fallback=0.1)
    return centre, robust_correlation((scores - centre) / scale) * np.outer(scale, scale)


def group_moments(scores: Array, labels: np.ndarray, n_groups: int) -> tuple[Array, Array]:
    """Each group's centre, (n_groups, d), and covariance, (n_groups, d, d).

    They come from medians, MADs and the correlations of clipped scores, which are quick to compute
    and are hardly moved by cellwise outliers. A label outside range(n_groups) is in no group.
    """
    d = scores.shape[1]
    centres, scales = medians.medians(np.ascontiguousarray(scores), labels, n_groups)
    centres = np.where(centres == centres, centres, 0.0)
    scales = np.where(scales == scales, np.maximum(scales / NORMAL_QUARTILE, SMALLEST_SCALE), 0.1)
    if d > 1 and (missing := np.isnan(scores)).any():
        # A column that a group has hardly seen is taken to be as wide as the group's others.
        for i in range(n_groups):
            rare = np.count_nonzero(~missing[labels == i], axis=0) < FEWEST_CELLS
            if rare.any() and not rare.all():
                scales[i, rare] = np.median(scales[i, ~rare])
    covariances = scales[:, :, None] * scales[:, None, :]
    if d == 1:
        return centres, covariances
    for i in range(n_groups):
        members = np.flatnonzero(labels == i)
        clipped = (scores[members[:: 1 + len(members) // (300 + 4 * d)]] - centres[i]) / scales[i]
        clipped = np.where(np.abs(clipped) < 5.0, clipped, 0.0).clip(-2.0, 2.0)
        products = clipped.T @ clipped
        norms = np.sqrt(products.diagonal()) + 1e-12
        correlation = products / norms / norms[:, None] * (len(clipped) / (1.01 * len(clipped) + d))
        correlation.flat[:: d + 1] = 1.0
        covariances[i] *= correlation
    return centres, covariances


def robust_slopes(design: Array, scores: Array) -> Array:
    """The slopes, (d, p), of `scores`, (n_rows, d), on `design`, (n_rows, p), both standardised.

    This is iteratively reweighted least squares, with weights on both leverage and residuals.
    Each round replaces the missing scores by their fitted values.
    """
    terms = np.column_stack([design, np.ones(len(design))])
    filled = np.where(np.isnan(scores), 0.0, scores)
    leverage = 1 / np.maximum(np.square(design).mean(axis=1) / 9, 1.0) ** 2
    weights = leverage / np.maximum(np.square(filled).mean(axis=1) / 9, 1.0)
    ridge = 1e-6 * len(terms) * np.eye(terms.shape[1])
    for _ in range(4):
        weighted = terms.T * weights
        coef = np.linalg.solve(weighted @ terms + ridge, weighted @ filled)
        fitted = terms @ coef
        filled = np.where(np.isnan(scores), fitted, scores)
        sizes = np.square(filled - fitted).mean(axis=1)
        # Where most rows are fitted exactly, the others get no weight.
        with np.errstate(over="ignore"):
            weights = leverage / np.maximum(sizes / (9 * np.median(sizes) + 1e-300), 1.0)
    return coef[:-1].T
