"""Proposing a shell or a cluster for the outlier distribution, and testing what it holds."""

from typing import NamedTuple

import numpy as np

from .._core.constants import MAX_OUTLIER_SHARE, MEDIAN_CHI_SQUARE
from .._model.derived import mixture_moments
from .._model.records import Array, Cluster, Model, Shell
from .batch_em import bic_penalty
from .robust_moments import group_moments
from .standardisation import Emission, Standardisation

# A component needs this many rows.
FEWEST_ROWS = 3
# Rows are no outliers if their neighbours' labels explain this share of the variance of being one.
PREDICTABLE = 0.25
# Errors may come in bursts, but in any state. If the states alone explain more than this share,
# the rows belong to one state, as a rounded reading does.
IN_ONE_STATE = 0.02
# The least probability, on average over its rows, with which a component must hold them.
LEAST_CONFIDENCE = 0.7


class Components(NamedTuple):
    shell: Shell | None = None
    cluster: Cluster | None = None


NO_COMPONENTS = Components()


def with_components(model: Model, components: Components = NO_COMPONENTS) -> Model:
    outliers = model.outliers._replace(shell=components.shell, cluster=components.cluster)
    return model._replace(outliers=outliers)


def propose_components(
    scaled: Standardisation, model: Model, atoms: bool = True
) -> list[Components]:
    """Fit a shell and a cluster to the model's outliers, and with `atoms` one to a repeated row.

    Each must gain more than BIC's penalty, with the states as they are.
    """
    if scaled.rows.settings.clip_level == 1 or scaled.rows.settings.memoryless:
        return []
    filtered = scaled.filter(model, "log_density", "row_outlier_proba", "log_size")
    flagged, log_density = (
        filtered.outputs["row_outlier_proba"] > 0.5,
        filtered.outputs["log_density"],
    )
    proposals, shell = [], None
    if np.count_nonzero(flagged) >= FEWEST_ROWS:
        shell = _fit_shell(filtered.outputs["log_size"], flagged)
        with_shell = scaled.rows.log_likelihood(with_components(model, Components(shell)))
        if with_shell < filtered.log_likelihood + bic_penalty(len(shell), len(flagged)):
            shell = None
        else:
            proposals.append(Components(shell))
        cluster = _fit_cluster(scaled, flagged, log_density)
        if cluster is not None and not _surrounds_states(scaled, model, cluster):
            proposals.append(Components(cluster=cluster))
    if atoms and (scaled.resolution.atom_variance[scaled.modelled] > 0).all():
        cells = scaled.rows.cells[scaled.usable]
        at_atom = (cells == scaled.resolution.atom) | np.isnan(cells)
        cluster = _fit_cluster(scaled, at_atom[:, scaled.modelled].all(axis=1), log_density)
        if cluster is not None:
            proposals.append(Components(cluster=cluster))
            if shell is not None:
                proposals.append(Components(shell, cluster))
    return proposals


def _fit_shell(log_sizes: Array, members: np.ndarray) -> Shell:
    """From the median and MAD of the members' log squared distances, clear of the states' tails."""
    sizes = log_sizes[members]
    location = max(float(np.median(sizes)), 2.2)
    variance = float(np.median(np.square(sizes - location))) / MEDIAN_CHI_SQUARE
    share = min(float(members.mean()), MAX_OUTLIER_SHARE)
    return Shell(share, location, variance=min(variance + 0.1, location**2 / 4))


def _fit_cluster(
    scaled: Standardisation, members: np.ndarray, log_density: Array
) -> Cluster | None:
    """A Gaussian on the usable rows in the mask `members`, unless it gains too little."""
    if np.count_nonzero(members) < FEWEST_ROWS:
        return None
    scale = scaled.scale[: len(scaled.modelled)][scaled.modelled]
    (mean,), (covariance,) = group_moments(scaled.scores, members - np.intp(1), 1)
    at_mean = ~(np.abs(scaled.scores[members] - mean) > 0)
    variance = np.where(at_mean.mean(axis=0) > 0.5, 0.0, covariance.diagonal())
    least = scaled.resolution.cluster_variance[scaled.modelled] / scale**2
    variance = np.maximum(variance, least).clip(1e-200)
    terms = np.square(scaled.scores - mean) / variance + np.log(2 * np.pi * variance)
    own_log_density = -np.nansum(0.5 * terms + np.log(scale), axis=1)
    share = min(float(members.mean()), MAX_OUTLIER_SHARE)
    log_odds = np.log(share) + own_log_density - log_density
    gain = np.logaddexp(np.log1p(-share), log_odds).sum()
    if not gain > bic_penalty(2 * len(scale) + 1, len(members)) or np.median(log_odds[members]) < 0:
        return None
    emission = Emission(mean, np.diag(variance), np.zeros_like(scaled.overall.coef))
    means, _, covariances = scaled.unstandardise([emission])
    return Cluster(share, means[0], covariances[0])


def components_hold_outliers(scaled: Standardisation, model: Model) -> bool:
    """Whether the rows of the model's shell and cluster are clearly theirs, and fall at random.

    If not, the components only correct the shape of the states, or hold a regime without a state.
    """
    cluster = model.outliers.cluster
    if cluster is None and model.outliers.shell is None:
        return True
    if cluster is not None and cluster.share > 0 and _surrounds_states(scaled, model, cluster):
        return False
    out = scaled.filter(model, "proba", "learnt_outlier_proba").outputs
    proba = out["learnt_outlier_proba"]
    if not proba @ proba > LEAST_CONFIDENCE * proba.sum():
        return False
    n, states, is_outlier = scaled.rows.settings.n_states, out["proba"].argmax(axis=1), proba > 0.5
    # Each row is predicted from the one before it, and then from the one after it.
    for rows, neighbours in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
        values, labels, in_state = proba[rows], states[neighbours], ~is_outlier[neighbours]
        if _explained_variance(values, np.where(in_state, labels, n)) > PREDICTABLE:
            return False
        by_chance = 10 * n / len(values)
        if _explained_variance(values[in_state], labels[in_state]) > IN_ONE_STATE + by_chance:
            return False
    return True


def _surrounds_states(scaled: Standardisation, model: Model, cluster: Cluster) -> bool:
    """Whether the cluster lies all around the states, which is the job of the shell."""
    parameters = model.parameters
    mean, covariance = mixture_moments(
        parameters.startprob, parameters.means, parameters.covariances
    )
    reach = np.maximum(np.sqrt(covariance.diagonal()), np.abs(cluster.mean - mean))
    return bool((np.sqrt(cluster.covariance.diagonal()) > reach)[scaled.modelled].all())


def _explained_variance(values: Array, groups: np.ndarray) -> float:
    """The share of the values' variance that lies between the groups."""
    values = values - values.sum() / max(len(values), 1)
    between = np.bincount(groups, values) ** 2 / np.maximum(np.bincount(groups), 1)
    return float(between.sum() / (values @ values + 1e-300))
