"""The errors of a feed never take a state, and real things that look like them do."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm._learning.gross_errors import without_errors
from sklearn_robhmm._model.rows import Rows
from sklearn_robhmm.datasets import make_regimes, plant_errors

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PATTERNS = {
    "single": {"rate": 0.02},
    "runs": {"rate": 0.03, "run_length": 4},
    "first rows": {"rows": range(50)},
    "stretch": {"rows": range(1500, 1560)},
}


def basket(d, n_states=2, n_rows=3000):
    scales = 2.5 ** np.arange(n_states)
    covariances = scales[:, None, None] ** 2 * (0.4 + 0.6 * np.eye(d))
    return make_regimes(
        n_rows, means=np.zeros((n_states, d)), covariances=covariances, random_state=1
    )[0]


def assert_unharmed(X, kind, pattern, columns, **params):
    """Compare with a fit that was told where the errors are."""
    dirty, wrong = plant_errors(X, kind, columns=columns, random_state=0, **PATTERNS[pattern])
    fit = RobustElliottHMM(random_state=0, **params).fit(dirty)
    told = RobustElliottHMM(random_state=0, **params).fit(np.where(wrong, np.nan, X))
    if fit.volatility == "constant":
        assert_allclose(fit.scales_, told.scales_, rtol=0.2)
        assert np.mean(fit.predict(X, restart=True) == told.predict(X, restart=True)) > 0.9
    ratios = fit.forecast().covariance[0].diagonal() / told.forecast().covariance[0].diagonal()
    assert_allclose(np.sqrt(ratios), 1, rtol=0.3)


@pytest.mark.parametrize("max_iter", [1, 20])
@pytest.mark.parametrize(("d", "columns"), [(1, None), (3, 0), (3, None)], ids=str)
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("kind", ["code", "noise", "unit", "price"])
def test_no_kind_of_error_takes_a_state(kind, pattern, d, columns, max_iter):
    assert_unharmed(basket(d), kind, pattern, columns, max_iter=max_iter)


@pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")
@pytest.mark.parametrize(
    ("d", "params"),
    [
        (2, {"lags": 1}),
        (1, {"n_components": 3}),
        (1, {"volatility": "dynamic", "n_components": 1}),
        (30, {}),
        (3, {"signal": [0]}),
    ],
    ids=str,
)
@pytest.mark.parametrize(("kind", "pattern"), [("code", "runs"), ("unit", "first rows")])
def test_nor_does_one_with_gaps_and_other_options(kind, pattern, d, params):
    X = basket(d, max(params.get("n_components", 2), 2))
    X[np.random.default_rng(0).random(X.shape) < 0.03] = np.nan
    assert_unharmed(X, kind, pattern, None, **params)


@pytest.mark.parametrize("half_life", ["auto", 100])
@pytest.mark.parametrize("d", [1, 3])
def test_a_code_that_stays_for_good_is_never_adopted(d, half_life):
    X = basket(d, n_rows=12_000)
    X[1500:, 0] = -999
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = RobustElliottHMM(half_life=half_life, random_state=0).fit(X)
    assert np.abs(model.means_[:, 0]).max() < 2
    assert model.changes_ == []


def hidden(values):
    """Which of one column's values the batch fits leave out."""
    query = RobustElliottHMM(1).fit(np.arange(9.0)[:, None] % 4)._query([[0.0]], True, None)
    rows = Rows.from_table(values[:, None], np.zeros(1, np.intp), query.settings)
    return np.isnan(without_errors(rows).values[:, 0])


T = np.arange(2000)
SPELLS = T % 100 < 6
NOISE = np.random.default_rng(0).normal(size=(2, len(T)))


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        pytest.param(-999, SPELLS, id="a code"),
        pytest.param(-999, T > 300, id="a code in most rows"),
        pytest.param(200 * NOISE[1] + 30 * np.sign(NOISE[1]), SPELLS, id="white noise"),
        pytest.param(80 + NOISE[1], (T >= 500) & (T < 560), id="one spell of 60 rows"),
    ],
)
@pytest.mark.parametrize("shift", [0, 5000])
def test_errors_are_found_exactly_wherever_the_centre_is(values, rows, shift):
    assert_array_equal(hidden(shift + np.where(rows, values, NOISE[0])), rows)


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.where(SPELLS, 400 + 9 * NOISE[1], NOISE[0]), id="a level of its own"),
        pytest.param(np.where(SPELLS, 400 + NOISE[1], NOISE[0]).round(), id="a rounded level"),
        pytest.param(NOISE[0] + SPELLS * 90 * (-1) ** (T // 100), id="smooth jumps either way"),
        pytest.param(np.where(SPELLS, 0, 70 + NOISE[0]), id="an idle machine"),
        pytest.param(np.where(T < 1700, NOISE[0], 40 * NOISE[1]), id="a lasting wide regime"),
        pytest.param(np.select([SPELLS, T < 900], [500.0, 20.0], 21.0), id="a set point"),
    ],
)
def test_real_spells_are_kept(values):
    assert not hidden(values).any()


def test_a_wide_regime_keeps_its_tails():
    states = T // 40 % 8 == 0
    X = np.where(states, 8 * NOISE[1], NOISE[0])[:, None]
    model = RobustElliottHMM(max_iter=50, random_state=0).fit(X)
    assert_allclose(model.scales_[1], X[states].std(), rtol=0.1)


def test_known_states_or_a_given_start_make_a_regime_of_a_single_spell():
    spell = (T >= 500) & (T < 540)
    X = np.where(spell, 80 + NOISE[1], NOISE[0])[:, None]
    known = np.where(T % 5 == 0, spell, -1)
    start = RobustElliottHMM.from_parameters([0, 79], [1, 1], [[0.99, 0.01], [0.05, 0.95]])
    for model in (
        RobustElliottHMM(random_state=0).fit(X, states=known),
        RobustElliottHMM(init=start).fit(X),
    ):
        assert_array_equal(model.decode(X), spell)
