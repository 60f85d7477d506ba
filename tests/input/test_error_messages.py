"""A call that fails names the cause, and leaves the model as it was."""

import inspect
import io
import pickle
import sys
import warnings

import numpy as np
import pytest
from reference import assert_same_model

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.exceptions import RegimeWarning

pd = pytest.importorskip("pandas")


def assert_refused(model, call, match, error=ValueError):
    before = pickle.dumps(model)
    with pytest.raises(error, match=match):
        call()
    assert pickle.dumps(model) == before


@pytest.fixture
def frame(assets):
    return pd.DataFrame(assets, columns=["a", "b", "c"])


def infinite(frame):
    frame.iloc[2345, 1] = -np.inf
    return frame


INVALID_DATA = {
    r"infinity at row 2345, column 1 \('b'\).*NaN": infinite,
    "Column 'b' of X holds dates.*index": lambda f: f.assign(b=pd.Timestamp("2020-01-01")),
    "Column 'a' of X holds dates": lambda f: f.assign(a=pd.Timestamp("2020-01-01", tz="UTC")),
    "Column 'c' of X holds dates": lambda f: f.assign(c=pd.Timestamp("2020-01-01").date()),
    "Column 'b' of X holds dates or times": lambda f: f.assign(b=pd.Period("2020-01")),
    "Column 'c' of X holds text.*'AAPL'": lambda f: f.assign(c="AAPL"),
    "Column 'a' of X holds text.*'n/a'": lambda f: f.assign(a=["1.5", "n/a"] * 1500),
    "Column 'a' of X holds numbers as text.*decimal=','": lambda f: pd.read_csv(
        io.StringIO(f.to_csv(sep=";", decimal=",", index=False)), sep=";"
    ),
    "Column 'a' of X holds numbers as text.*thousands=','": lambda f: f.assign(a="1,790.5"),
    "Column 'a' of X holds text.*look like dates.*index": lambda f: f.assign(a="2020-01-31"),
    r"1D array.*reshape\(-1, 1\)": lambda f: f["a"].to_numpy(),
}


@pytest.mark.parametrize("method", ["fit", "partial_fit", "update", "predict"])
@pytest.mark.parametrize("message", INVALID_DATA)
def test_invalid_data_are_refused_with_their_cause(cls, frame, method, message):
    model = cls().fit(frame)
    assert_refused(model, lambda: getattr(model, method)(INVALID_DATA[message](frame)), message)


def test_no_rows_are_refused_unless_they_continue_a_stream(cls, frame):
    new, model = cls(), cls().fit(frame)
    assert_refused(new, lambda: new.partial_fit(frame.iloc[:0]), "0 sample")
    for method in (model.fit, model.predict):
        assert_refused(model, lambda method=method: method(frame.iloc[:0]), "0 sample")


CHANGED_COLUMNS = {
    r"(?s)missing:\n- b\n.*as NaN.*reindex": ["a", "c"],
    r"(?s)unseen at fit time:\n- d\n.*Leave the new columns out.*fit again": ["a", "b", "c", "d"],
    r"(?s)- d\n.*- c\n.*renamed": ["a", "b", "d"],
    r"Column 1, counting from 0, is 'c' and was 'b'\. Pass X\[list": ["a", "c", "b"],
    r"2 column\(s\) named 'c', and had 1": ["a", "b", "c", "c"],
}


@pytest.mark.parametrize("method", ["update", "partial_fit", "predict"])
@pytest.mark.parametrize("message", CHANGED_COLUMNS)
def test_changed_columns_are_named_with_a_remedy(frame, method, message):
    model, X = RobustElliottHMM().fit(frame), frame.assign(d=1.0)[CHANGED_COLUMNS[message]]
    assert_refused(model, lambda: getattr(model, method)(X), message)


def test_an_array_of_another_width_gets_a_remedy(assets):
    model = RobustElliottHMM().fit(assets)
    assert_refused(model, lambda: model.update(assets[:1, :2]), "expecting 3.*NaN.*fit again")


