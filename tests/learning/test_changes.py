"""A lasting change is adopted and reported, and the old regimes return when it passes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_same_model

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.exceptions import RegimeWarning
from sklearn_robhmm.model_selection import walk_forward

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_robhmm.exceptions.RegimeWarning",
    "ignore::sklearn_robhmm.exceptions.SeriesWarning",
)

BREAKS = {
    "level": lambda X: X + 40,
    "wider": lambda X: 50 * X,
    "narrower": lambda X: X / 1e5,
    "one column": lambda X: X + 40 * (np.arange(X.shape[1]) == 0),
}


def noise(n_rows, d=1, seed=0):
    return np.random.default_rng(seed).normal(size=(n_rows, d))


def levels(n_rows, d=1, seed=0):
    """Two levels that take turns every 40 rows."""
    states = np.arange(n_rows) // 40 % 2
    return noise(n_rows, d, seed) + 6 * states[:, None], states


def scales(n_rows, d=1, seed=0):
    states = np.arange(n_rows) // 70 % 2
    return noise(n_rows, d, seed) * (1 + 3 * states[:, None]), states


def by_level(n_components=2, **params):
    return RobustElliottHMM(n_components, order_by="mean", random_state=0, **params)


def accuracy(labels, states):
    return max(np.mean(labels == states), np.mean(labels != states))


@pytest.mark.parametrize("history", [1200, 40_000])
@pytest.mark.parametrize("params", [{}, {"lags": 1}, {"half_life": 500}], ids=str)
@pytest.mark.parametrize("d", [1, 4])
@pytest.mark.parametrize("name", BREAKS)
def test_one_state_follows_a_break_within_100_rows(name, d, params, history):
    X = noise(history + 600, d)
    X[history:] = BREAKS[name](X[history:])
    model = by_level(1, **params).fit(X)
    ((start, adopted, states),) = model.changes_
    assert abs(start - history) <= 5
    assert history + 60 < adopted <= history + 100
    assert states == (0,)
    forecast, new = model.forecast(), X[history:]
    assert_allclose((forecast.mean[0] - new.mean(axis=0)) / new.std(axis=0), 0, atol=0.35)
    assert_allclose(np.sqrt(forecast.covariance[0].diagonal()), new.std(axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("d", "params"),
    [
        (2, {}),
        (2, {"lags": 1}),
        (2, {"covariance_type": "tied"}),
        (3, {"signal": [0]}),
        (8, {"signal": "market"}),
        (2, {"transition_regressors": [1]}),
        (2, {"regressors": [1]}),
    ],
    ids=str,
)
def test_both_regimes_are_found_again_after_a_break(d, params):
    X, states = levels(4000, d)
    if "regressors" in params or "transition_regressors" in params:
        X[:, 1] = noise(4000, seed=1)[:, 0]
        X[2000:, 0] += 100
    else:
        X[2000:] += 100
    walk = walk_forward(by_level(**params), X, outputs=["proba", "outlier_proba"])
    assert np.mean(walk.outlier_proba[2300:] > 0.5) < 0.02
    assert accuracy(walk.proba[3000:].argmax(axis=1), states[3000:]) > 0.95


def test_dynamic_volatility_does_not_hide_a_new_level():
    X = noise(2500) + 12 * (np.arange(2500) >= 2000)[:, None]
    walk = walk_forward(by_level(1, volatility="dynamic"), X)
    assert_allclose(walk.forecast_mean[2120:], 12, atol=0.5)
    assert_allclose(walk.forecast_covariance[2300:].mean(), 1, rtol=0.3)


def test_a_column_that_changes_its_unit_leaves_the_regimes_and_their_labels():
    X, states = scales(3500, 4)
    X[2000:, 2] *= 1000
    model = RobustElliottHMM(random_state=0)
    walk = walk_forward(model, X, outputs=["proba", "cell_outlier_proba"])
    assert np.mean(walk.cell_outlier_proba[2120:, 2] > 0.5) < 0.02
    assert np.mean(walk.proba[2000:].argmax(axis=1) == states[2000:]) > 0.95
    assert_allclose(model.fit(X).scales_[:, 2], [1000, 4000], rtol=0.15)


@pytest.mark.parametrize("change", [lambda X: X + 30, lambda X: X / 3], ids=["level", "mild"])
def test_a_half_life_finds_the_regimes_again_in_an_old_stream(change):
    X, states = scales(303_000, 2)
    X[300_000:] = change(X[300_000:])
    model = RobustElliottHMM(half_life=250, random_state=0).partial_fit(X[:302_200])
    assert accuracy(model.predict(X[302_200:]), states[302_200:]) > 0.9


@pytest.mark.parametrize("n_rows", [25, 60])
@pytest.mark.parametrize("n_components", [1, 2])
def test_a_burst_leaves_no_trace(n_components, n_rows):
    X = levels(3400)[0] if n_components == 2 else noise(3400)
    dirty = X.copy()
    dirty[3000 : 3000 + n_rows] = 300 + 5 * noise(n_rows)
    clean, model = (by_level(n_components).fit(rows) for rows in (X, dirty))
    assert model.changes_ == []
    assert_allclose(model.means_, clean.means_, atol=0.05)
    assert_allclose(model.scales_, clean.scales_, rtol=0.03)


@pytest.mark.parametrize("fault", [lambda Z: Z + 13, lambda Z: Z - 50, lambda Z: 40 * Z])
@pytest.mark.parametrize("length", [200, 1500])
def test_the_old_regimes_and_their_labels_return_after_a_fault(fault, length):
    X, states = levels(2800 + length)
    X[2000 : 2000 + length] = fault(noise(length, seed=1))
    before, model = by_level().fit(X[:2000]), by_level()
    labels = model.update(X, outputs="proba").proba.argmax(axis=1)
    assert np.mean(labels[-400:] == states[-400:]) > 0.98
    assert_allclose(model.means_, before.means_, atol=0.15)
    assert_allclose(model.scales_, before.scales_, rtol=0.1)
    assert_allclose([change.start for change in model.changes_], [2000, 2000 + length], atol=45)


def test_the_regime_that_was_visited_last_is_kept_and_fit_says_that_the_other_is_not():
    X, _ = levels(2300)
    X[2000:] = 30 + noise(300)
    with pytest.warns(RegimeWarning, match="given up .* in state 0"):
        model = by_level().fit(X)
    assert_allclose(model.means_.ravel(), [30, 6], atol=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_a_new_regime_takes_a_spare_state_and_displaces_none(seed, recwarn):
    X, states = levels(3400, seed=seed)
    X[3000:] = -25 + noise(400)
    before, model = by_level(3).fit(X[:3000]), by_level(3).fit(X)
    ((_, _, (new,)),) = model.changes_
    assert_allclose(sorted(model.means_.ravel()), [-25, 0, 6], atol=0.2)
    assert not any("given up" in str(warning.message) for warning in recwarn)
    # Each old regime has one of the labels that it had, so a state that held one alone is kept.
    old = before.predict(X[:3000], restart=True)
    for k in (0, 1):
        label = np.abs(model.means_[:, 0] - 6 * k).argmin()
        assert label != new
        assert np.mean(old[states[:3000] == k] == label) > 0.25


@pytest.mark.parametrize("kind", ["init", "fixed", "states", "no forgetting"])
def test_a_model_that_was_told_its_regimes_gives_up_none(kind):
    X, states = levels(2600)
    X[2000:] = 30 + noise(600)
    start = RobustElliottHMM.from_parameters([0, 6], [1, 1], [[0.97, 0.03], [0.03, 0.97]])
    params = {
        "init": {"init": start},
        "fixed": {"init": start, "fixed": ["transmat"]},
        "no forgetting": {"half_life": None},
    }.get(kind, {})
    known = np.where(np.arange(2600) < 500, states, -1) if kind == "states" else None
    model = by_level(**params).fit(X, states=known)
    assert model.changes_ == []
    assert np.mean(model.outlier_proba(X[:2000], restart=True) > 0.5) < 0.01


def test_a_change_in_the_warm_up_is_followed_and_announced_once():
    X = noise(1100) + 30 * (np.arange(1100) >= 700)[:, None]
    model = by_level(1)
    walks = [model.update(rows) for rows in np.split(X, 55)]
    assert np.mean(np.concatenate([walk.outlier_proba for walk in walks])[790:] > 0.5) < 0.02
    assert_allclose([change.start for walk in walks for change in walk.changes], [700], atol=3)
    assert_allclose([change.start for change in model.changes_], [700], atol=3)


@pytest.mark.parametrize(
    "X",
    [
        pytest.param(scales(30_000, 2)[0], id="two scales"),
        pytest.param(np.random.default_rng(0).standard_t(2.5, (30_000, 1)), id="heavy tails"),
        pytest.param(np.random.default_rng(0).poisson(3, (30_000, 1)), id="counts"),
    ],
)
@pytest.mark.parametrize("n_components", [1, 2])
def test_a_steady_stream_has_no_changes(X, n_components):
    assert RobustElliottHMM(n_components, random_state=0).fit(X).changes_ == []


def test_real_returns_have_hardly_any(real_returns):
    fits = [RobustElliottHMM(random_state=0).fit(real_returns[[name]]) for name in real_returns]
    assert sum(len(fit.changes_) for fit in fits) <= 2
    assert len(RobustElliottHMM(random_state=0).fit(real_returns).changes_) <= 1


def test_only_the_latest_100_changes_are_kept():
    X = noise(12_000) + 50 * (np.arange(12_000) // 100)[:, None].clip(10)
    starts = [change.start for change in by_level(1).partial_fit(X).changes_]
    assert_allclose(starts, np.arange(2000, 12_000, 100), atol=10)


def test_a_refinement_describes_all_the_rows_and_so_has_no_changes():
    X = noise(2000) + 30 * (np.arange(2000) >= 1500)[:, None]
    model = by_level(max_iter=50).fit(X)
    assert model.changes_ == []
    assert_allclose(model.means_.ravel(), [0, 30], atol=0.2)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_chunking_pickling_and_causality_are_exact_through_a_change(data):
    def draw(*values):
        return data.draw(st.sampled_from(values))

    d, seed = draw(1, 2, 3, 7), data.draw(st.integers(0, 999))
    rng, X = np.random.default_rng(seed), draw(levels, scales)(1000, d, seed)[0]
    start, stop = draw(150, 400), draw(700, 1000)
    X[start:stop] = BREAKS[draw(*BREAKS)](X[start:stop])
    X[rng.random(X.shape) < draw(0, 0.1)] = np.nan
    X[rng.random(len(X)) < draw(0, 0.02), 0] = -9999
    X[: draw(0, 0, 500) * (d > 1), -1] = np.nan
    params = {
        "n_components": draw(1, 2, 3),
        "init_size": 300,
        "batch_size": draw(7, 20),
        "half_life": draw("auto", 200),
        "volatility": draw("constant", "dynamic"),
        "lags": draw(0, 0, 1) * (d < 7),
        "covariance_type": draw("auto", "tied", "diag"),
        "signal": draw("all", "auto", [0]),
        "temperature": draw(1, 1, 3),
        "random_state": 0,
    }
    if d > 2:
        params[draw("regressors", "transition_regressors")] = draw(None, [1])
    whole, walk = RobustElliottHMM(**params).fit(X), walk_forward(RobustElliottHMM(**params), X)
    model, parts = RobustElliottHMM(**params), []
    for rows in np.split(X, np.sort(rng.choice(np.arange(1, len(X)), 8, replace=False))):
        parts.append(model.update(rows))
        model = pickle.loads(pickle.dumps(model))
    assert_same_model(model, whole)
    assert model.changes_ == whole.changes_
    for name in ("proba", "log_density", "forecast_mean"):
        assert_array_equal(np.concatenate([part[name] for part in parts]), walk[name], name)
    given_columns = {"regressors": X[:5, 1:2]} if params.get("regressors") else {}
    if params.get("transition_regressors"):
        given_columns = {"transition_regressors": X[:5, 1:2]}
    given_columns = {name: np.nan_to_num(values) for name, values in given_columns.items()}
    assert np.isfinite(whole.sample(5, **given_columns)[0][:, 0]).all()
    assert np.isfinite(whole.bic(X))


@pytest.mark.parametrize("duration", [40, 300])
def test_regimes_that_take_turns_come_to_share_a_state(duration):
    """They must not go on displacing each other, and be outliers after every switch."""
    t = np.arange(15_000)
    states = np.where(t < 2000, t // 40 % 2, t // duration % 3)
    model = by_level()
    walk = model.update(noise(len(t)) + np.array([0, 6, 20])[states, None])
    assert np.mean(walk.outlier_proba[8000:] > 0.5) < 0.01
    assert_allclose(sorted(model.means_.ravel()), [3, 20], atol=1)


def test_a_gap_does_not_end_a_change():
    X = noise(2500) + 30 * (np.arange(2500) >= 2000)[:, None]
    X[2210:2295] = np.nan
    assert len(by_level(1).partial_fit(X).changes_) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_column_is_not_started_afresh_from_a_bulk_that_leaves_a_third_of_it_out(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 12))
    # The price stands almost still, but for one row in five it is another instrument's.
    X[1500:, 0] = rng.normal(0, 0.1, 500) + np.diff(20.0 * (rng.random(501) < 0.2))
    model = RobustElliottHMM(random_state=0).fit(X)
    assert model.forecast().covariance[0, 0, 0] > 0.5
