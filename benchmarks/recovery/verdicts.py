"""Judging a fit against the reference, on new clean rows and by its parameters.

Each check gives a measure of the fit's error and the most that a sound fit may have. A limit is the
sum of an error too small to matter and several times what chance explains.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .cases import MAX_ITER, Case, as_estimator, as_table, make_case, signal_of
from .observation import outlier_cost

FINE, SILENT, WARNED = "fine", "lost without a warning", "lost with a warning"
FALSE_ALARM, REFUSED, UNDETERMINED = "warned though fine", "refused", "not judged"
# A case is judged if the reference labels this share of each state's new rows correctly.
LEAST_RECALL = 0.7
# The errors that do not matter: in balanced accuracy, in nats a row, in standard deviations of the
# noise for one of a term, in log odds for a unit of the regressor, and in the log of a duration.
ACCURACY, LOG_SCORE, SLOPE, TRANSITION_SLOPE, DURATION = 0.1, 0.1, 0.1, 0.3, np.log(1.5)
# The multiple of a standard error, or of the expected cost of estimation, that chance explains.
CHANCE = 4.0
# A transition slope or a duration is judged if it rests on this many jumps.
FEWEST_JUMPS = 8


class Check(NamedTuple):
    """The worst error of one kind, and its limit."""

    name: str
    error: float
    limit: float

    @property
    def failed(self) -> bool:
        """Whether the error is over its limit, or is NaN."""
        return not self.error <= self.limit

    def __str__(self) -> str:
        return f"{self.name} {self.error:.2f} (limit {self.limit:.2f})"


class Verdict(NamedTuple):
    """How a fit ended. `messages` are its warnings, its refusal, or why it is not judged."""

    outcome: str
    checks: tuple[Check, ...] = ()
    messages: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def lost(self) -> bool:
        """Whether the fit failed a check."""
        return self.outcome in (SILENT, WARNED)

    def __str__(self) -> str:
        failures = ", ".join(str(check) for check in self.checks if check.failed)
        return f"{self.outcome}: {failures}" if failures else self.outcome


def run_case(seed: int, number: int, feed_errors: bool = False) -> Verdict:
    """Make, fit and judge a case, and record the CPU time of all three."""
    start = time.process_time()
    return judge(make_case(seed, number, feed_errors))._replace(seconds=time.process_time() - start)


def judge(case: Case) -> Verdict:
    """Fit the case's estimator and judge it, unless the data cannot determine the model."""
    if reason := why_undetermined(case):
        return Verdict(UNDETERMINED, messages=(reason,))
    try:
        model, messages = case.fit()
    except ValueError as error:
        return Verdict(REFUSED, messages=(str(error),))
    checks = compare(case, model)
    if any(check.failed for check in checks):
        return Verdict(WARNED if messages else SILENT, checks, tuple(messages))
    return Verdict(FALSE_ALARM if messages else FINE, checks, tuple(messages))


def from_the_truth(case: Case, *, online: bool = False) -> Case:
    """Return the case with EM, or one online pass, from the true parameters and with no search."""
    # A fixed parameter rules out refits, and a batch that never fills rules out online updates.
    params = {
        "init": as_estimator(case.truth, case.design),
        "fixed": [*(case.estimator.fixed or ()), "startprob"],
    }
    if online:
        return case.with_params(max_iter=1, **params)
    return case.with_params(max_iter=MAX_ITER, batch_size=len(case.X) + 1, **params)


def why_undetermined(case: Case) -> str | None:
    """Say why the case cannot be judged, if so. The fit plays no part in this."""
    if case.reference.observed_rows.min() < case.design.rows_needed:
        return "A state has too few observed rows."
    if np.bincount(case.new.states, minlength=case.design.n_states).min() < 30:
        return "A state has too few new rows."
    if _recalls(case, _reference_for(case, None)).diagonal().min() < LEAST_RECALL:
        return "Even the reference confuses the states."
    return None


def compare(case: Case, model: Any) -> tuple[Check, ...]:
    """Return every check that applies to this fitted model."""
    reference, design = _reference_for(case, model.signal_), case.design
    recalls = _recalls(case, model)
    order = linear_sum_assignment(recalls, maximize=True)[1]
    accuracy = recalls[:, order].diagonal().mean()
    behind = _recalls(case, reference).diagonal().mean() - accuracy
    checks = [Check("accuracy", behind, ACCURACY), _log_score(case, model, reference)]
    if design.init != "auto" or design.labels != "none":
        checks.append(Check("numbering", accuracy - recalls.diagonal().mean(), ACCURACY))
    checks += _parameters(case, model, order)
    if violations := list(_violations(case, model)):
        checks.append(Check("constraints", sum(violations), 0))
    return tuple(checks)


