"""Each method's figures at its best settings, chosen in hindsight for each figure."""

from typing import NamedTuple

import numpy as np

from .scores import Outcomes

COMMON_DOF = 6


class Best(NamedTuple):
    """Daily scores and the portfolio's outcomes, and the setting that gave each of the three."""

    gaussian: np.ndarray
    student: np.ndarray
    portfolio: Outcomes
    settings: tuple[tuple[int, ...], ...]


# By share of bad cells, then by method.
Rankings = dict[float, dict[str, Best]]


def best_of(tried: dict[tuple[int, ...], Outcomes], n_features: int) -> Best:
    """Pick among the outcomes of one method's settings."""
    gaussian = {key: found.gaussian_score(n_features) for key, found in tried.items()}
    student = {key: found.student_score(n_features, COMMON_DOF) for key, found in tried.items()}
    keys = (
        max(tried, key=lambda key: gaussian[key].mean()),
        max(tried, key=lambda key: student[key].mean()),
        min(tried, key=lambda key: tried[key].volatility()),
    )
    return Best(gaussian[keys[0]], student[keys[1]], tried[keys[2]], keys)
