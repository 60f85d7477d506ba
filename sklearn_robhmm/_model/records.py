"""The records that hold a stream. They are never changed, only replaced.

That is what makes learning atomic and inference safe from several threads. Their fields are
also the pickle format: see `saved.py` before changing one.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# Marks the first row of each sequence. It may be shorter than the rows it describes.
Flags: TypeAlias = NDArray[np.uint8]

NO_STARTS: Flags = np.zeros(0, dtype=np.uint8)
ONE_START: Flags = np.ones(1, dtype=np.uint8)


class State(NamedTuple):
    """What has been learnt up to the end of the last complete batch; N states, d features."""

    means: Array  # (N, d)
    covariances: Array  # (N, d, d)
    transmat: Array  # (N, N)
    startprob: Array  # (N,)
    proba: Array  # (N,) filtered law at the end of the batch
    floor: Array  # (d,) the data's squared scale, to which `reg_covar` is relative
    modelled: Flags  # (d,) 0 for a column that has not varied yet, and is treated as missing
    reference_mean: Array  # (d,) the Gaussian reference of hard clipping
    reference_covariance: Array  # (d, d)
    occupation: Array  # (N,) the paper's O, decayed
    jumps: Array  # (N, N) the paper's J, decayed
    prior_jumps: Array  # (N, N) jumps that stand for given parameters or a revival, decayed
    support: Array  # (N,) what a step is divided by: O over observed rows, cut by drift
    drift: Array  # (N, 2 d) recent sums of the steps in location and in log scale
    drift_weight: Array  # (N,) the weight behind those sums
    idle: Array  # (N,) rows since each state last was the likeliest
    ties: Array  # (4, d) the last value, its run, the rate of ties, and the size of other moves
    n_rows: float  # the n of the automatic decay
    probation: float  # up to this n, drift means that the warm-up was untypical
    pause: float  # rows until a state may be revived again
    outlier_run: float  # the share of outliers in the last few rows
    outlier_rows: float  # outliers, decayed
    observed_rows: float  # observed rows, decayed
    spot: Array  # (d,) where most outliers land, if they have such a place
    spot_votes: float  # the outliers near it less those elsewhere, decayed
    spotted: bool  # whether the votes are enough for the outlier law to have a part there


class Warmup(NamedTuple):
    """The first rows of a stream, from which it restarts."""

    rows: Array
    starts: Flags  # one per row
    n_observed: int
    run: int  # how often the last row seen has been repeated


class Stream(NamedTuple):
    """Everything an estimator knows."""

    state: State | None  # None until there are enough rows
    proba: Array  # filtered law at the last row seen
    waiting: Array  # the rows of the unfinished batch
    waiting_starts: Flags
    warmup: Warmup | None  # None once it is over
    arrivals: Array  # the first values of columns that are not modelled yet, padded with NaN
    n_seen: int
    seed: int


def new_state(means: Array, covariances: Array, transmat: Array, startprob: Array) -> State:
    """Wrap parameters in a state that has seen nothing."""
    n, d = means.shape
    mean, covariance = mixture_moments(startprob, means, covariances)
    return State(
        means=means,
        covariances=covariances,
        transmat=transmat,
        startprob=startprob,
        proba=startprob,
        floor=variances(covariances).min(axis=0),
        modelled=np.ones(d, dtype=np.uint8),
        reference_mean=mean,
        reference_covariance=covariance,
        occupation=np.zeros(n),
        jumps=np.zeros((n, n)),
        prior_jumps=np.zeros((n, n)),
        support=np.zeros(n),
        drift=np.zeros((n, 2 * d)),
        drift_weight=np.zeros(n),
        idle=np.zeros(n),
        ties=np.zeros((4, d)),
        n_rows=0.0,
        probation=0.0,
        pause=0.0,
        outlier_run=0.0,
        outlier_rows=0.0,
        observed_rows=0.0,
        spot=mean,
        spot_votes=0.0,
        spotted=False,
    )


def variances(covariances: Array) -> Array:
    return np.diagonal(covariances, axis1=-2, axis2=-1)


def mixture_moments(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Mean and covariance of the mixture, for weights of shape (..., N)."""
    mean = weights @ means
    offsets = means - mean[..., None, :]
    between = np.einsum("...i,...ia,...ib->...ab", weights, offsets, offsets)
    return mean, np.einsum("...i,iab->...ab", weights, covariances) + between


def padded(starts: Flags, n_rows: int) -> Flags:
    """One flag per row."""
    flags = np.zeros(n_rows, dtype=np.uint8)
    flags[: len(starts)] = starts[:n_rows]
    return flags
