"""The guide to running live, its two recipes and the example of a monitor do what they say."""

import re
import runpy
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_same_model
from sklearn.base import clone
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.preprocessing import StandardScaler

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes
from sklearn_robhmm.model_selection import walk_forward

pytest.importorskip("pandas")

DOCS = Path(__file__).parents[2] / "docs"


def run_blocks(page, containing=""):
    """Run a page's first code block and those that contain a text, and return the variables."""
    text, variables = (DOCS / "guide" / page).read_text(encoding="utf-8"), {}
    first, *others = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", text)
    for block in [first, *(block for block in others if containing in block)]:
        exec(textwrap.dedent(block), variables)
    return variables


@pytest.fixture(scope="module")
def live():
    return run_blocks("live.rst")


def test_the_loop_and_the_restart_learn_every_row_once(live):
    assert_same_model(live["model"], clone(live["model"]).fit(live["feed"]))
    assert live["result"].to_frame().index.equals(live["feed"].index[2500:])


def test_the_frozen_pipeline_labels_single_rows_as_one_call_would(live):
    expected = clone(live["pipeline"]).fit(live["table"][:2900])
    assert_array_equal(live["labels"], expected.predict(live["table"][2900:]))
    assert_array_equal(live["pipeline"][-1].means_, expected[-1].means_)


def test_the_alarm_is_raised_once(live):
    assert len(live["alarms"]) == 1
    assert abs(live["monitor"].changes_[0].start - 3000) <= 20


def test_the_classifier_gets_the_walks_features_and_learns_from_them(live):
    walk = walk_forward(live["regimes"], live["feed"], outputs="features").sorted()
    assert_array_equal(live["today"].features, walk.features[2500:])
    assert roc_auc_score(live["large_move_next"][2500:], live["chance"][:-1]) > 0.7


@pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")
def test_a_scaler_that_keeps_updating_lets_outliers_in():
    X, states = make_regimes(2400, random_state=0)
    X[2000::50] = 1.0
    scaler = StandardScaler().fit(X[:2000])
    model = RobustElliottHMM(random_state=0).fit(scaler.transform(X[:2000]))
    rows = np.concatenate([scaler.partial_fit(row).transform(row) for row in X[2000:, None]])
    scaled, plain = model.update(rows), walk_forward(model, X)[2000:]
    assert balanced_accuracy_score(states[2000:], plain.proba.argmax(axis=1)) > 0.85
    assert balanced_accuracy_score(states[2000:], scaled.proba.argmax(axis=1)) < 0.65


def test_the_recipe_for_few_rows_tells_a_short_series_from_a_long_one():
    recipe = run_blocks("parameters.rst", "def agreement")
    assert recipe["short"] < 0.8
    assert recipe["long"] > 0.9


def test_subject_dummies_recover_the_regimes_and_the_baselines():
    recipe = run_blocks("knowledge.rst", "get_dummies")
    model, panel = recipe["model"], recipe["panel"]
    assert (model.predict(panel, restart=True) == recipe["truth"]).mean() > 0.97
    assert_allclose(model.coef_[:, 0], [recipe["baselines"][1:]] * 2, atol=0.3)


def test_the_monitor_reports_the_fault_and_its_end(monkeypatch, figures):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    script = runpy.run_path(str(DOCS / "examples" / "plot_monitor.py"))
    model = script["model"]
    assert script["alarms"] == ["Fault", "Back to normal"]
    for change, row in zip(model.changes_, (3000, 4500), strict=True):
        assert abs(change.start - row) <= 20
        assert row < change.adopted <= row + 120
    assert script["result"].changes == model.changes_
    assert_allclose(model.means_.ravel(), [0, 5], atol=0.2)
