"""A wrong price and an impossible value do not widen the risk forecasts, and a crash does."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import plant_errors
from sklearn_robhmm.model_selection import walk_forward


def dynamic():
    return RobustElliottHMM(1, volatility="dynamic", random_state=0)


def returns(d):
    rng = np.random.default_rng(0)
    return rng.standard_t(6, (1500, d)) + (d > 1) * rng.normal(size=(1500, 1))


def risk_after(model, rows):
    return copy.deepcopy(model).partial_fit(rows).forecast(quantiles=0.01).quantiles[0, 0]


@pytest.fixture(scope="module", params=[1, 4, 30])
def model(request):
    return dynamic().fit(returns(request.param))


def first_cells(model, *values):
    rows = 1.5 * np.cos(np.arange(len(values) * model.n_features_in_)).reshape(len(values), -1)
    rows[:, 0] = values
    return rows


def test_a_reversal_cancels_the_shock_and_a_second_fall_confirms_it(model):
    usual, first, undone, real = (
        risk_after(model, first_cells(model, *values))[0]
        for values in ((np.nan, np.nan), (-25,), (-25, 25.3), (-25, -7))
    )
    assert first / usual > 1.4
    assert undone / usual < 1.25
    assert real / usual > 1.6
    cells = model.cell_outlier_proba(first_cells(model, -25, 25.3))[1]
    assert cells[0] > 0.5
    assert (cells[1:] < 0.1).all()


def test_in_a_basket_one_jump_is_taken_back_while_another_stays_real():
    model = dynamic().fit(returns(8))
    rows = first_cells(model, -25, 25)
    rows[:, 1] = 25, 5
    ratios = risk_after(model, rows) / risk_after(model, first_cells(model, 0.1, 0.2))
    assert ratios[0] < 1.2
    assert ratios[1] > 1.5


def test_a_whole_row_of_wrong_prices_is_taken_back():
    model, jump = dynamic().fit(returns(4)), np.array([30.0, -22.0, 26.0, 35.0])
    rows = np.array([jump, 0.4 - jump])
    assert model.cell_outlier_proba(rows)[1].min() > 0.9
    assert (risk_after(model, rows) / risk_after(model, np.nan * rows)).max() < 1.25


@pytest.mark.parametrize("value", [-999, 9999, 1e300])
def test_an_impossible_value_counts_as_a_missing_one(model, value):
    missing, impossible = (risk_after(model, first_cells(model, v)) for v in (np.nan, value))
    assert_allclose(impossible, missing, rtol=0.02)


def test_the_density_after_a_jump_integrates_to_one_with_its_share_on_the_reversal():
    y = plant_errors(returns(1), "price", rate=0.02, size=(10, 20), random_state=0)[0]
    model = dynamic().fit(np.vstack([y, [[40.0]]]))
    grid = np.sinh(np.linspace(-14, 14, 6001))
    density = np.exp([model.score([[value]]) for value in grid])
    assert_allclose(trapezoid(density, grid), 1, atol=1e-3)
    # Most of this feed's jumps were taken back.
    near = np.abs(grid + 40) < 8
    assert 0.4 < trapezoid(density[near], grid[near]) < 0.9


def test_wrong_prices_in_real_returns_are_flagged_and_leave_the_risk_alone(real_returns):
    y = real_returns.iloc[:, :1].to_numpy()
    rows = np.arange(1003, len(y) - 2, 97)
    dirty, wrong = plant_errors(y, "price", rows=rows, size=(8, 16), random_state=0)
    clean, walk = (walk_forward(dynamic(), X, quantiles=0.01) for X in (y, dirty))
    assert np.mean(walk.outlier_proba[rows + 1] > 0.5) > 0.85
    good = np.flatnonzero(~wrong[:, 0])[1000:]
    assert walk.forecast_quantiles[good].mean() / clean.forecast_quantiles[good].mean() < 1.1


def test_a_model_of_version_0_4_expects_reversals_once_it_has_learnt_again():
    saved = Path(__file__).parents[1] / "data" / "release_0_4_options.pickle"
    case = pickle.loads(saved.read_bytes())["dynamic, after a shock"]
    model, pair = case["model"], [[-0.4], [0.4]]
    assert model.outlier_proba(pair)[1] < 0.5
    assert model.partial_fit(case["next_rows"]).outlier_proba(pair)[1] > 0.5
