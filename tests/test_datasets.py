"""Simulated regimes and planted outliers and errors follow their arguments."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_robhmm.datasets import make_regimes, plant_errors, plant_outliers


def transition_shares(states):
    counts = np.zeros((states.max() + 1,) * 2)
    np.add.at(counts, (states[:-1], states[1:]), 1)
    return counts / counts.sum(axis=1, keepdims=True)


@pytest.fixture
def X():
    return np.random.default_rng(0).normal([5, -1], [2, 0.1], (1000, 2))


def test_default_is_calm_and_crisis():
    X, states = make_regimes(200_000, random_state=0)
    assert X.shape == (200_000, 1)
    assert_allclose([X[states == i].std() for i in (0, 1)], [0.007, 0.02], rtol=0.01)
    assert_allclose(transition_shares(states), [[0.99, 0.01], [0.03, 0.97]], rtol=0.08)


def test_follows_the_given_parameters():
    means = [[0, 1], [5, 0], [-3, 2]]
    covariances = [[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]], np.eye(2)]
    transmat = [[0.2, 0.8, 0], [0, 0.5, 0.5], [0.6, 0.1, 0.3]]
    X, states = make_regimes(
        200_000, means=means, covariances=covariances, transmat=transmat, random_state=0
    )
    assert_allclose(transition_shares(states), transmat, rtol=0.04)
    for i in range(3):
        assert_allclose(X[states == i].mean(axis=0), means[i], atol=0.02)
        assert_allclose(np.cov(X[states == i].T), covariances[i], atol=0.04)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(1, 300), st.integers(0, 6))
def test_a_cycle_is_followed_without_a_break(n_samples, first):
    cycle = np.roll(np.eye(7), 1, axis=1)
    _, states = make_regimes(n_samples, transmat=cycle, startprob=np.eye(7)[first], random_state=0)
    assert_array_equal(states, (first + np.arange(n_samples)) % 7)


def test_student_noise_is_multivariate_with_the_same_covariance():
    X, _ = make_regimes(50_000, means=[[0, 0, 0]], covariances=[[4, 4, 4]], df=5, random_state=0)
    ratio = (X**2).mean(axis=1) / 4 * 5 / (5 - 2)
    assert stats.kstest(ratio, stats.f(3, 5).cdf).pvalue > 0.01


def test_parameters_left_out_take_the_size_of_the_others():
    X, states = make_regimes(5000, covariances=np.ones((3, 4)), random_state=0)
    assert X.shape == (5000, 4)
    assert set(states) == {0, 1, 2}


def test_seeds_decide_the_results(X):
    for simulate in (make_regimes, lambda **seed: plant_outliers(X, **seed)):
        assert_array_equal(simulate(random_state=1)[0], simulate(random_state=1)[0])
        assert not np.array_equal(simulate(random_state=1)[0], simulate(random_state=2)[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_samples": 0}, "n_samples must be"),
        ({"n_samples": 10.5}, "n_samples must be"),
        ({"df": 2}, "df must be"),
        ({"means": 0.0}, "one entry per state"),
        ({"means": [0, 1, 2], "transmat": np.eye(2)}, "transmat must have shape"),
    ],
)
def test_make_regimes_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_regimes(**arguments)


@pytest.mark.parametrize(("rate", "count"), [(None, 10), (0, 0), (0.25, 250), (1, 1000)])
def test_mask_marks_exactly_the_changed_rows(X, rate, count):
    X.flags.writeable = False
    dirty, mask = plant_outliers(X, rate=rate, random_state=0)
    assert mask.sum() == count
    assert_array_equal((dirty != X).any(axis=1), mask)


@pytest.mark.parametrize(("sign", "direction"), [("positive", 1), ("negative", -1)])
@pytest.mark.parametrize("kind", ["substitutive", "additive"])
def test_outliers_have_the_given_kind_size_and_sign(X, kind, sign, direction):
    dirty, mask = plant_outliers(X, rows=[3, -1], size=7, kind=kind, sign=sign)
    assert np.flatnonzero(mask).tolist() == [3, 999]
    origin = X[mask] if kind == "additive" else X.mean(axis=0)
    assert_allclose((dirty[mask] - origin) / X.std(axis=0), direction * 7)


def test_sizes_are_uniform_and_signs_balanced(X):
    dirty, _ = plant_outliers(X, rate=1, size=(4, 6), random_state=0)
    sizes = ((dirty - X.mean(axis=0)) / X.std(axis=0)).ravel()
    assert stats.kstest(np.abs(sizes), stats.uniform(4, 2).cdf).pvalue > 0.01
    assert np.mean(sizes > 0) == pytest.approx(0.5, abs=0.04)


def test_missing_cells_are_ignored_and_kept():
    nan = np.nan
    X = [[1, nan, nan], [3, 0, nan], [nan, nan, nan], [nan, 4, nan]]
    dirty, mask = plant_outliers(X, rows=[True, False, True, True], sign="positive")
    assert_allclose(dirty, [[12, nan, nan], [3, 0, nan], [nan, nan, nan], [nan, 22, nan]])
    assert mask.tolist() == [True, False, False, True]
    assert plant_outliers(X, rate=1)[1].tolist() == [True, True, False, True]


def test_pandas_objects_keep_their_type_and_labels():
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2020-01-01", periods=3)
    columns = {"a": [1, 2, 6], "b": pd.array([1, None, 3], dtype="Int64")}
    frame = pd.DataFrame(columns, index=index)
    before = frame.copy()
    options = {"rows": [0], "sign": "positive"}
    values, _ = plant_outliers([[1, 1], [2, np.nan], [6, 3]], **options)
    expected = pd.DataFrame(values, index=index, columns=["a", "b"])
    pd.testing.assert_frame_equal(plant_outliers(frame, **options)[0], expected)
    for name in columns:
        pd.testing.assert_series_equal(plant_outliers(frame[name], **options)[0], expected[name])
        pd.testing.assert_frame_equal(plant_outliers(frame[[name]], **options)[0], expected[[name]])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": 0.1, "rows": [0]}, "not both"),
        ({"rate": 5}, "rate must be"),
        ({"rows": [3]}, "position 3"),
        ({"rows": [0.5]}, "integer positions"),
        ({"rows": [True]}, "mask of length 3"),
        ({"size": -1}, "Use sign"),
        ({"size": (3, 2)}, "low <= high"),
        ({"kind": "innovative"}, "kind must be"),
        ({"sign": 1}, "sign must be"),
        ({"X": []}, "must not be empty"),
        ({"X": [1, np.inf]}, "is inf"),
        ({"X": [0.1, 0.1, 0.1], "rows": [0]}, "constant"),
    ],
)
def test_plant_outliers_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        plant_outliers(**{"X": [1, 2, 3], **arguments})


KINDS = ["code", "noise", "unit", "price"]


def run_lengths(mask):
    return [len(list(run)) for is_wrong, run in groupby(mask) if is_wrong]


def test_codes_and_units_go_in_the_given_cells():
    X = [[1, 2], [0, 4], [5, np.nan], [7, 8]]
    dirty, wrong = plant_errors(X, "code", rows=range(1, 3), columns=-1)
    assert_array_equal(dirty, [[1, 2], [0, -999], [5, np.nan], [7, 8]])
    assert np.argwhere(wrong).tolist() == [[1, 1]]
    dirty, wrong = plant_errors(X, "unit", rows=range(2), factor=0.5)
    assert_array_equal(dirty, [[0.5, 1], [0, 2], [5, np.nan], [7, 8]])
    assert np.argwhere(wrong).tolist() == [[0, 0], [0, 1], [1, 1]]
    assert plant_errors([1, 2], "code", rows=[1], code=0)[0].tolist() == [1, 0]


def test_wild_noise_is_gaussian_about_the_mean(X):
    dirty, _ = plant_errors(X + 1000, "noise", rows=range(1000), size=30, random_state=0)
    standard = (dirty - 1000 - X.mean(axis=0)) / (30 * X.std(axis=0))
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize("rows", [[0, 40], [10, 11, 12], [999]])
def test_only_the_chosen_prices_are_wrong(X, rows):
    dirty, wrong = plant_errors(X, "price", rows=rows, size=(8, 16), random_state=0)
    errors = np.abs(dirty.cumsum(axis=0) - X.cumsum(axis=0)) / X.std(axis=0)
    assert ((errors[rows] > 8) & (errors[rows] < 16)).all()
    assert_allclose(np.delete(errors, rows, axis=0), 0, atol=1e-9)
    expected = {*rows, *(row + 1 for row in rows)} - {1000}
    assert set(np.flatnonzero(wrong.all(axis=1))) == expected


def test_a_wrong_price_is_taken_back_after_a_gap():
    returns = np.array([1, -1, np.nan, 1, -1])
    found = {
        tuple(np.nan_to_num(plant_errors(returns, "price", rows=[1], size=5, random_state=i)[0]))
        for i in range(10)
    }
    assert found == {(1, 4, 0, -4, -1), (1, -6, 0, 6, -1)}


@pytest.mark.parametrize(
    ("rate", "run_length", "n_runs"),
    [(None, 1, 10), (0.5, 1, 500), (0.2, 4, 50), (0.01, 60, 1), (1, 1000, 1), (0, 4, 0)],
)
def test_random_runs_have_their_length_and_do_not_touch(X, rate, run_length, n_runs):
    _, wrong = plant_errors(X, "code", rate=rate, run_length=run_length, random_state=0)
    assert run_lengths(wrong[:, 0]) == [run_length] * n_runs


def test_every_placement_of_the_runs_is_equally_likely():
    rng = np.random.RandomState(0)
    options = {"rate": 2 / 3, "run_length": 2, "random_state": rng}
    counts = Counter(
        tuple(np.flatnonzero(plant_errors(np.ones(6), "code", **options)[1])) for _ in range(600)
    )
    assert set(counts) == {(0, 1, 3, 4), (0, 1, 4, 5), (1, 2, 4, 5)}
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_the_rate_counts_the_rows_that_the_chosen_columns_have(X):
    X[:600, 1] = np.nan
    assert plant_errors(X, "code", rate=0.1, columns=1)[1].sum(axis=0).tolist() == [0, 40]
    assert not plant_errors(X[:600], "noise", columns=1)[1].any()


@pytest.mark.parametrize("kind", KINDS)
def test_errors_are_marked_and_seeded_and_keep_the_gaps(X, kind):
    X[::3, 0] = np.nan
    X.flags.writeable = False
    dirty, wrong = plant_errors(X, kind, rate=0.1, run_length=4, random_state=0)
    assert wrong.any(axis=0).all()
    assert_array_equal(np.isnan(dirty), np.isnan(X))
    assert_array_equal(wrong, np.abs(dirty - X) > 0)
    assert_array_equal(plant_errors(X, kind, rate=0.1, run_length=4, random_state=0)[0], dirty)
    assert (plant_errors(X, kind, rate=0.1, run_length=4, random_state=1)[1] != wrong).any()


def test_errors_and_their_mask_keep_the_labels_of_pandas():
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2020-01-01", periods=3)
    frame = pd.DataFrame({"a": [1, 2, 6], "b": pd.array([1, None, 3], dtype="Int64")}, index=index)
    dirty, wrong = plant_errors(frame, "unit", rows=range(2), columns="b")
    expected = pd.DataFrame({"a": [1.0, 2, 6], "b": [100, np.nan, 3]}, index=index)
    pd.testing.assert_frame_equal(dirty, expected)
    pd.testing.assert_frame_equal(wrong, expected == 100)
    dirty, wrong = plant_errors(frame["b"], "unit", rows=range(2))
    pd.testing.assert_series_equal(dirty, expected["b"])
    pd.testing.assert_series_equal(wrong, expected["b"] == 100)
    assert plant_errors(frame, "code", rows=[0], columns=[0, "b"])[1].iloc[0].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "split"}, "kind must be"),
        ({"rate": 0.1, "rows": [0]}, "not both"),
        ({"rate": -1}, "rate must be"),
        ({"rate": 1}, "do not fit in 3 observed rows"),
        ({"run_length": 4}, "do not fit in 3 observed rows"),
        ({"run_length": 0}, "run_length must be"),
        ({"run_length": 2, "rows": [0]}, "list every row"),
        ({"rows": range(4)}, "position 3"),
        ({"columns": 1}, "columns holds 1"),
        ({"columns": ["a"]}, "columns holds 'a'"),
        ({"columns": [False]}, "columns holds False"),
        ({"columns": []}, "columns is empty"),
        ({"code": np.nan}, "code must be a finite"),
        ({"factor": "100"}, "factor must be a finite"),
        ({"size": -1}, "drawn at random"),
        ({"X": [[1, 5], [2, 5]], "kind": "price", "columns": 1}, "constant"),
    ],
)
def test_plant_errors_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        plant_errors(**{"X": [1, 2, 3], "kind": "code", **arguments})
