"""Run one method on one case of the simulation study, and score it."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cache import cached
from cases import Case, Series
from gaussian import forward
from methods import METHODS, Method, tune_jumpmodels
from metrics import DELAY_CAP, balanced_accuracy, match_labels, parameter_errors, switch_delay
from peers import FitError, quiet
from summary import PARAMETRIC
from threadpoolctl import threadpool_limits

QUICK_OPTIONS: dict[str, dict[str, Any]] = {
    "statsmodels": {"n_searches": 1},
    "jumpmodels": {"penalty": 1, "n_starts": 1},
}


def score(method: Method, case: Case, train: Series, test: Series, seed: int) -> dict[str, float]:
    """Return the metrics of one run.

    A fit fails if it raises a numerical error or gives invalid parameters. It then scores
    chance accuracy, the longest delay, and infinite errors and regret.
    """
    try:
        with quiet():
            labels, fitted = method(case, train, test, seed)
        if fitted is not None and not fitted.is_valid():
            raise FitError("The parameters are not those of a hidden Markov model.")
    except (FitError, ValueError, ArithmeticError):
        worst = dict.fromkeys(PARAMETRIC, np.inf)
        return {"failed": 1, "accuracy": 100 / case.n_states, "delay": DELAY_CAP, **worst}

    labels = match_labels(test.states, labels, case.n_states)
    parametric = [np.nan] * len(PARAMETRIC)
    if fitted is not None:
        regret = forward(case.truth, test.clean)[1] - forward(fitted, test.clean)[1]
        parametric = [
            *(100 * error for error in parameter_errors(case.truth, fitted)),
            1e3 * regret,
        ]
    return {
        "failed": 0,
        "accuracy": 100 * balanced_accuracy(test.states, labels),
        "delay": switch_delay(test.states, labels),
        **dict(zip(PARAMETRIC, parametric, strict=True)),
    }


def run_cell(
    name: str, case: Case, n_runs: int, cache: Path | None, refresh: bool, quick: bool
) -> dict[str, np.ndarray]:
    """Return each metric, and the CPU seconds spent, with one entry per run."""

    def tune() -> dict[str, Any]:
        start = time.process_time()
        return {"options": tune_jumpmodels(case), "seconds": time.process_time() - start}

    def timed(train: Series, test: Series, seed: int) -> dict[str, float]:
        start = time.process_time()
        result = score(partial(METHODS[name], **setup["options"]), case, train, test, seed)
        return {**result, "seconds": time.process_time() - start + setup["seconds"] / n_runs}

    def key(*parts: Any, series: tuple[Series, Series]) -> str:
        # The rows are part of the key, so a changed case or simulator is never answered stale.
        return repr((name, case.name, quick, *parts, [s.observed.sum().item() for s in series]))

    with threadpool_limits(1):
        setup = {"options": QUICK_OPTIONS.get(name, {}) if quick else {}, "seconds": 0.0}
        if name == "jumpmodels" and not quick:
            setup = cached(cache, key("tuning", series=case.draw(0, tuning=True)), tune, refresh)
        runs = []
        for run in range(n_runs):
            series = case.draw(run)
            runs.append(
                cached(cache, key(run, series=series), partial(timed, *series, run), refresh)
            )
    return {metric: np.array([run[metric] for run in runs], dtype=float) for metric in runs[0]}
