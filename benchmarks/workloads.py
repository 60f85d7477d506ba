"""The same piece of work as each package does it, and what it costs."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import peers
from gaussian import Parameters
from measure import best_time, in_new_process, resident_mb, timed
from threadpoolctl import threadpool_limits

from sklearn_robhmm import RobustElliottHMM

OURS = "robust"
HMMLEARN = {"hmmlearn scaling": "scaling", "hmmlearn log": "log"}
# A model that scores, predicts or goes on learning has been fitted on this many rows.
N_FITTED = 2000

Work = Callable[[np.ndarray], Any]


class Cost(NamedTuple):
    """The least time, the peak rise in resident memory, and the parameters if it was a fit."""

    seconds: float
    megabytes: float
    fitted: Parameters | None


def prepare(package: str, task: str, head: np.ndarray, n_states: int = 2) -> Work:
    """Return a function of the rows that does the task, with a model fitted on `head` if needed."""
    if package == OURS:
        return _ours(task, head, n_states)
    if package in HMMLEARN:
        return _hmmlearn(task, head, n_states, HMMLEARN[package])
    return _statsmodels(task, head, n_states)


def cost(package: str, task: str, X: np.ndarray, budget: float) -> Cost:
    """Measure a task with one thread, in a process of its own."""
    with TemporaryDirectory() as directory:
        # Loading from a file makes no second copy, which would raise the peak before the work.
        path = Path(directory, "rows.npy")
        np.save(path, X)
        return in_new_process(_cost_here, package, task, path, budget)


def _cost_here(package: str, task: str, path: Path, budget: float) -> Cost:
    X = np.load(path)
    with threadpool_limits(1), peers.quiet():
        work = prepare(package, task, X[:N_FITTED])
        work(X[:200])  # Late imports and first-call set-up are no part of the cost.
        before = resident_mb()
        seconds, result = timed(lambda: work(X))
        megabytes = resident_mb(peak=True) - before
        if seconds < budget:
            seconds = min(seconds, best_time(lambda: work(X), budget - seconds))
    return Cost(seconds, megabytes, result if task == "fit" else None)


def _row_by_row(method: Work) -> Work:
    def work(X: np.ndarray) -> None:
        for row in X[:, None]:
            method(row)

    return work


def _ours(task: str, head: np.ndarray, n_states: int) -> Work:
    model = RobustElliottHMM(n_states, random_state=0)
    if task == "fit":
        return lambda X: Parameters.of(model.fit(X))
    model.fit(head)
    return _row_by_row(model.partial_fit) if task == "one row" else getattr(model, task)


def _hmmlearn(task: str, head: np.ndarray, n_states: int, implementation: str) -> Work:
    def fit(X: np.ndarray) -> Any:
        model = peers.fit_hmmlearn(X, n_states, implementation=implementation)
        if model.monitor_.iter == peers.MAX_ITER:
            raise peers.FitError(f"hmmlearn did not converge on {len(X)} rows.")
        return model

    if task == "fit":
        return lambda X: Parameters.of(fit(X))
    model = fit(head)
    if task == "two passes":
        return model.set_params(n_iter=2, init_params="").fit
    return _row_by_row(model.score) if task == "one row" else getattr(model, task)


def _statsmodels(task: str, head: np.ndarray, n_states: int) -> Work:
    if task == "fit":
        return lambda X: peers.fit_statsmodels(X, n_states, n_searches=0)
    vector = peers.markov_regression(head, n_states).fit(return_params=True)
    if task == "score":
        return lambda X: peers.markov_regression(X, n_states).loglike(vector)
    return lambda X: peers.markov_regression(X, n_states).filter(vector, return_raw=True)