def _reference_for(case: Case, chosen: Any) -> Any:
    """Return the reference with the signal that was asked for.

    ``"auto"`` may have `chosen` the market, and that is held against it unless the market's
    variance is what tells the states apart.
    """
    signal = signal_of(case.design)
    if signal == "auto":
        suits = case.design.contrast in ("scale", "correlation")
        signal = "market" if chosen == "market" and suits else "all"
    return as_estimator(case.reference.model, case.design, signal)


def _on_new_rows(case: Case, method: Any) -> np.ndarray:
    return method(as_table(case.new, case.design), restart=True, lengths=case.lengths(case.new))


def _recalls(case: Case, model: Any) -> np.ndarray:
    """Return the share of each true state's new rows (by row) that gets each label (by column)."""
    n = case.design.n_states
    pairs = case.new.states * n + _on_new_rows(case, model.predict)
    counts = np.bincount(pairs, minlength=n * n).reshape(n, n)
    return counts / counts.sum(axis=1, keepdims=True)


def _log_score(case: Case, model: Any, reference: Any) -> Check:
    """Compare the log scores state by state, so that a rare state counts in full."""
    design, d = case.design, case.design.n_features
    gaps = _on_new_rows(case, reference.score_samples) - _on_new_rows(case, model.score_samples)
    by_state = [gaps[case.new.states == state] for state in range(design.n_states)]
    # Estimating k parameters from n rows costs about k / 2n nats a row.
    n_parameters = d * (1 + design.n_terms + (d + 1) / 2)
    cost = n_parameters / (2 * case.reference.effective_rows)
    # One row's gap is capped here, or a few gross failures would excuse themselves as noise.
    noise = np.array([part.clip(-5, 5).std() / np.sqrt(len(part)) for part in by_state])
    limits = LOG_SCORE + outlier_cost(design) + CHANCE * np.hypot(cost, noise)
    return _worst("log score", np.array([part.mean() for part in by_state]), limits)


def _parameters(case: Case, model: Any, order: np.ndarray) -> Iterator[Check]:
    """Check the slopes and the chain. `order` has the fitted state for each true one."""
    design, truth, reference = case.design, case.truth, case.reference
    if design.n_terms:
        units = reference.term_scales[:, None] / truth.scales[:, :, None]
        errors = _distance(model.coef_[order], truth.coef, reference.model.coef)
        yield _worst("slopes", errors * units, SLOPE + CHANCE * reference.coef_errors * units)
    jumps = reference.jumps * (1 - np.eye(design.n_states))
    if design.transition_regressor != "none":
        slopes = model.transition_coef_[np.ix_(order, order)][:, :, 0]
        errors = _distance(slopes, truth.transition_coef, reference.model.transition_coef)
        limits = TRANSITION_SLOPE + CHANCE * reference.transition_errors
        if (judged := jumps >= FEWEST_JUMPS).any():
            yield _worst("transition slopes", errors[judged], limits[judged])
    elif (judged := jumps.sum(axis=1) >= FEWEST_JUMPS).any():
        chains = (model.transmat_[np.ix_(order, order)], truth.transmat, reference.model.transmat)
        logs = [np.log(np.maximum(1 - chain.diagonal()[judged], 1e-12)) for chain in chains]
        limits = DURATION + CHANCE / np.sqrt(jumps.sum(axis=1)[judged])
        yield _worst("durations", _distance(*logs), limits)


def _violations(case: Case, model: Any) -> Iterator[bool]:
    """Tell for each constraint that was asked for whether the fit breaks it."""
    design, truth = case.design, case.truth
    if design.fixed != "none":
        yield not np.allclose(getattr(model, f"{design.fixed}_"), getattr(truth, design.fixed))
    if design.chain == "left-to-right":
        yield bool(model.transmat_[truth.transmat == 0].any())
    if design.shared != "none":
        n_lagged = design.lags * design.n_features
        values = {
            "intercept": model.means_,
            "lags": model.coef_[:, :, :n_lagged],
            "regressor": model.coef_[:, :, n_lagged : n_lagged + 1],
        }[design.shared]
        yield not np.allclose(values, values[0])
    if design.covariance_type == "tied":
        yield not np.allclose(model.covariances_, model.covariances_[0])


def _distance(fitted: np.ndarray, true: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the distance to the nearer of the true value and the reference's."""
    return np.minimum(np.abs(fitted - true), np.abs(fitted - reference))


def _worst(name: str, errors: np.ndarray, limits: np.ndarray) -> Check:
    worst = np.argmax(errors / limits)
    return Check(name, float(errors.flat[worst]), float(limits.flat[worst]))
