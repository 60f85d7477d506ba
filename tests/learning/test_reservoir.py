"""The reservoir of past rows stays bounded, and forgets as the model does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm._estimators.hyperparameters import settings_of
from sklearn_robhmm._input.columns import make_layout
from sklearn_robhmm._learning.reservoir import add_rows, contents
from sklearn_robhmm._model.empty_records import empty_reservoir
from sklearn_robhmm._model.rows import NO_STARTS

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_robhmm.exceptions.RegimeWarning",
    "ignore::sklearn_robhmm.exceptions.SeriesWarning",
)


def reservoir_rows(X, cuts=(), **params):
    settings = settings_of(RobustElliottHMM(**params), make_layout(1, None))
    reservoir = empty_reservoir(1)
    for chunk in np.split(X, cuts):
        reservoir = add_rows(reservoir, chunk, NO_STARTS, settings)
    rows = contents(reservoir, settings)
    return rows.values, rows.starts


@pytest.mark.parametrize(("half_life", "median"), [(None, 0.5), ("auto", 0.5), (40_000, 0.75)])
def test_the_reservoir_holds_the_latest_rows_and_a_sample_weighted_by_the_half_life(
    half_life, median
):
    X = np.arange(200_030.0)[:, None]
    rows, starts = reservoir_rows(X, half_life=half_life)
    assert len(rows) == 3030
    assert_array_equal(rows[-530:], X[-530:])
    assert_array_equal(starts > 0, np.diff(rows[:, 0], prepend=-2) > 1)
    assert np.median(rows[:2500]) / len(X) == pytest.approx(median, abs=0.1)
    cuts = np.sort(np.random.default_rng(0).integers(1, len(X), 300))
    assert_array_equal(reservoir_rows(X, cuts, half_life=half_life)[0], rows)


def test_the_reservoir_forgets_with_a_half_life_but_not_in_a_gap():
    X = np.arange(5000.0)[:, None]
    assert_array_equal(reservoir_rows(X, half_life=100)[0], X[-600:])
    for filler in (np.nan, 7.0):
        assert_array_equal(
            reservoir_rows(np.vstack([X, np.full((50_000, 1), filler)]))[0], reservoir_rows(X)[0]
        )


def test_a_refinement_stores_the_rows_of_the_unfinished_batch():
    X = np.random.default_rng(0).normal(size=(1513, 1))
    model = RobustElliottHMM(1, max_iter=50).fit(X)
    assert_array_equal(model._stream.reservoir.open_rows, X[1500:])
