"""`update` answers for each row before learning from it, and can leave the parameters alone."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_same_model
from sklearn.exceptions import NotFittedError

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm._inference import answers
from sklearn_robhmm.datasets import make_regimes
from sklearn_robhmm.model_selection import WalkForwardResult, walk_forward

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")


def test_the_answers_are_those_of_the_model_before_each_row(assets):
    assets[1510, 1], assets[1520], assets[1530, 0] = 0.9, -0.8, np.nan
    model = RobustElliottHMM(lags=1, random_state=0).fit(assets[:1503])
    twin = copy.deepcopy(model)
    result = model.update(assets[1503:1550], outputs=["proba", "cell_outlier_proba", "features"])
    for t, row in enumerate(assets[1503:1550, None]):
        assert_allclose(result.proba[t], twin.predict_proba(row)[0], rtol=1e-9)
        assert_allclose(result.cell_outlier_proba[t], twin.cell_outlier_proba(row)[0], rtol=1e-9)
        assert_allclose(result.features[t], twin.transform(row)[0], rtol=1e-8, atol=1e-12)
        twin.partial_fit(row)
    assert result.cell_outlier_proba[7].round().tolist() == [0, 1, 0]
    assert_same_model(model, twin)


def test_a_known_state_informs_only_the_later_answers(cls):
    X, states = make_regimes(1300, random_state=0)
    model = cls(random_state=0).fit(X[:1200])
    twin = copy.deepcopy(model)
    result = model.update(X[1200:], states=states[1200:], outputs=["proba", "features"])
    for t in range(1200, 1300):
        assert_allclose(result.proba[t - 1200], twin.predict_proba(X[[t]])[0], rtol=1e-9)
        assert_allclose(result.features[t - 1200], twin.transform(X[[t]])[0], atol=1e-9)
        twin.partial_fit(X[[t]], states=states[[t]])
    assert_same_model(model, twin)


def test_the_features_do_not_depend_on_the_memory_allowed(assets, monkeypatch, capsys):
    model = RobustElliottHMM(random_state=0, verbose=1)
    expected = walk_forward(model, assets[:300], outputs="features", lengths=[103, 197])
    monkeypatch.setattr(answers, "_COVARIANCE_CELLS", 100)
    capsys.readouterr()
    for horizon in (1, 4):
        found = walk_forward(
            model, assets[:300], outputs="features", lengths=[103, 197], horizon=horizon
        )
        assert_array_equal(found.features, expected.features)
        assert 15 <= capsys.readouterr().out.count("of 300 rows") <= 20


@pytest.mark.parametrize("stop", [2, 507, 1200, 1207], ids=["no model", "warm-up", "end", "middle"])
def test_frozen_rows_are_never_learnt(cls, returns, stop):
    models = [cls(random_state=0).partial_fit(returns[:stop]) for _ in range(2)]
    # The rows differ, and then the same ones bring both filters to the same place.
    for model, level in zip(models, (0.0, 0.03), strict=True):
        model.update(np.r_[level + returns[2000:2050], returns[2050:]], learn=False)
        model.partial_fit(returns[stop:2000])
        assert model.n_samples_seen_ == 2000
    assert_allclose(models[0].means_, models[1].means_, rtol=1e-6)
    assert_allclose(models[0].scales_, models[1].scales_, rtol=1e-6)


def test_learning_resumes_from_the_frozen_rows_lags_and_volatility(returns):
    model = RobustElliottHMM(1, lags=1, volatility="dynamic").fit(returns[:1500])
    model.update(3 * np.abs(returns[1500:1545]), learn=False)
    forecast, result = model.forecast(), model.update(returns[[1545]])
    assert model.volatility_[0] > 1.5
    assert_allclose(result.forecast_mean, forecast.mean, rtol=1e-9)
    assert_allclose(result.forecast_covariance, forecast.covariance, rtol=1e-9)


def test_the_rows_of_a_batch_that_a_pause_cuts_short_are_learnt():
    model = ElliottHMM.from_parameters([0.0], [1.0], [[1.0]], half_life=None)
    for _ in range(10):
        model.update(np.linspace(0, 2, 5)[:, None])
        model.update([[100.0]], learn=False)
    model.update([[np.nan]])
    # The given values count as 50 rows.
    assert_allclose(model.means_, 0.5, rtol=0.01)


@pytest.mark.parametrize("init_size", [50, 1000])
def test_a_refit_does_not_take_the_row_before_a_pause_as_a_lag(init_size):
    rng = np.random.default_rng(0)
    X = np.zeros((9000, 1))
    for t in range(1, len(X)):
        X[t] = 0.9 * X[t - 1] + rng.normal()
    model = ElliottHMM(1, lags=1, batch_size=4, init_size=init_size, random_state=0)
    model.update(X[:30])
    for rows in np.split(X[30:], 299):
        model.update(rows[:25], learn=False)
        model.update(rows[25:])
    assert_allclose(model.coef_, 0.9, atol=0.04)
    assert_allclose(model.scales_, 1, atol=0.08)


def test_a_sequence_that_begins_before_there_is_a_model_is_not_joined_to_the_last():
    X = np.column_stack([make_regimes(300, random_state=0)[0], np.arange(300) >= 2])
    model = ElliottHMM(sequence_id=1, lags=1, random_state=0).partial_fit(X[:2])
    assert np.isnan(model.update(X[2:5], learn=False).proba).all()
    expected = ElliottHMM(sequence_id=1, lags=1, random_state=0).partial_fit(np.r_[X[:2], X[5:]])
    assert_same_model(model.partial_fit(X[5:]), expected)


def test_only_a_model_that_has_begun_or_is_given_can_be_frozen(cls, returns):
    with pytest.raises(NotFittedError, match="not fitted"):
        cls().update(returns, learn=False)
    given = cls.from_parameters([0, 0], [1e-4, 4e-4], [[0.9, 0.1], [0.2, 0.8]], [1, 0])
    expected = given.predict_proba(returns[:50])
    for model in (cls(init=given), given):
        assert_allclose(model.update(returns[:50], learn=False).proba, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"learn": "no"}, "learn must be True or False"),
        ({"learn": False, "states": [0, 1]}, "only in learning"),
        ({"states": [0]}, "one entry for each"),
        ({"outputs": "labels"}, "outputs must name"),
        ({"outputs": [["proba"]]}, "outputs must name"),
        ({"outputs": "forecast_quantiles"}, "needs quantiles"),
        ({"quantiles": 5}, "quantiles"),
    ],
)
def test_invalid_arguments_are_refused_and_change_nothing(returns, arguments, message):
    model = RobustElliottHMM().fit(returns)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.update(returns[:2], **arguments)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("n_seen", [0, 2, 1207])
def test_no_rows_give_an_empty_result_and_change_nothing(cls, assets, n_seen):
    pd = pytest.importorskip("pandas")
    X, model = pd.DataFrame(assets, pd.date_range("2000", periods=3000), list("abc")), cls()
    if n_seen:
        model.partial_fit(X[:n_seen])
    before = pickle.dumps(model)
    result = model.update(X[:0], quantiles=0.1)
    assert (result.forecast_quantiles.shape, result.changes) == ((0, 1, 3), [])
    assert "scale_1_c" in result.sorted().to_frame()
    assert "0 rows" in str(result)
    for nothing in ([], assets[:0], pd.DataFrame(), X["a"][:0]):
        assert model.update(nothing, outputs=["proba", "features"]).sorted().proba.shape == (0, 2)
        assert not n_seen or model.partial_fit(nothing) is model
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_panel_with_a_regressor_streams_as_a_frame(assets, library):
    table = {"y": assets[:400, 0], "id": ["p"] * 150 + ["q"] * 250, "x": assets[:400, 1]}
    X = pytest.importorskip(library).DataFrame(table)
    model = RobustElliottHMM(sequence_id="id", regressors="x", random_state=0)
    expected = walk_forward(model, X)
    parts = [model.update(X[a:b]) for a, b in [(0, 149), (149, 150), (150, 150), (150, 400)]]
    assert all(isinstance(part, WalkForwardResult) for part in parts)
    assert_array_equal(np.concatenate([part.proba for part in parts]), expected.proba)


def test_a_result_shares_nothing_with_the_callers_rows_or_the_model(returns):
    model, row = RobustElliottHMM().fit(returns), np.array([[0.01]])
    for learn in (True, False):
        result = model.update(row, learn=learn)
        before = pickle.dumps(model)
        for values in (*result.values(), result.realised):
            values.fill(7.0)
        assert (pickle.dumps(model), row.item()) == (before, 0.01)
