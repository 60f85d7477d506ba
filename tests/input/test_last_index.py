"""`last_index_` says where a stream stands, and rows that are sent again draw a warning."""

import json
import pickle
import re
import sys

import numpy as np
import pytest
from reference import assert_same_model
from sklearn.exceptions import NotFittedError

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes
from sklearn_robhmm.exceptions import SeriesWarning

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_robhmm.exceptions.RegimeWarning")

ROWS = make_regimes(60, random_state=0)[0]
DAYS = pd.date_range("2020-01-01", periods=60)
DATED = {
    "days": DAYS,
    "zoned": pd.date_range("2020-10-24", periods=60, freq="3600s", tz="Europe/Berlin"),
    "nanoseconds": pd.DatetimeIndex(10**18 + np.arange(60)),
    "periods": pd.period_range("1500-01", periods=60, freq="M"),
    "date objects": pd.Index(DAYS.date),
    "text": DAYS.strftime("%Y-%m-%d"),
    "ticker and day": pd.MultiIndex.from_product([["a"], DAYS]),
}
BARS = pd.MultiIndex.from_product([DAYS[:10], range(6)], names=["day", "bar"])
UNDATED = {
    "numbers": pd.RangeIndex(60),
    "floats": pd.Index(np.linspace(9, 1, 60)),
    "names": pd.Index([f"row {60 - t}" for t in range(60)]),
    "durations": pd.to_timedelta(np.arange(60), "s"),
}


def frame(index):
    return pd.DataFrame(ROWS, index, ["r"])


def new_model(**params):
    return RobustElliottHMM(1, random_state=0, **params)


@pytest.mark.parametrize("index", [*DATED.values(), BARS], ids=[*DATED, "bars"])
@pytest.mark.parametrize("method", ["partial_fit", "update"])
def test_rows_that_are_sent_again_are_warned_of_and_learnt(index, method):
    X = frame(index)
    model = new_model().fit(X.iloc[:38])
    take = getattr(model, method)
    take(X.iloc[38:39])
    take(X.iloc[39:40])
    with pytest.warns(SeriesWarning, match="3 rows dated at or before") as caught:
        take(X.iloc[37:45])
    assert [warning.filename for warning in caught] == [__file__]
    assert model.last_index_ == index[44]
    for t in (40, 44):
        with pytest.warns(SeriesWarning, match="1 row dated"):
            take(X.iloc[[t]])
        assert model.last_index_ == index[44]
    assert_same_model(model, new_model().fit(ROWS[np.r_[:40, 37:45, 40, 44]]))


@pytest.mark.parametrize("index", [*DATED.values(), BARS], ids=[*DATED, "bars"])
def test_the_warning_shows_how_to_drop_them(index):
    X = frame(index)
    model = new_model().fit(X.iloc[:40])
    with pytest.raises(SeriesWarning) as caught:
        model.update(X.iloc[30:], learn=False)
    remedy = re.search(r"pass (X\[.*\])\.$", str(caught.value))[1]
    model.update(eval(remedy), learn=False)
    assert eval(remedy.replace("model.last_index_", "index[39]")).equals(X.iloc[40:])
    assert (model.last_index_, model.n_samples_seen_) == (index[-1], 40)


@pytest.mark.parametrize("index", UNDATED.values(), ids=UNDATED)
def test_labels_that_are_not_dates_draw_no_warning(index):
    X = frame(index)
    assert new_model().fit(X).partial_fit(X.iloc[:9]).last_index_ == index[8]


@pytest.mark.parametrize("index", [*DATED.values(), BARS, *UNDATED.values()])
def test_the_label_is_saved_without_pandas_objects(index):
    model = new_model().fit(frame(index))
    saved = pickle.dumps(model)
    assert b"pandas" not in saved
    values = json.loads(json.dumps(model.to_parameters(), allow_nan=False))
    for loaded in (pickle.loads(saved), RobustElliottHMM.from_parameters(**values)):
        for twin in (loaded, pickle.loads(pickle.dumps(loaded))):
            assert twin.last_index_ == index[-1]
            assert str(twin.last_index_) == str(index[-1]) or index.nlevels > 1


def test_a_saved_date_is_text_where_pandas_is_missing(monkeypatch):
    saved = pickle.dumps(new_model().fit(frame(DAYS)))
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert pickle.loads(saved).last_index_ == "2020-02-29T00:00:00"


def test_a_model_from_an_earlier_release_has_no_label_until_it_learns():
    state = new_model().fit(frame(DAYS)).__getstate__()
    del state["_last_index"]
    model = RobustElliottHMM()
    model.__setstate__(state)
    assert model.last_index_ is None
    assert model.partial_fit(frame(DAYS)).last_index_ == DAYS[-1]


def test_arrays_have_no_label_and_fit_forgets_the_last():
    with pytest.raises(NotFittedError):
        _ = new_model().last_index_
    model = new_model().fit(frame(DAYS)["r"].rename(None))
    assert model.fit(frame(DAYS)["r"].rename(None)[:30]).last_index_ == DAYS[29]
    assert model.partial_fit(ROWS).last_index_ is None


@pytest.mark.parametrize("in_index", [False, True])
def test_a_new_sequence_may_start_earlier(in_index):
    X = frame(DAYS[np.r_[30:60, 0:30]]).assign(id=["a"] * 30 + ["b"] * 30)
    X = X.set_index("id", append=True) if in_index else X
    model = new_model(sequence_id="id").partial_fit(X.iloc[:20]).partial_fit(X.iloc[20:40])
    assert model.last_index_ == X.index[39]
    with pytest.warns(SeriesWarning, match="2 rows dated"):
        model.partial_fit(X.iloc[38:])
    model = new_model(sequence_id="id").fit(X.iloc[:30]).partial_fit(X.iloc[[30]])
    assert model.last_index_ == X.index[30]
    stacked = frame(DAYS[np.r_[30:60, 0:30]])
    assert new_model().fit(stacked, lengths=[30, 30]).last_index_ == DAYS[29]


def test_a_missing_or_earlier_date_does_not_move_the_label_back():
    with pytest.warns(SeriesWarning, match="backwards"):
        model = new_model().fit(frame(DAYS[np.r_[:58, 59, 58]]))
    assert model.last_index_ == DAYS[59]
    model.partial_fit(pd.DataFrame({"r": 0.0}, pd.DatetimeIndex([pd.NaT])))
    assert model.last_index_ == DAYS[59]


@pytest.mark.parametrize("first", ["zoned", "periods", "ticker and day"])
def test_dates_that_cannot_be_compared_are_taken_as_they_come(first):
    assert new_model().fit(frame(DATED[first])).partial_fit(frame(DAYS)).last_index_ == DAYS[-1]
