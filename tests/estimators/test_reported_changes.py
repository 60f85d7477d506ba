"""The stream's changes reach `changes_`, results, summaries, the log, warnings and the displays.

The changes are planted, so that these tests do not depend on how they are detected.
"""

import pickle
import pickletools

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm._estimators import drafts
from sklearn_robhmm._inference import answers
from sklearn_robhmm._learning.online import learn_table
from sklearn_robhmm._model.records import Changes
from sklearn_robhmm.exceptions import RegimeWarning
from sklearn_robhmm.model_selection import walk_forward
from sklearn_robhmm.plotting import ParameterPathDisplay, RegimeDisplay
from sklearn_robhmm.results import Change

PLANTED = Changes(
    start=np.array([1130, 2250]),
    adopted=np.array([1200, 2320]),
    states=np.array([[0, 1], [1, 1]], np.uint8),
    gave_up=np.array([0, 1], np.uint8),
)
FIRST, SECOND = Change(1130, 1200, (1,)), Change(2250, 2320, (0, 1))


@pytest.fixture(autouse=True)
def _plant(monkeypatch):
    def learn(*arguments):
        stream = learn_table(*arguments)
        count = np.count_nonzero(PLANTED.adopted <= stream.n_seen + stream.n_unlearnt)
        return stream._replace(changes=Changes(*(a[:count] for a in PLANTED)) if count else None)

    for module in (drafts, answers):
        monkeypatch.setattr(module, "learn_table", learn)


def test_changes_are_plain_values_under_a_public_name(cls, returns):
    with pytest.raises(NotFittedError):
        _ = cls().changes_
    model = cls().partial_fit(returns[:2])
    assert model.changes_ == []
    changes = pickle.loads(pickle.dumps(model.partial_fit(returns[2:]))).changes_
    assert changes == [FIRST, SECOND]
    operations = pickletools.genops(pickle.dumps(changes, protocol=2))
    names = {name for operation, name, _ in operations if operation.name == "GLOBAL"}
    assert names == {"sklearn_robhmm.results Change"}


def test_fit_warns_once_if_a_regime_was_given_up(returns):
    assert RobustElliottHMM().fit(returns[:2000]).changes_ == [FIRST]
    message = "given up.*: at row 2,250 in states 0, 1, counting.*n_components.*half_life=None"
    with pytest.warns(RegimeWarning, match=message) as caught:
        RobustElliottHMM().fit(returns)
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["partial_fit", "update"])
@pytest.mark.parametrize("verbose", [0, 1])
def test_verbose_prints_each_change_once(returns, capsys, method, verbose):
    model = RobustElliottHMM(verbose=verbose)
    for rows in np.split(returns, 6):
        getattr(model, method)(rows)
    lines = [line for line in capsys.readouterr().out.splitlines() if "change" in line]
    assert [line.partition("began at row ")[2][:5] for line in lines] == [
        "1,130",
        "2,250",
    ] * verbose


def test_an_update_and_a_slice_have_the_changes_that_their_rows_brought(returns):
    model = RobustElliottHMM(random_state=0)
    walk = walk_forward(model, returns)
    assert walk.changes == walk.sorted().changes == [FIRST, SECOND]
    assert "changes" not in walk
    for a, b, changes in [(0, 1199, []), (1199, 1200, [FIRST]), (1200, 3000, [SECOND])]:
        result = pickle.loads(pickle.dumps(model.update(returns[a:b])))
        assert result.changes == walk[a:b].changes == changes
    assert (result[:1119].changes, result[1119:].changes) == ([], [SECOND])


def test_the_summary_lists_the_changes(returns):
    summary = pickle.loads(pickle.dumps(RobustElliottHMM().partial_fit(returns).summary(returns)))
    assert summary.changes == [FIRST, SECOND]
    for text in (str(summary), summary._repr_html_()):
        assert "in state 1 began at row 1,130, and was adopted at 1,200." in text


def positions(marks):
    return [[segment[0, 0] for segment in lines.get_segments()] for lines in marks]


@pytest.mark.usefixtures("figures")
def test_the_displays_mark_the_changes_of_a_walk(returns):
    walk = walk_forward(RobustElliottHMM(), returns)
    expected = [[1130, 2250], [1200, 2320]]
    display = RegimeDisplay.from_walk_forward(walk, returns)
    assert positions(display.changes_) == expected
    assert [text.get_text() for text in display.ax_.get_legend().texts][-1] == "Adopted"
    part = RegimeDisplay.from_walk_forward(walk[1150:2320], returns[1150:2320])
    assert positions(part.changes_) == [[1100], [50, 1169]]
    paths = ParameterPathDisplay.from_estimator(RobustElliottHMM(), returns)
    assert list(map(positions, paths.changes_)) == [expected] * 3
    assert RegimeDisplay.from_walk_forward(walk, returns, changes=False).changes_ == []
    paths = ParameterPathDisplay.from_estimator(RobustElliottHMM(), returns, changes=False)
    assert paths.changes_ == [[]] * 3


@pytest.mark.usefixtures("figures")
def test_an_estimators_changes_are_marked_on_its_latest_rows(returns):
    pd, dates = pytest.importorskip("pandas"), pytest.importorskip("matplotlib.dates")
    X = pd.DataFrame(returns, pd.bdate_range("2000", periods=3000), ["r"])
    model = RobustElliottHMM().partial_fit(X[:2500])
    model.update(X[2500:], learn=False)
    assert RegimeDisplay.from_estimator(model, X).changes_ == []
    display = RegimeDisplay.from_estimator(model, X[2000:], changes=True)
    assert positions(display.changes_) == [[dates.date2num(X.index[t])] for t in (2250, 2320)]
    with pytest.raises(ValueError, match="latest rows"):
        RegimeDisplay.from_estimator(model, X[:2000], changes=True)
