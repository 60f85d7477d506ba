"""Stored rows, robustly standardised, and the starting states that can be made from them."""

import copy
from typing import Any

import numpy as np

from .._core import engine
from .._model.records import Array, Flags, State, new_state
from .._model.settings import Settings
from .groupings import candidate_labels, whiten
from .mixture import first_m_step, mixture_weights
from .moments import LARGEST_SCALE, centre_and_scale, robust_moments, standardise

# Starting from many outliers and coming down keeps those near a state's edge out of it.
FIRST_OUTLIER_SHARE = 0.1


class Sample:
    def __init__(self, rows: Array, starts: Flags, settings: Settings) -> None:
        self.rows, self.starts, self.settings = rows, starts, settings
        self.centre, self.scale = centre_and_scale(rows)
        self.modelled, self.ties = _inspect_columns(rows)
        scores = standardise(rows, self.centre, self.scale, 1e6)[:, self.modelled]
        self.observed = np.flatnonzero(~np.isnan(scores).all(axis=1))
        self.scores = scores[self.observed]
        self.overall = robust_moments(self.scores)
        self.whitened, self.sizes = whiten(self.scores, *self.overall)

    def make_state(self, moments: list[tuple[Array, Array]], transmat: Array) -> State:
        """A state from moments of the scores. The mean row of `transmat` must be stationary."""
        n, d = len(moments), len(self.scale)
        means, covariances = np.zeros((n + 1, d)), np.zeros((n + 1, d, d))
        block = np.ix_(self.modelled, self.modelled)
        for i, (mean, covariance) in enumerate([*moments, self.overall]):
            means[i, self.modelled], covariances[i][block] = mean, (covariance + covariance.T) / 2
        diagonal = np.arange(d)
        covariances[:, diagonal, diagonal] *= 1 + 1e-9
        covariances[:, diagonal, diagonal] += self.settings.reg_covar
        means = self.centre + means * self.scale
        covariances *= np.outer(self.scale, self.scale)
        return new_state(means[:n], covariances[:n], transmat, transmat.mean(axis=0))._replace(
            floor=self.scale**2,
            modelled=self.modelled.astype(np.uint8),
            reference_mean=means[n],
            reference_covariance=covariances[n],
            ties=self.ties,
            outlier_rows=FIRST_OUTLIER_SHARE * len(self.scores),
            observed_rows=float(len(self.scores)),
        )

    def candidates(self, seed: int) -> list[State]:
        n = self.settings.n_states
        states = []
        rng = np.random.default_rng(seed)
        for labels, stay in candidate_labels(self.scores, self.whitened, self.sizes, n, rng):
            groups = [self.scores[labels == i] for i in range(n)]
            moments = [robust_moments(rows) if len(rows) > 1 else self.overall for rows in groups]
            states.append(self.make_state(moments, persistent(n, stay)))
        return states

    def mixture(self, seed: int) -> State:
        n, robust = self.settings.n_states, self.settings.robust
        scores = self.scores if len(self.scores) > n else np.tile(self.scores, (n + 1, 1))
        weights = mixture_weights(scores, n, robust, seed)
        moments = [first_m_step(scores, column, robust) for column in weights.T]
        return self.make_state(moments, np.tile(weights.mean(axis=0), (n, 1)))

    def without(self, hidden: np.ndarray) -> "Sample":
        """A view for iterating, in which some of the observed rows are missing."""
        sample = copy.copy(self)
        sample.rows = self.rows.copy()
        sample.rows[self.observed[hidden]] = np.nan
        return sample

    def spot(self, outliers: np.ndarray) -> dict[str, Any]:
        """The fields of a state for the place where most of these observed rows lie, if any."""
        points = self.whitened[outliers]
        if not len(points):
            return {}
        distances = np.square(points - np.median(points, axis=0)).sum(axis=1)
        near = distances < engine.spot_radius(points.shape[1])
        votes = float(2 * near.sum() - len(near))
        if votes <= 0:
            return {}
        spot = np.zeros(len(self.scale))
        spot[self.modelled] = np.nan_to_num(self.scores[outliers][near]).mean(axis=0)
        return {
            "spot": self.centre + self.scale * spot,
            "spot_votes": votes,
            "spotted": engine.spot_is_elected(votes, len(self.scores)),
        }


def persistent(n_states: int, stay: float) -> Array:
    if n_states == 1:
        return np.ones((1, 1))
    return np.where(np.eye(n_states, dtype=bool), stay, (1 - stay) / (n_states - 1))


def _inspect_columns(rows: Array) -> tuple[np.ndarray, Array]:
    """Which columns vary enough to be modelled, and the `ties` field of a state."""
    d = rows.shape[1]
    counts, changes, ties = np.zeros(d), np.zeros(d), np.zeros((4, d))
    for column, values in enumerate(rows.T):
        values = values[~np.isnan(values)]
        if len(values):
            counts[column] = len(values)
            moves = np.abs(np.diff(values.clip(-LARGEST_SCALE, LARGEST_SCALE)))
            moves = np.sort(moves[moves > 0])
            changes[column] = len(moves)
            move = moves[len(moves) // 2] if len(moves) else 0.0
            ties[:, column] = values[-1], 0.0, 1 - (len(moves) + 1) / len(values), move
    modelled = changes >= max(1, min(10, changes.max() / 4))
    return (modelled if modelled.any() else counts > 0), ties
