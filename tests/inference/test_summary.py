"""The summary says what the attributes and the methods say, in each of its forms."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes

pd = pytest.importorskip("pandas")


def numbers(summary, label):
    """The numbers on the first line of the text that starts with `label`."""
    line = next(
        line.strip() for line in str(summary).splitlines() if line.strip().startswith(label)
    )
    return [float(re.sub("[(),%]", "", word)) for word in line.removeprefix(label).split()]


def test_the_summary_shows_the_models_figures_under_the_column_names(cls, assets):
    X = pd.DataFrame(assets[:900], columns=["oil", "rate", "gas"])
    X.iloc[::50] = np.nan
    lengths = [400, 500]
    model = cls(lags=2, regressors=["rate"], max_iter=200, random_state=0).fit(X, lengths=lengths)
    summary, errors = model.summary(X, lengths=lengths), model.standard_errors(X, lengths=lengths)
    frame = summary.to_frame()
    for key, name, place in [
        ((1, "gas", "intercept"), "means", (1, 1)),
        ((0, "gas", "oil, lag 2"), "coef", (0, 1, 2)),
        ((1, "oil", "gas, lag 1"), "coef", (1, 0, 1)),
        ((1, "oil", "rate"), "coef", (1, 0, 4)),
        ((0, "oil", "residual scale"), "scales", (0, 0)),
        ((0, "", "to regime 1"), "transmat", (0, 1)),
        ((1, "", "expected duration"), "expected_durations", 1),
    ]:
        assert list(frame.loc[key]) == [getattr(model, name + "_")[place], errors[name][place]]

    scores = model.score_samples(X, lengths=lengths)
    shares = model.smooth_proba(X, lengths=lengths)[scores != 0].mean(axis=0)
    assert_allclose(numbers(summary, "share of rows"), 100 * shares, atol=0.05)
    assert numbers(summary, "rows") == [np.count_nonzero(scores)]
    assert_allclose(numbers(summary, "log-likelihood"), scores.sum(), atol=0.005)
    assert_allclose(numbers(summary, "BIC"), model.bic(X, lengths=lengths), atol=0.005)
    assert_allclose(frame.attrs["AIC"], model.aic(X, lengths=lengths))
    assert_allclose(numbers(summary, "from 1")[::2], model.transmat_[1], atol=5e-4)
    assert ("outlier share" in str(summary)) == (cls is RobustElliottHMM)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e12, 0), (1, 1e6)])
def test_the_digits_shown_resolve_the_errors(returns, unit, origin):
    X = unit * returns + origin
    model = ElliottHMM(max_iter=100, random_state=0).fit(X)
    shown, errors = numbers(model.summary(X), "mean"), model.standard_errors(X).means[:, 0]
    assert_allclose((shown[::2] - model.means_[:, 0]) / errors, 0, atol=0.05)
    assert_allclose(shown[1::2], errors, rtol=0.05)
    assert max(map(len, str(model.summary(X)).splitlines())) <= 80


def test_the_outlier_share_is_that_of_the_rows(returns):
    returns[::20] = (
        np.random.default_rng(0).choice([-1, 1], (150, 1)) * np.linspace(1, 3, 150)[:, None]
    )
    summary = RobustElliottHMM(random_state=0).fit(returns).summary(returns)
    assert 5 <= numbers(summary, "outlier share")[0] < 6


def test_the_summary_says_when_forgetting_has_widened_the_errors(returns):
    forgetful, refined = (
        ElliottHMM(half_life=300, random_state=0),
        ElliottHMM(max_iter=100, random_state=0),
    )
    assert "wider than" in " ".join(forgetful.fit(returns).summary(returns).notes)
    assert "wider than" not in " ".join(refined.fit(returns).summary(returns).notes)


def test_markup_in_column_names_is_escaped(assets):
    names = ["<script>alert(1)</script>", r"US$ & \(A$\)", "two\nlines"]
    X = pd.DataFrame(assets[:500], columns=names)
    summary = ElliottHMM(1, lags=1).fit(X).summary(X)
    root = ElementTree.fromstring(summary._repr_html_())
    assert {node.tag for node in root.iter()} <= {
        "div",
        "p",
        "strong",
        "table",
        "tr",
        "th",
        "td",
        "span",
    }
    assert {*names[:2], r"two\nlines"} <= {"".join(cell.itertext()) for cell in root.iter("th")}
    assert "mathjax_ignore" in root.get("class")
    assert all(
        text.count("$") + text.count("\\") == 0 or len(text) == 1 for text in root.itertext()
    )
    assert r"two\nlines, lag 1" in str(summary)


@pytest.mark.parametrize(
    ("means", "params", "reason"),
    [([0.25, 0.25], {}, "singular"), ([0.25, 1.0], {"volatility": "dynamic"}, "'dynamic'")],
)
def test_a_summary_without_standard_errors_prints_and_says_why(means, params, reason):
    X = make_regimes(300, random_state=0)[0]
    model = ElliottHMM.from_parameters(means, [1, 1], [[0.9, 0.1], [0.1, 0.9]], **params)
    summary = model.summary(X)
    assert numbers(summary, "mean") == means
    assert reason in str(summary)
    assert reason.strip("'") in summary._repr_html_()
    assert summary.to_frame()["std_error"].isna().all()


@pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")
def test_a_column_that_is_not_modelled_has_no_figures(cls):
    X = pd.DataFrame({"oil": make_regimes(400, random_state=0)[0][:, 0], "gas": np.nan})
    summary = cls(lags=1, random_state=0).fit(X).summary(X)
    frame = summary.to_frame().reset_index()
    absent = (frame.feature == "gas") | (frame.parameter == "gas, lag 1")
    assert list(frame.estimate.isna()) == list(absent)
    assert frame.std_error[absent].isna().all()
    assert "column 'gas'" in " ".join(summary.notes)


def test_the_summary_says_where_the_stream_stands(cls, returns):
    X = pd.DataFrame(returns[:1007], pd.date_range("2020-01-01", periods=1007), ["r"])
    model = cls(random_state=0).fit(X)
    summary = model.summary(X)
    state, percent = numbers(summary, "current regime")
    assert state == model.state_proba_.argmax()
    assert percent == round(100 * model.state_proba_.max())
    assert_allclose(summary.state_proba, model.state_proba_)
    assert re.search(r"last row +2022-10-03\n", str(summary))
    assert "last row" not in str(model.fit(returns).summary(returns))


@pytest.mark.parametrize("d", [1, 3])
def test_a_dynamic_model_shows_its_volatility_and_one_state_no_transitions(assets, d):
    X = assets[:1007, :d]
    model = RobustElliottHMM(1, volatility="dynamic").fit(X)
    summary, gains = model.summary(X), model.to_parameters()["details"]["volatility"]["gains"]
    figures = summary.to_frame().loc[0].loc[""]["estimate"]
    assert list(figures.filter(like="current volatility")) == list(model.volatility_)
    assert list(figures[["scale gain", "leverage gain"]]) == gains[:2]
    assert figures.get("skew", 0.0) == model.skew_
    assert_allclose(numbers(summary, "scale gain"), gains[0], rtol=1e-3)
    assert figures["to regime 0"] == 1
    assert "transitions" not in str(summary) + summary._repr_html_()
