"""Statistical jump models, with their features and penalty tuned on labelled series."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..common.scores import accuracy


def smoothed_features(X: np.ndarray, half_lives: Sequence[float] = (5, 20, 60)) -> np.ndarray:
    """Return the causal features of jumpmodels' own example, for each column and half-life.

    They are the exponentially weighted mean, log downside deviation and Sortino ratio.
    """
    import pandas as pd

    # An extra loss ahead of the first row keeps the downside deviation off zero.
    losses = np.vstack([np.abs(X[:1]), X.clip(max=0)])
    columns = []
    for half_life in half_lives:
        mean = pd.DataFrame(X).ewm(halflife=half_life).mean().to_numpy()
        downside = np.sqrt(pd.DataFrame(losses**2).ewm(halflife=half_life).mean().to_numpy()[1:])
        columns += [mean, np.log(downside), mean / downside]
    return np.hstack(columns)


# The usual features lag, so a jump model is also offered the rows themselves and their sizes.
FEATURES = {"smoothed": smoothed_features, "rows": np.asarray, "magnitudes": np.abs}
PENALTIES = (0.1, 1, 2, 3.5, 5, 8)


def jump_labels(
    train: np.ndarray,
    test: np.ndarray,
    n_states: int,
    penalty: float,
    features: str,
    n_starts: int = 3,
    seed: int = 0,
) -> np.ndarray:
    """Fit a jump model on clipped, standardised features and label the test rows online.

    The loss is a sum over the features, so `penalty` is given per feature.
    """
    from jumpmodels.jump import JumpModel
    from jumpmodels.preprocess import DataClipperStd, StandardScalerPD

    train, test = map(FEATURES[features], (train, test))
    clipper, scaler = DataClipperStd(mul=3.0), StandardScalerPD()
    model = JumpModel(n_states, penalty * train.shape[1], n_init=n_starts, random_state=seed)
    model.fit(scaler.fit_transform(clipper.fit_transform(train)))
    return np.asarray(model.predict_online(scaler.transform(clipper.transform(test))))


def tune(supply: Sequence[tuple[np.ndarray, ...]], n_states: int) -> tuple[float, str]:
    """Return the penalty and the features that best recover the states of labelled series.

    Each entry of `supply` holds rows to learn from, rows to label, and the latter's states.
    """

    def score(penalty: float, features: str, n_series: int, n_starts: int) -> float:
        return sum(
            accuracy(states, jump_labels(train, test, n_states, penalty, features, n_starts))
            for train, test, states in supply[:n_series]
        )

    _, features = max(product((0.3, 5), FEATURES), key=lambda pair: score(*pair, 1, 2))
    # Accuracy falls off a cliff just below the best penalty, which one series alone places badly.
    return max(PENALTIES, key=lambda p: score(p, features, len(supply), 3)), features
