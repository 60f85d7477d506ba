"""Opening models saved in format 1. They stay Gaussian, with full covariances."""

from typing import Any

import numpy as np

from .blank import PLAIN_OUTLIERS, blank_position, blank_reservoir, blank_schedule, blank_state
from .records import (
    Cluster,
    Columns,
    Parameters,
    Reference,
    State,
    Stream,
    Ties,
    Warmup,
    mixture_moments,
)

# The parameters that format 1 lacks. Those that `_structure` lists come first, in its order.
_STRUCTURAL = {"dof": None, "covariance_type": "full", "volatility": "constant", "lags": 0}
_ROLES = {"regressors": None, "sequence_id": None}


def upgrade_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    attributes = _STRUCTURAL | _ROLES | attributes
    if "_stream" in attributes:
        structure = [*attributes["_structure"], *_STRUCTURAL.values()]
        attributes |= {"_structure": structure, "_roles": {}, "_last_id": None}
    return attributes


def upgrade_stream(old: dict[str, Any], init_size: int) -> Stream:
    """No rows were kept after the warm-up, so the reservoir starts empty."""
    d = old["waiting"].shape[1]
    return Stream(
        state=old["state"] and _upgrade_state(old["state"]),
        position=blank_position(old["proba"], np.zeros(d), 0),
        begun=old["n_seen"] > 0,
        waiting=old["waiting"],
        waiting_starts=old["waiting_starts"],
        warmup=old["warmup"] and Warmup(**old["warmup"]),
        reservoir=blank_reservoir(d),
        schedule=blank_schedule(3 * init_size),
        arrivals=old["arrivals"],
        n_seen=old["n_seen"],
        seed=old["seed"],
    )


def _upgrade_state(old: dict[str, Any]) -> State:
    means, covariances, startprob = old["means"], old["covariances"], old["startprob"]
    parameters = Parameters(
        means, np.empty((*means.shape, 0)), covariances, 0.0, old["transmat"], startprob
    )
    state = blank_state(
        parameters, Columns(old["reference_mean"], old["floor"], old["modelled"]), 0
    )
    outliers = PLAIN_OUTLIERS
    if old["spotted"]:
        # The spot was a Gaussian with the long-run covariance, and half of the least share.
        covariance = mixture_moments(startprob, means, covariances)[1]
        outliers = outliers._replace(cluster=Cluster(0.0, old["spot"], covariance))
    return state._replace(
        outliers=outliers,
        position=state.position._replace(proba=old["proba"]),
        reference=Reference(old["reference_mean"], old["reference_covariance"]),
        counts=state.counts._replace(
            occupation=old["occupation"],
            jumps=old["jumps"],
            prior_jumps=old["prior_jumps"],
            n_sequences=float(old["occupation"].any()),
            rows=max(old["observed_rows"], float(old["support"].sum())),
            clock=old["n_rows"],
        ),
        moments=state.moments._replace(support=old["support"]),
        ties=Ties(*old["ties"]),
    )
