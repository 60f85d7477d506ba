"""A second writer waits for the first, and nothing that guards the model is copied with it."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from reference import assert_same_model
from sklearn.base import clone

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm._estimators import locks


class Calling:
    """Rows that call a function while the model is reading them."""

    def __init__(self, rows, function):
        self.rows, self.function = rows, function

    def __array__(self, dtype=None, copy=None):
        self.function()
        return self.rows


@pytest.fixture
def model(returns):
    return RobustElliottHMM(random_state=0).fit(returns[:1500])


@pytest.mark.parametrize(
    "write",
    [
        lambda model, X: model.partial_fit(X),
        lambda model, X: model.update(X),
        lambda model, X: model.update(X, learn=False),
        lambda model, X: model.fit(X),
        lambda model, X: model.set_params(half_life=50),
    ],
    ids=["partial_fit", "update", "frozen", "fit", "set_params"],
)
def test_a_second_writer_waits_for_the_first(model, returns, write):
    expected = copy.deepcopy(model).partial_fit(returns[1500:1600])
    write(expected, returns[1600:])
    second = threading.Thread(target=write, args=(model, returns[1600:]))

    def let_the_second_try():
        second.start()
        second.join(0.1)

    model.partial_fit(Calling(returns[1500:1600], let_the_second_try))
    second.join()
    assert_same_model(model, expected)
    assert model.half_life == expected.half_life


def test_many_threads_lose_no_row(model, returns):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.update, returns[1500:].reshape(-1, 3, 1)))
    assert model.n_samples_seen_ == 3000


def test_readers_and_copies_do_not_wait_for_a_writer(model, returns):
    def read_and_copy():
        model.predict(returns[:5])
        clone(model).fit(returns[:1500])
        for twin in (copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
            assert twin.partial_fit(returns[:5]).n_samples_seen_ == 1505

    with ThreadPoolExecutor(1) as pool:
        model.partial_fit(Calling(returns[:20], lambda: pool.submit(read_and_copy).result(60)))
    assert model.n_samples_seen_ == 1520


def test_a_call_within_a_call_is_not_overwritten(model, returns):
    with pytest.raises(RuntimeError, match="Pass them again"):
        model.partial_fit(Calling(returns[:20], lambda: model.partial_fit(returns[:3])))
    assert model.n_samples_seen_ == 1503


def test_a_lock_goes_with_its_estimator(returns):
    model = RobustElliottHMM().partial_fit(returns[:2])
    key = id(model)
    assert key in locks._locks
    del model
    assert key not in locks._locks
