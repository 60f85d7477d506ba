"""`RegimePrior` gives skfolio the model's forecast moments and scenarios."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes

pytest.importorskip("skfolio")

import pandas as pd
from skfolio import RiskMeasure
from skfolio.measures import cvar
from skfolio.model_selection import OnlineGridSearch, online_predict
from skfolio.optimization import BenchmarkTracker, HierarchicalRiskParity, MeanRisk, RiskBudgeting

from sklearn_robhmm.portfolio import RegimePrior

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")

# The first asset is the safest in the calm state and the riskiest in the crisis.
SCALES = np.array([[0.005, 0.01, 0.01], [0.04, 0.015, 0.03]])
CORRELATIONS = np.array([0.1 + 0.9 * np.eye(3), 0.6 + 0.4 * np.eye(3)])
ROWS, STATES = make_regimes(
    3000,
    means=np.zeros((2, 3)),
    covariances=CORRELATIONS * SCALES[:, :, None] * SCALES[:, None, :],
    transmat=[[0.99, 0.01], [0.02, 0.98]],
    random_state=0,
)


@pytest.fixture
def X():
    dates = pd.bdate_range("2000", periods=len(ROWS))
    return pd.DataFrame(ROWS.copy(), dates, ["stocks", "bonds", "gold"])


def ending_in(state, X):
    """The rows up to the last time that the chain had been in `state` for 20 rows."""
    return X[: 20 + np.flatnonzero(np.convolve(state == STATES, np.ones(20), "valid") == 20)[-1]]


def prior(**params):
    return RegimePrior(RobustElliottHMM(random_state=0), **params)


def assert_same(first, second):
    for name in ("mu", "covariance", "returns"):
        assert_array_equal(*(getattr(p.return_distribution_, name) for p in (first, second)))


@pytest.mark.parametrize("horizon", [1, 21])
def test_moments_are_the_averaged_forecast(cls, horizon, X):
    model = cls(random_state=0)
    distribution = RegimePrior(model, horizon=horizon).fit(X).return_distribution_
    assert not hasattr(model, "n_features_in_")
    forecast = model.fit(X).forecast(horizon)
    assert_allclose(distribution.mu, forecast.mean.sum(axis=0) / horizon)
    assert_allclose(distribution.covariance, forecast.covariance.sum(axis=0) / horizon)
    assert_allclose(distribution.returns.mean(axis=0), distribution.mu)
    assert_allclose(distribution.returns.var(axis=0, ddof=1), np.diag(distribution.covariance))


@pytest.mark.parametrize("state", [0, 1])
def test_scenarios_follow_the_current_regime(state, X):
    optimiser = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior())
    optimiser.fit(ending_in(state, X))
    assert optimiser.weights_.argmax() == state
    scenarios = optimiser.prior_estimator_.return_distribution_.returns
    assert_allclose(np.corrcoef(scenarios.T), CORRELATIONS[state], atol=0.15)
    assert_allclose(cvar(scenarios[:, 1]), SCALES[state, 1] * norm.pdf(1.645) / 0.05, rtol=0.2)


@pytest.mark.parametrize("state", [0, 1])
def test_scenarios_have_the_quantiles_of_the_forecast(state, X):
    fitted = prior(max_history=3000).fit(ending_in(state, X))
    levels = [0.02, 0.25, 0.75, 0.98]
    expected = fitted.estimator_.forecast(quantiles=levels).quantiles[0]
    scenarios = fitted.return_distribution_.returns
    assert_allclose(np.quantile(scenarios, levels, axis=0), expected, rtol=0.15)


def test_a_crisis_after_a_long_calm_has_all_the_scenarios():
    rows = np.vstack([ROWS, ROWS[STATES == 0][:300], ROWS[STATES == 1][:4]])
    scenarios = prior(max_history=300).fit(rows).return_distribution_.returns
    assert len(scenarios) > 290
    typical = np.median(np.abs(scenarios), axis=0)
    assert_allclose(typical, norm.ppf(0.75) * SCALES[1], rtol=0.2)


def test_bad_ticks_do_not_reach_the_scenarios(X):
    X = ending_in(1, X)
    dirty = X.copy()
    dirty.iloc[25::50, 1] = -0.9
    clean, robust = (prior().fit(rows).return_distribution_.returns for rows in (X, dirty))
    assert_allclose(cvar(robust), cvar(clean), rtol=0.1)
    assert robust.min() > 1.2 * clean.min()


class WithCells(RobustElliottHMM):
    def cell_outlier_proba(self, X, *, restart=False):
        return (np.abs(np.asarray(X)) > 0.5).astype(float)


def test_a_row_is_kept_if_the_model_identifies_its_cellwise_outlier(X):
    X.iloc[5::10, 1] = np.random.default_rng(0).choice([-1, 1], 300) * np.linspace(0.6, 3, 300)
    scenarios = RegimePrior(WithCells(random_state=0)).fit(X).return_distribution_.returns
    assert len(scenarios) > 980
    assert np.abs(scenarios / scenarios.std(axis=0))[:, 1].max() < 5


def test_a_short_history_keeps_its_own_risk(X):
    X = ending_in(1, X).copy()
    X.iloc[-1000:-100, 2] = np.nan
    distribution = prior().fit(X).return_distribution_
    scales = np.sqrt(np.diag(distribution.covariance))
    assert_allclose(
        np.corrcoef(distribution.returns.T),
        distribution.covariance / np.outer(scales, scales),
        atol=0.1,
    )


def test_any_chunking_and_a_pickle_give_the_same_bits(X):
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.03)
    streamed = prior(max_history=300)
    for start, stop in zip([0, 1, 3, 4, 9, 700, 2999], [1, 3, 4, 9, 700, 2999, 3000], strict=True):
        streamed = pickle.loads(pickle.dumps(streamed.partial_fit(X[start:stop])))
    assert_same(streamed, prior(max_history=300).fit(X))
    assert np.isfinite(streamed.return_distribution_.returns).all()


@pytest.mark.filterwarnings("ignore:X has .* dated at or before last_index_")
def test_memory_is_bounded(X):
    streamed = prior(max_history=200).partial_fit(X[:1500])
    for _ in range(5):
        streamed.partial_fit(X)
    assert len(streamed.return_distribution_.returns) <= 200
    kept = len(pickle.dumps(streamed)) - len(pickle.dumps(streamed.estimator_))
    assert kept < 3 * X[:200].to_numpy().nbytes


def test_nothing_is_investable_before_the_model_can_forecast(X):
    assert np.isnan(prior().partial_fit(X[:2]).return_distribution_.mu).all()


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        (slice(None), np.nan),
        (slice(None), 0.0),
        (slice(-5), np.nan),
        (slice(-30, None), np.nan),
        (slice(-30, None), 0.0),
    ],
    ids=["never listed", "constant", "just listed", "delisted", "suspended"],
)
def test_an_asset_that_cannot_be_estimated_or_traded_gets_no_weight(rows, value, X):
    X.iloc[rows, 1] = value
    weights = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior()).fit(X).weights_
    assert weights[1] == 0
    assert weights.sum() == pytest.approx(1)


def test_a_late_listing_joins_and_a_holiday_changes_nothing(X):
    X.iloc[:2800, 1] = X.iloc[-3:, 0] = np.nan
    assert prior().fit(X).return_distribution_.investable_mask is None


def test_a_history_of_nothing_but_bad_ticks_leaves_the_forecast_mean(X):
    X.iloc[-20:] = np.random.default_rng(0).uniform(-1e3, 1e3, (20, 3))
    distribution = prior(max_history=20).fit(X).return_distribution_
    assert_array_equal(distribution.returns, [distribution.mu])


@pytest.mark.parametrize("name", ["regressors", "transition_regressors", "sequence_id"])
def test_columns_that_are_no_assets_are_refused(name, X):
    model = RobustElliottHMM()
    setattr(model, name, "gold")
    with pytest.raises(ValueError, match=f"Set {name}=None"):
        RegimePrior(model).fit(X)


def test_a_duplicated_asset_with_gaps_keeps_its_correlation(X):
    X["copy"] = X["gold"]
    X.iloc[::7, 2:] = np.nan
    scenarios = prior().fit(X).return_distribution_.returns
    assert np.corrcoef(scenarios.T)[2, 3] > 0.99


def test_a_failed_call_changes_nothing(X, monkeypatch):
    fitted = prior().fit(X[:2000])
    with pytest.raises(ValueError, match="infinity"):
        fitted.fit(X * np.inf)
    with pytest.raises(ValueError, match="feature names"):
        fitted.partial_fit(X.iloc[2000:, ::-1])
    with monkeypatch.context() as patch:
        patch.setattr(RobustElliottHMM, "forecast", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            fitted.partial_fit(X[2000:])
    assert_same(fitted.partial_fit(X[2000:]), prior().fit(X))


def test_fit_forgets_rows_and_names(X):
    refitted = prior().fit(X)
    assert list(refitted.feature_names_in_) == list(X)
    assert_same(refitted.fit(ROWS[:500, :2]), prior().fit(ROWS[:500, :2]))
    assert not hasattr(refitted, "feature_names_in_")


@pytest.mark.parametrize("params", [{"horizon": 0}, {"max_history": 1}, {"estimator": ElliottHMM}])
def test_invalid_parameters_are_refused(params, X):
    with pytest.raises(ValueError, match=f"'{next(iter(params))}' parameter of RegimePrior"):
        RegimePrior(**params).partial_fit(X)


@pytest.mark.parametrize("optimiser", [RiskBudgeting, HierarchicalRiskParity])
def test_other_optimisers_favour_the_safest_asset_of_the_regime(optimiser, X):
    assert optimiser(prior_estimator=prior()).fit(ending_in(1, X)).weights_.argmax() == 1


@pytest.mark.parametrize("n_rows", [800, 3000])
def test_a_limit_on_the_tracking_error_holds(n_rows, X):
    X = X[:n_rows].copy()
    X.iloc[100] = np.nan
    X.iloc[200, 0] = 0.3
    index = X.fillna(0) @ [0.1, 0.1, 0.8]
    optimiser = MeanRisk(prior_estimator=prior(), max_tracking_error=0.003)
    error = X.fillna(0) @ optimiser.fit(X.fillna(0), index).weights_ - index
    assert np.sqrt((error**2).sum() / (n_rows - 1)) == pytest.approx(0.003, rel=1e-3)
    with_index, without = (prior().fit(X, y).return_distribution_ for y in (index, None))
    assert_array_equal(with_index.returns, X.fillna(0))
    assert_array_equal(with_index.covariance, without.covariance)
    with pytest.raises(ValueError, match=r"max_tracking_error.*target_weights"):
        clone(optimiser).partial_fit(X.fillna(0), index)


def test_target_weights_and_benchmark_tracker_recover_the_benchmark(X):
    weights = np.array([0.1, 0.1, 0.8])
    online = MeanRisk(prior_estimator=prior(), target_weights=weights)
    assert_allclose(online.partial_fit(X[:2000]).partial_fit(X[2000:]).weights_, weights, atol=0.01)
    index = X @ weights + np.random.default_rng(0).normal(0, 0.001, len(X))
    tracker = BenchmarkTracker(prior_estimator=prior()).fit(X, index)
    assert_allclose(tracker.weights_, weights, atol=0.03)


def test_online_predict_equals_refitting(X):
    optimiser = MeanRisk(prior_estimator=prior())
    portfolios = online_predict(optimiser, X, warmup_size=2700, test_size=100)
    assert_allclose(portfolios[2].weights, clone(optimiser).fit(X[:2900]).weights_, atol=1e-8)


def test_searches_reach_the_default_estimator(X):
    optimiser = MeanRisk(prior_estimator=RegimePrior())
    grid = {"prior_estimator__estimator__n_components": [1, 3]}
    for search in (
        GridSearchCV(optimiser, grid, cv=TimeSeriesSplit(2), error_score="raise"),
        OnlineGridSearch(optimiser, grid, warmup_size=400, test_size=100),
    ):
        model = search.fit(X[:600]).best_estimator_.prior_estimator_.estimator_
        assert [len(model.means_)] == list(search.best_params_.values())
    assert optimiser.prior_estimator.estimator is None


def test_only_this_module_needs_skfolio():
    code = (
        "import sys; sys.modules['skfolio'] = None\n"
        "from sklearn_robhmm import metrics, model_selection, plotting; print('imported')\n"
        "import sklearn_robhmm.portfolio"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.strip() == "imported"
    assert "ImportError: sklearn_robhmm.portfolio needs skfolio: pip install" in run.stderr


@pytest.mark.parametrize("seed", range(3))
def test_a_turbulent_state_with_fewer_rows_than_assets_gives_a_sound_prior(seed):
    rng = np.random.default_rng(seed)
    market, own = rng.normal(size=(209, 1)), rng.normal(size=(209, 120))
    X = 0.5 * market + 0.75**0.5 * own
    X[-20:] = 3**0.5 * market[-20:] + own[-20:]
    found = RegimePrior(RobustElliottHMM(random_state=0)).fit(X).return_distribution_
    assert np.abs(found.mu - X[-20:].mean()).max() < 1
    assert np.sqrt(found.covariance.diagonal()).min() > 0.7