def test_invalid_polars_columns_get_advice_for_polars(cls, frame):
    pl = pytest.importorskip("polars")
    with pytest.raises(ValueError, match=r"Column 'b' of X holds dates.*X\.drop\('b'\)") as caught:
        cls().fit(pl.from_pandas(frame.assign(b=pd.Timestamp("2020-01-01"))))
    assert "index" not in str(caught.value)
    with pytest.raises(ValueError, match=r"Column 'c' of X holds text.*'AAPL'"):
        cls().fit(pl.from_pandas(frame.assign(c="AAPL")))
    with pytest.raises(ValueError, match="decimal_comma=True"):
        cls().fit(pl.from_pandas(frame.assign(c="1,5")))
    with pytest.raises(TypeError, match=r"X\.collect"):
        cls().fit(pl.from_pandas(frame).lazy())


@pytest.mark.parametrize("index_col", [None, 0])
def test_a_csv_read_with_the_wrong_separator_is_recognised(cls, frame, index_col):
    with pytest.raises(ValueError, match=r"separator.*sep="):
        cls().fit(pd.read_csv(io.StringIO(frame.to_csv(sep=";")), index_col=index_col))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_swapped_columns_are_refused_in_polars_and_pyarrow(cls, frame, library):
    module = pytest.importorskip(library)
    table = (module.DataFrame if library == "polars" else module.table)(frame.to_dict("list"))
    model = cls().fit(table)
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    assert_refused(model, lambda: model.predict(table.select(["b", "a", "c"])), "same order")


def test_only_a_fit_that_succeeds_advances_the_callers_generator(cls, returns):
    ours, control = np.random.RandomState(0), np.random.RandomState(0)
    model = cls(random_state=ours)
    assert_refused(model, lambda: model.fit(returns[:3]), "observed rows")
    assert_refused(model, lambda: model.partial_fit(returns, [1000, 2000]), "lengths")
    model.fit(returns)
    cls(random_state=ours).partial_fit(returns[:5]).partial_fit(returns[5:10])
    control.randint(2**31 - 1, size=2)
    assert ours.rand() == control.rand()


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_failed_first_call_leaves_the_estimator_unfitted(cls, frame, method):
    model = cls()
    assert_refused(model, lambda: getattr(model, method)(infinite(frame)), "infinity")


def test_too_few_observed_rows_are_refused(cls, returns):
    model = cls().fit(returns)
    for method in (model.fit, model.score, model.bic):
        assert_refused(model, lambda method=method: method(returns * np.nan), "no observed rows")
    assert_refused(model, lambda: model.fit(returns[:3]), "3 observed rows.*at least 4")


@pytest.mark.parametrize(
    ("columns", "message"), [(["b", "a", "c"], "same order"), (["a", "b"], "missing:\n- c")]
)
def test_reordered_or_missing_columns_are_refused(cls, frame, columns, message):
    model = cls().fit(frame)
    assert_refused(model, lambda: model.partial_fit(frame[columns]), message)


def test_columns_renamed_in_place_are_refused(cls, frame):
    model = cls().fit(frame)
    frame.columns = ["b", "a", "c"]
    assert_refused(model, lambda: model.predict(frame), "same order")


def test_a_row_passed_as_a_series_is_refused_with_advice(cls, frame):
    model = cls().fit(frame)
    assert_refused(model, lambda: model.partial_fit(frame.iloc[0]), r"iloc\[\[t\]\]")


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        ([1000, 1000], "sums to 2000.*3000 rows"),
        ([3001, -1], "at least 1"),
        ([3000, 0], "at least 1"),
        ([1500.5, 1499.5], "integers"),
        ([[3000]], "integers"),
        (3000, "integers"),
        (["a"], "integers"),
    ],
)
def test_invalid_lengths_are_refused(cls, returns, lengths, message):
    model = cls().fit(returns)
    assert_refused(model, lambda: model.fit(returns, lengths=lengths), message)
    assert_refused(model, lambda: model.score(returns, lengths=lengths), message)


@pytest.mark.parametrize("method", ["fit", "partial_fit", "fit_predict", "fit_transform", "score"])
def test_lengths_in_the_place_of_y_are_refused(cls, returns, method):
    model = cls().fit(returns)
    call = getattr(model, method)
    call(returns, pd.Series(np.ones(len(returns), dtype=int)))
    for form in (list, np.array, np.float64, pd.Series, pd.DataFrame):
        assert_refused(model, lambda form=form: call(returns, form([1000, 2000])), "lengths=")


