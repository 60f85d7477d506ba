"""Agreement with hmmlearn and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_model

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes, plant_outliers

hmm = pytest.importorskip("hmmlearn.hmm")


def best_hmmlearn(X, n_states, n_starts):
    fits = [
        hmm.GaussianHMM(n_states, "full", n_iter=500, implementation="scaling", random_state=seed)
        for seed in range(n_starts)
    ]
    return max((fit.fit(X) for fit in fits), key=lambda fit: fit.score(X))


@pytest.mark.parametrize("lengths", [None, [1, 700, 299]])
@pytest.mark.parametrize("n_features", [1, 5])
def test_likelihood_smoother_and_path_equal_hmmlearns(n_features, lengths):
    model = random_model(np.random.default_rng(n_features), 3, n_features)
    X = make_regimes(1000, **model, random_state=0)[0]
    peer = hmm.GaussianHMM(3, "full")
    peer.means_, peer.covars_ = model["means"], model["covariances"]
    peer.transmat_, peer.startprob_ = model["transmat"], model["startprob"]
    ours = ElliottHMM.from_parameters(**model)
    assert_allclose(len(X) * ours.score(X, lengths=lengths), peer.score(X, lengths), rtol=1e-9)
    assert_allclose(
        ours.smooth_proba(X, lengths=lengths), peer.predict_proba(X, lengths), atol=1e-9
    )
    assert_array_equal(ours.decode(X, lengths=lengths), peer.predict(X, lengths))


def test_likelihood_and_filter_equal_statsmodels(returns):
    api = pytest.importorskip("statsmodels.tsa.regime_switching.markov_regression")
    X = 100 * returns
    peer = api.MarkovRegression(X[:, 0], 2, switching_variance=True)
    result = peer.filter([0.98, 0.05, 0.1, -0.2, 0.6, 3.0])
    ours = ElliottHMM.from_parameters([0.1, -0.2], [0.6, 3.0], [[0.98, 0.02], [0.05, 0.95]])
    assert_allclose(len(X) * ours.score(X), result.llf, rtol=1e-9)
    assert_allclose(ours.predict_proba(X), result.filtered_marginal_probabilities, atol=1e-9)


@pytest.mark.parametrize(
    ("columns", "n_states"), [(["SP500"], 2), (["SP500"], 3), (["JPM", "KO", "XOM"], 2)]
)
def test_many_passes_reach_baum_welch_on_real_returns(real_returns, columns, n_states):
    X = real_returns[columns].to_numpy()
    ours = ElliottHMM(n_states, max_iter=1000, random_state=0).fit(X)
    assert ours.converged_
    assert ours.score(X, restart=True) > best_hmmlearn(X, n_states, 3).score(X) / len(X) - 0.003


def test_one_robust_pass_with_outliers_predicts_better_than_hmmlearn_without(real_returns):
    X = real_returns[["SP500"]].to_numpy()
    half = len(X) // 2
    peer = best_hmmlearn(X[:half], 2, 3)
    ours = RobustElliottHMM().fit(plant_outliers(X[:half], size=(8, 25), random_state=0)[0])
    assert ours.score(X[half:]) > (peer.score(X) - peer.score(X[:half])) / (len(X) - half)
