"""The logit through which transition regressors move the chain: its start and its refits."""

import numpy as np

from .._core.constants import LARGEST_SCALE, VARIANCE_GROWTH
from .._model.empty_records import empty_logit
from .._model.records import Array, Model, TransitionLogit
from ..stats._median import NORMAL_QUARTILE
from .batch_em import BatchEM, Fit
from .robust_moments import centre_and_scale, column_medians

# A regressor's spread is compared over so many rows.
RECENT_ROWS = 200


def with_logit(model: Model, values: Array) -> Model:
    """Add a logit without slopes, at the robust centre and scale of `values`, (n_rows, k)."""
    if not values.shape[1]:
        return model
    centre, scale = centre_and_scale(values, fallback=0.0)
    n_observed = np.count_nonzero(~np.isnan(values), axis=0).astype(np.float64)
    floor = np.where(scale > 1e-100, scale**2, 0.0)
    logit = empty_logit(len(model.parameters.means), centre, floor)
    return model._replace(transitions=logit._replace(rows=n_observed))


def without_logit(model: Model) -> Model:
    """Replace the logit by the constant chain that makes as many transitions."""
    if model.transitions is None:
        return model
    jumps = model.counts.jumps + model.parameters.transmat
    parameters = model.parameters._replace(transmat=jumps / jumps.sum(axis=1, keepdims=True))
    return model._replace(parameters=parameters, transitions=None)


def review_logit(em: BatchEM, model: Model) -> Model:
    """Refit the logit if a regressor now varies much more than when its slopes were learnt.

    Slopes from a quiet period are noise on the new scale. Online EM hardly recovers from them,
    because its E-step explains the transitions away, so the refit starts from no slopes at all.
    """
    logit = model.transitions
    if logit is None:
        return model
    # The robust estimator's own variances leave out large jumps, and so may lag far behind.
    gaps = np.abs(em.rows.transition_regressors - logit.means).clip(0, LARGEST_SCALE)
    floor = np.fmax(logit.variances, (column_medians(gaps[-RECENT_ROWS:]) / NORMAL_QUARTILE) ** 2)
    # The first refit has few lively rows, so it is repeated while the stored rows begin quietly.
    squares = np.square(gaps[:RECENT_ROWS])
    at_first = np.nansum(squares, axis=0) / np.count_nonzero(~np.isnan(squares), axis=0).clip(1)
    if not (floor > VARIANCE_GROWTH * np.fmin(logit.floor, at_first)).any():
        return model
    logit = logit._replace(floor=np.maximum(floor, logit.floor))
    current = model._replace(transitions=logit)
    # A given state that still rests on its prior keeps its given transitions.
    learnt = (model.moments.effective_rows > model.counts.prior_rows)[:, None]
    start = _with_chain(
        model,
        np.where(learnt, without_logit(model).parameters.transmat, model.parameters.transmat),
        logit._replace(coef=np.where(learnt[:, :, None], 0.0, logit.coef)),
    )
    fit = em.run(Fit(start)).model
    assert fit.transitions is not None
    refitted = fit.transitions._replace(floor=np.maximum(logit.floor, fit.transitions.variances))
    candidate = _with_chain(model, fit.parameters.transmat, refitted)
    # As for the states, the candidate needs twice what it would gain by chance.
    n, _, k = logit.coef.shape
    margin = n * (n - 1) * (k + 1) / em.settings.temperature
    gain = em.evaluate(candidate).log_likelihood - em.evaluate(current).log_likelihood
    return candidate if gain > margin else current


def _with_chain(model: Model, transmat: Array, logit: TransitionLogit) -> Model:
    parameters = model.parameters._replace(transmat=transmat)
    return model._replace(parameters=parameters, transitions=logit)


def given_logit(coef: Array, means: Array) -> TransitionLogit:
    """A logit with known slopes, (n, n, k), about these means, (k,).

    A regressor's scale is unknown, and is taken to be the one that moves the odds by a factor e.
    """
    steepest = np.abs(coef).max(axis=(0, 1)).clip(0.0, LARGEST_SCALE)
    floor = np.where(steepest > 1e-100, steepest, np.inf) ** -2.0
    return empty_logit(len(coef), means, floor)._replace(coef=coef)


def as_prior(logit: TransitionLogit, jumps: Array) -> TransitionLogit:
    """Give known slopes as much information as these jumps, (n, n), would."""
    spread = np.maximum(logit.variances, logit.floor)
    empty = empty_logit(len(jumps), logit.means, spread)
    return logit._replace(
        rows=np.minimum(logit.rows, jumps.sum()),
        weights=jumps * (1 - jumps / jumps.sum(axis=1, keepdims=True)),
        centres=empty.centres,
        covariances=empty.covariances,
    )
