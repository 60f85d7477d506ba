"""A state that is one far, repeated value draws one warning, which names it."""

import warnings

import numpy as np
import pytest

from sklearn_robhmm import ElliottHMM, RobustElliottHMM

T = np.arange(4000)


def readings(value, centre=20):
    """Two noisy columns, of which the second holds `value` for 4 rows in every 60."""
    X = np.random.default_rng(0).normal(centre, 1, (len(T), 2))
    X[T % 60 < 4, 1] = value
    return X


def code_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(w.message) for w in caught if "single repeated value" in str(w.message)]


@pytest.mark.parametrize(("cls", "value"), [(ElliottHMM, -999), (RobustElliottHMM, 9)])
@pytest.mark.parametrize("method", ["fit", "partial_fit", "update"])
def test_fit_and_a_stream_warn_once(cls, value, method):
    X, model = readings(value), cls(random_state=0)
    chunks = [X] if method == "fit" else np.split(X, 40)
    (message,) = code_warnings(lambda: [getattr(model, method)(rows) for rows in chunks])
    assert f"value {value} in column 1" in message
    assert f"np.where(X == {value}, np.nan, X)" in message
    assert np.abs(model.means_[:, 1] - value).min() < 0.5


def test_the_column_is_named_and_the_advice_ends_the_warning():
    pd = pytest.importorskip("pandas")
    X = pd.DataFrame(readings(-99.9), columns=["flow", "pressure"])
    (message,) = code_warnings(lambda: ElliottHMM().fit(X))
    assert "'pressure'" in message
    assert "X.replace(-99.9, np.nan)" in message
    assert not code_warnings(lambda: ElliottHMM().fit(X.replace(-99.9, np.nan)))


@pytest.mark.parametrize(
    "X",
    [
        pytest.param(readings(0), id="an idle machine"),
        pytest.param(readings(np.random.default_rng(1).normal(9, 0.3, 268)), id="a noisy level"),
        pytest.param(np.where(T % 60 < 4, 3.0, 7.0)[:, None], id="a switch"),
    ],
)
def test_a_real_state_draws_none(cls, X):
    model = cls(random_state=0)
    assert not code_warnings(lambda: model.fit(X))
    assert np.ptp(model.means_[:, -1]) > 3
