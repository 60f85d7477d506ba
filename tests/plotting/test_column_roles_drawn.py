"""The displays draw a modelled column, wherever the regressors and the ids stand in X."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes
from sklearn_robhmm.model_selection import walk_forward
from sklearn_robhmm.plotting import (
    InfluenceDisplay,
    ParameterPathDisplay,
    RegimeDisplay,
    ValueAtRiskDisplay,
)

pytest.importorskip("matplotlib.pyplot")
pd = pytest.importorskip("pandas")
pytestmark = [
    pytest.mark.usefixtures("figures"),
    pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning"),
]


@pytest.fixture
def frame():
    a, b, market = (make_regimes(400, random_state=seed)[0][:, 0] for seed in range(3))
    ids = np.repeat(["first", "second"], 200)
    return pd.DataFrame({"id": ids, "market": market, "a": a + market, "b": b})


@pytest.mark.parametrize("kind", ["frame", "array", "index"])
def test_each_display_draws_the_modelled_column(frame, kind):
    X, roles, feature = frame, {"sequence_id": "id", "regressors": ["market"]}, "b"
    if kind == "array":
        X = frame.assign(id=frame["id"] == "second").to_numpy(float)
        roles, feature = {"sequence_id": 0, "regressors": [1]}, 1
    elif kind == "index":
        X = frame.set_index("id")
    model = RobustElliottHMM(**roles, lags=1, random_state=0)
    result = pickle.loads(pickle.dumps(walk_forward(model, X, quantiles=[0.01])))

    for risk in (
        ValueAtRiskDisplay.from_estimator(model, X, feature=feature),
        ValueAtRiskDisplay.from_walk_forward(result, X, feature=feature),
    ):
        assert_array_equal(risk.values, frame["b"])
        assert_array_equal(risk.value_at_risk, result.forecast_quantiles[:, 0, 1])
        assert risk.feature_name == ("x3" if kind == "array" else "b")
    paths = ParameterPathDisplay.from_estimator(model, X, feature=feature)
    assert_array_equal(paths.scales, result.scales[:, :, 1])
    assert_array_equal(RegimeDisplay.from_walk_forward(result, X).values, frame["a"])

    model.fit(X)
    assert_array_equal(RegimeDisplay.from_estimator(model, X).values, frame["a"])
    influence = InfluenceDisplay.from_estimator(model, X, feature=feature, restart=True)
    assert_array_equal(influence.scale, model.diagnose(X, restart=True).influence[:, :, 3])


def test_a_regressor_is_not_drawn(frame):
    model = RobustElliottHMM(sequence_id="id", regressors=["market"], random_state=0).fit(frame)
    with pytest.raises(ValueError, match=r"'market' is not a column of X that is modelled"):
        RegimeDisplay.from_estimator(model, frame, feature="market")