@pytest.mark.parametrize(
    "change", [{"n_components": 3}, {"batch_size": 7}, {"init": "mixture"}, {"order_by": "mean"}]
)
def test_a_structural_change_in_mid_stream_is_refused_and_can_be_undone(cls, returns, change):
    model = cls().partial_fit(returns[:1510])
    original = {name: getattr(model, name) for name in change}
    model.set_params(**change)
    assert_refused(model, lambda: model.partial_fit(returns), f"{next(iter(change))} was.*call fit")
    assert model.predict_proba(returns).shape == (len(returns), 2)
    assert_same_model(model.set_params(**original).partial_fit(returns[1510:]), cls().fit(returns))


@pytest.mark.parametrize("value", [-1, "long", [5]])
def test_an_invalid_parameter_set_in_mid_stream_is_refused(cls, returns, value):
    model = cls().fit(returns).set_params(half_life=value)
    assert_refused(model, lambda: model.partial_fit(returns), "'half_life' parameter")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariances": [1, -1]}, "covariances"),
        ({"transmat": [[0.5, 0.4], [0.5, 0.5]]}, "transmat"),
        ({"means": [0, np.nan]}, "means"),
        ({"startprob": [1, 1]}, "startprob"),
        ({"n_components": 3}, "means has 2 states"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_from_parameters_refuses_invalid_values(cls, change, message):
    good = {"means": [0, 1], "covariances": [1, 1], "transmat": np.eye(2)}
    with pytest.raises(ValueError, match=message):
        cls.from_parameters(**good | change)


def test_init_must_match_the_columns_of_x(cls, frame, returns):
    with pytest.raises(ValueError, match="init has 2 states and 1 features"):
        cls(init=cls().fit(returns)).fit(frame)
    with pytest.raises(ValueError, match="init was fitted on columns"):
        cls(init=cls().fit(frame)).fit(frame[["c", "b", "a"]])


def test_sizes_and_bounds_beyond_their_limits_are_refused(cls, returns):
    with pytest.raises(ValueError, match=r"n_components.*\[1, 100\]"):
        cls(10**9).fit(returns)
    with pytest.raises(ValueError, match=r"limit is 1000.*transpose"):
        cls().fit(np.broadcast_to(0.0, (10, 10**9)))
    with pytest.raises(ValueError, match="init_size=5 is too small"):
        cls(3, init_size=5).fit(returns)
    with pytest.raises(ValueError, match=r"max_influence.*1\.618128"):
        RobustElliottHMM(max_influence=1.5).fit(returns)


def test_a_warning_raised_as_an_error_changes_nothing(cls, returns):
    model = cls().fit(returns)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_refused(model, lambda: model.fit(0 * returns), "support", RegimeWarning)


@pytest.mark.parametrize("seen", [0, 990, 1510])
def test_an_interrupt_at_any_call_leaves_the_old_model_or_the_new(cls, returns, seen):
    start = cls(random_state=0).partial_fit(returns[:seen]) if seen else cls(random_state=0)
    before = pickle.dumps(start)
    after = pickle.dumps(pickle.loads(before).partial_fit(returns[:45]))
    countdown, interrupted = 0, 0

    def interrupt(frame, event, arg):
        nonlocal countdown
        # A generator is also entered to be closed, where Python ignores any exception.
        entered = event == "call" and not frame.f_code.co_flags & inspect.CO_GENERATOR
        if entered and "sklearn_robhmm" in frame.f_globals.get("__name__", ""):
            countdown -= 1
            if countdown == 0:
                raise KeyboardInterrupt

    for attempt in range(1, 400, 3):
        model, countdown = pickle.loads(before), attempt
        before = pickle.dumps(model)
        sys.setprofile(interrupt)
        try:
            model.partial_fit(returns[:45])
            sys.setprofile(None)
        except KeyboardInterrupt:
            interrupted += 1
            assert pickle.dumps(model) == before
        else:
            assert_same_model(model, pickle.loads(after))
            break
    assert interrupted > 3


def test_ctrl_c_stops_a_long_fit_and_leaves_the_model_as_it_was(returns, ctrl_c):
    model = RobustElliottHMM().fit(returns)
    # Without a check for interrupts, these rows would take a minute and then change the model.
    X = np.broadcast_to(np.int8(1), (10**9, 1))

    def learn():
        ctrl_c.start()
        model.partial_fit(X)

    assert_refused(model, learn, None, KeyboardInterrupt)
