"""A run of rows beyond every state gets the nearest state's label, without any learning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_robhmm import RobustElliottHMM

CHAIN = [[0.99, 0.01], [0.05, 0.95]]
STEPS = np.arange(20.0)[:, None]
# The usual state is the wider one, and so the nearer by the Mahalanobis distance.
LEVELS = RobustElliottHMM.from_parameters([0, 10], [1.2, 1], CHAIN)
SCALES = RobustElliottHMM.from_parameters([0.1, -0.1], [1, 6], CHAIN)


def labels(model, X):
    return model.predict(X), model.decode(X), model.smooth_proba(X).argmax(axis=1)


@pytest.mark.parametrize("size", [30, 1e4, 1e200])
def test_a_far_level_gets_the_state_on_its_side(size):
    for sign, state in ((1, 1), (-1, 0)):
        X = np.vstack([STEPS * 0.01 + 10 * (1 - state), sign * size * (1 + STEPS / 100)])
        for found in labels(LEVELS, X):
            assert_array_equal(found[26:], state)


def test_wild_swings_get_the_widest_state():
    X = np.vstack([STEPS * 0.01, (40 + STEPS) * (-1) ** STEPS])
    for found in labels(SCALES, X):
        assert_array_equal(found[26:], 1)
    assert SCALES.outlier_proba(X)[20:].min() > 0.99


def test_the_fifth_row_multiplies_the_odds_and_four_count_as_missing():
    X = np.vstack([STEPS * 0.01, 500 + STEPS[:5]])
    proba, blind = (LEVELS.predict_proba(rows) for rows in (X, np.where(X > 99, np.nan, X)))
    assert_allclose(proba[:-1], blind[:-1], atol=1e-12)
    assert_allclose(proba[-1, 1] / proba[-1, 0], 1e4 * blind[-1, 1] / blind[-1, 0])


def test_the_score_remains_the_density_given_the_rows_before():
    X = np.vstack([STEPS * 0.01, 500 + STEPS[:8], [[10.0]]])
    ahead = LEVELS.predict_proba(X)[-2] @ np.array(CHAIN)
    each = [
        RobustElliottHMM.from_parameters([0, 10], [1.2, 1], CHAIN, start).score([[10.0]])
        for start in np.eye(2)
    ]
    assert_allclose(LEVELS.score_samples(X)[-1], np.log(ahead @ np.exp(each)))


@pytest.mark.parametrize(
    ("tail", "lengths"),
    [(np.full((20, 1), 999.0), None), (500 + STEPS[:8], [24, 4])],
    ids=["a stuck feed", "two sequences"],
)
def test_what_is_no_run(tail, lengths):
    assert not LEVELS.predict(np.vstack([STEPS * 0.01, tail]), lengths=lengths).any()


def test_a_run_goes_on_across_missing_rows_and_calls():
    X = np.vstack([STEPS * 0.01, 500 + STEPS[:3], [[np.nan]], 600 + STEPS[:3]])
    model = RobustElliottHMM.from_parameters([0, 10], [1.2, 1], CHAIN)
    found = [model.update(row[None], learn=False).proba.argmax() for row in X]
    assert found[20:] == [0, 0, 0, 0, 0, 1, 1]
