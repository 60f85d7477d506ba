"""`update` over the options in combination, with missing cells, in chunks and through pickles."""

import copy
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_same_model, assert_valid
from sklearn.base import clone

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm._estimators.walk_result import AXES
from sklearn_robhmm.model_selection import walk_forward

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_robhmm.exceptions.RegimeWarning",
    "ignore::sklearn_robhmm.exceptions.SeriesWarning",
)
N_ROWS = 260
EVERYTHING = {"quantiles": [0.05, 0.9], "outputs": list(AXES)}


@pytest.fixture(params=range(16))
def problem(request):
    """An estimator, rows for it, known states or None, and the generator that drew them."""
    rng = np.random.default_rng(request.param)

    def pick(*values):
        return values[rng.integers(len(values))]

    d, n = pick(1, 1, 2, 3, 7), pick(1, 2, 2, 3)
    hidden = np.arange(N_ROWS) // 23 % n
    X = (rng.normal(size=(N_ROWS, d)) + rng.normal(size=(N_ROWS, 1))) * (1 + hidden[:, None])
    X[rng.random(X.shape) < 0.02] = 60
    X[rng.random(N_ROWS) < pick(0, 0.05)] = 0
    X[rng.random(X.shape) < pick(0, 0.1)] = np.nan
    if d > 2:
        X[: pick(0, 130), 1] = np.nan
    params = {"batch_size": pick(1, 7, 20), "init_size": pick(30, 90, 1000), "random_state": 0}
    if rng.random() < 0.1:
        return RobustElliottHMM.as_published(n, random_state=0), X, None, rng
    params["half_life"] = pick("auto", None, 60)
    params["covariance_type"] = pick("auto", "full", "tied", "diag", "factor")
    params["volatility"], params["lags"] = pick("constant", "dynamic"), pick(0, 0, 1, 2)
    params["signal"], params["temperature"] = pick("all", "market", [0]), pick(1, 1, 3)
    for role in ("regressors", "transition_regressors", "sequence_id"):
        if rng.random() < 0.3:
            params[role] = X.shape[1]
            ids = np.sort(rng.integers(4, size=N_ROWS))
            X = np.column_stack([X, ids if role == "sequence_id" else rng.normal(size=N_ROWS)])
    states = np.where(rng.random(N_ROWS) < 0.1, hidden, -1) if rng.random() < 0.4 else None
    return pick(ElliottHMM, RobustElliottHMM, RobustElliottHMM)(n, **params), X, states, rng


def feed(model, X, states, learn, cuts):
    """Update between the cuts and wherever `learn` changes, and pickle after every call."""
    parts = []
    for rows in np.split(np.arange(len(X)), np.union1d(cuts, 1 + np.flatnonzero(np.diff(learn)))):
        learning = bool(learn[rows].all())
        known = states[rows] if learning and states is not None else None
        parts.append(model.update(X[rows], learn=learning, states=known, **EVERYTHING))
        model = pickle.loads(pickle.dumps(model))
    parts = [part.sorted() for part in parts]
    return model, {name: np.concatenate([part[name] for part in parts]) for name in AXES}


def random_cuts(rng):
    first = rng.integers(N_ROWS - 5)
    return np.r_[1, rng.integers(N_ROWS, size=8), first : first + 5]


def test_updates_in_any_chunks_equal_the_walk_and_end_as_partial_fit_does(problem):
    model, X, states, rng = problem
    if states is None:
        whole = walk_forward(model, X, **EVERYTHING)
    else:
        whole = clone(model).update(X, states=states, **EVERYTHING)
    updated, arrays = feed(clone(model), X, states, np.ones(N_ROWS, bool), random_cuts(rng))
    for name, values in whole.sorted().items():
        assert_array_equal(arrays[name], values, err_msg=name)
    assert_same_model(updated, model.partial_fit(X, states=states))
    assert updated.changes_ == model.changes_ == whole.changes


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize(("d", "batch_size"), [(1, 300), (5, 20), (30, 20)])
def test_single_rows_give_the_same_bits_where_the_core_rounds_by_the_block(d, batch_size, learn):
    X = np.random.default_rng(0).standard_t(4, (400, d))
    model = RobustElliottHMM(batch_size=batch_size, init_size=60, random_state=0).fit(X[:60])
    whole = copy.deepcopy(model).update(X[60:], learn=learn)
    parts = [model.update(row, learn=learn) for row in X[60:, None]]
    for name, values in whole.items():
        assert_array_equal(np.concatenate([part[name] for part in parts]), values, err_msg=name)


def test_pauses_in_learning_give_the_same_bits_in_any_chunks(problem):
    model, X, states, rng = problem
    learn = (
        np.searchsorted(np.sort(rng.integers(1, N_ROWS, 6)), np.arange(N_ROWS), "right") % 2 == 0
    )
    one, expected = feed(clone(model), X, states, learn, np.empty(0, int))
    other, arrays = feed(model, X, states, learn, random_cuts(rng))
    for name in AXES:
        assert_array_equal(arrays[name], expected[name], err_msg=name)
    assert_same_model(one, other)
    assert_valid(one)
    assert one.n_samples_seen_ == learn.sum()


def test_a_frozen_model_answers_as_inference_does_and_keeps_its_parameters(problem):
    model, X, states, rng = problem
    stop = rng.integers(25, 200)
    model.partial_fit(X[:stop], states=None if states is None else states[:stop])
    before, rest = copy.deepcopy(model), X[stop:-1]
    result = model.update(rest, learn=False, outputs=["proba", "features", "log_density"])
    assert_allclose(result.proba, before.predict_proba(rest), rtol=1e-7, atol=1e-12)
    assert_allclose(result.features, before.transform(rest), rtol=1e-6, atol=1e-7)
    if model.half_life != 0:
        assert_allclose(result.log_density, before.score_samples(rest), rtol=1e-7)
    for name in ("means_", "covariances_", "transmat_", "coef_", "jumps_", "n_samples_seen_"):
        assert_array_equal(getattr(model, name), getattr(before, name), err_msg=name)
    assert_allclose(model.state_proba_, result.proba[-1], rtol=1e-9)
    expected = before.predict_proba(X[stop:])[-1:]
    rebuilt = type(model).from_parameters(**json.loads(json.dumps(model.to_parameters())))
    assert_allclose(model.predict_proba(X[-1:]), expected, rtol=1e-7, atol=1e-12)
    assert_allclose(rebuilt.predict_proba(X[-1:]), expected, rtol=1e-6, atol=1e-12)
