"""The methods of the simulation study: each learns from one series and labels another causally."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import peers
from cases import Case, Series
from gaussian import Parameters, forward
from metrics import balanced_accuracy, match_labels

from sklearn_robhmm import ElliottHMM, RobustElliottHMM

# The labels of the test rows, and the parameters if the method has any.
Answer = tuple[np.ndarray, Parameters | None]
Method = Callable[..., Answer]

JUMP_PENALTIES = (0.3, 1, 3, 10)


def oracle(case: Case, train: Series, test: Series, seed: int) -> Answer:
    """Filter with the true parameters and noise law, skipping the planted outliers."""
    return forward(case.truth, test.observed, test.is_outlier, case.df)[0], case.truth


def _ours(make: Callable[..., Any], case: Case, train: Series, test: Series, seed: int) -> Answer:
    model = make(case.n_states, random_state=seed).fit(train.observed)
    return model.predict(test.observed, restart=True), Parameters.of(model)


def _robust(**changes: Any) -> Method:
    return partial(_ours, partial(RobustElliottHMM, **changes))


def hmmlearn(case: Case, train: Series, test: Series, seed: int) -> Answer:
    """Take the best of three converged starts, and filter forward."""
    fitted = Parameters.of(peers.best_hmmlearn(train.observed, case.n_states, seed=seed))
    return forward(fitted, test.observed)[0], fitted


def trimmed_hmmlearn(case: Case, train: Series, test: Series, seed: int) -> Answer:
    """Drop the training rows beyond 4 MAD, and treat such test rows as missing."""
    X = train.observed
    kept = X[~peers.beyond_mads(X, X)]
    fitted = Parameters.of(peers.best_hmmlearn(kept, case.n_states, seed=seed))
    return forward(fitted, test.observed, peers.beyond_mads(test.observed, X))[0], fitted


def statsmodels(case: Case, train: Series, test: Series, seed: int, **options: Any) -> Answer:
    """Fit after a search for a start, and filter forward."""
    fitted = peers.fit_statsmodels(train.observed, case.n_states, seed=seed, **options)
    return forward(fitted, test.observed)[0], fitted


def jumpmodels(case: Case, train: Series, test: Series, seed: int, **options: Any) -> Answer:
    """Label online. A jump model has no density, so it gives no parameters."""
    labels = peers.jump_labels(train.observed, test.observed, case.n_states, seed=seed, **options)
    return labels, None


def tune_jumpmodels(case: Case, n_series: int = 2) -> dict[str, Any]:
    """Choose the penalty and features that best recover the true states of separate series."""
    supply = [case.draw(run, tuning=True) for run in range(n_series)]

    @cache
    def accuracy(penalty: float, features: str) -> float:
        total = 0.0
        for train, test in supply:
            labels = peers.jump_labels(
                train.observed, test.observed, case.n_states, penalty, features, n_starts=3
            )
            total += balanced_accuracy(
                test.states, match_labels(test.states, labels, case.n_states)
            )
        return total

    penalty, features = max(
        product(JUMP_PENALTIES, peers.JUMP_FEATURES), key=lambda p: accuracy(*p)
    )
    # The optimum is narrower than the grid's steps.
    for step in (1.8, 1.3):
        penalty = max(penalty, penalty / step, penalty * step, key=lambda p: accuracy(p, features))
    return {"penalty": penalty, "features": features}


def applies(name: str, case: Case) -> bool:
    """Tell whether the method can model the case at all."""
    return name != "statsmodels" or case.truth.means.shape[1] == 1


ESTIMATORS: dict[str, Method] = {
    "robust": _robust(),
    "published": partial(_ours, RobustElliottHMM.as_published),
    "classical": partial(_ours, ElliottHMM),
}
ABLATIONS: dict[str, Method] = {
    "half_life=0": _robust(half_life=0),
    "half_life=None": _robust(half_life=None),
    'init="mixture"': _robust(init="mixture"),
    "init_size=50": _robust(init_size=50),
    'clip_method="hard"': _robust(clip_method="hard"),
    "clip_level=1": _robust(clip_level=1.0),
    'max_influence="mbre"': _robust(max_influence="mbre"),
    "max_influence=inf": _robust(max_influence=np.inf),
}
PEERS: dict[str, Method] = {
    "hmmlearn": hmmlearn,
    "hmmlearn 4 MAD": trimmed_hmmlearn,
    "statsmodels": statsmodels,
    "jumpmodels": jumpmodels,
}
METHODS: dict[str, Method] = {"oracle": oracle, **ESTIMATORS, **PEERS, **ABLATIONS}
GROUPS = {"ours": [*ESTIMATORS, *ABLATIONS], "peers": ["oracle", *PEERS], "all": [*METHODS]}
