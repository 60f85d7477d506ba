"""A walk can be sliced, and can hold the cells' outlier probabilities and the features."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm._estimators.walk_result import AXES
from sklearn_robhmm.model_selection import WalkForwardResult, walk_forward

pd = pytest.importorskip("pandas")


@pytest.fixture
def frame(assets):
    return pd.DataFrame(assets[:300], pd.bdate_range("2010", periods=300), list("abc"))


@pytest.fixture
def walk(frame):
    """A walk whose first state is the more turbulent."""
    given = RobustElliottHMM.from_parameters(
        np.zeros((2, 3)), [[5e-4] * 3, [1e-4] * 3], [[0.9, 0.1], [0.1, 0.9]]
    )
    return walk_forward(RobustElliottHMM(init=given), frame, quantiles=0.1, outputs=list(AXES))


@pytest.mark.parametrize("part", [np.s_[100:], np.s_[-1:], np.s_[5:200:7], np.s_[9:9]], ids=str)
def test_a_slice_has_those_rows_of_everything(walk, part):
    sliced = pickle.loads(pickle.dumps(walk[part]))
    pd.testing.assert_frame_equal(sliced.to_frame(), walk.to_frame().iloc[part])
    pd.testing.assert_frame_equal(sliced.sorted().to_frame(), walk.sorted().to_frame().iloc[part])
    assert_array_equal(sliced._row_outlier_proba(), walk._row_outlier_proba()[part])
    assert_array_equal(sliced[1:].realised, walk.realised[part][1:])


def test_a_slice_keeps_the_horizon_and_what_is_not_a_key(frame):
    walk = walk_forward(RobustElliottHMM(), frame, horizon=5, outputs="pit")
    walk.note = "mine"
    assert (walk[10:].horizon, walk[10:].note) == (5, "mine")
    assert_array_equal(walk[10:].realised, walk.realised[10:])


def test_other_slices_are_refused(walk):
    with pytest.raises(TypeError, match=r"to_frame\(\)\.loc"):
        walk["2010-03":]
    with pytest.raises(ValueError, match="step must be positive"):
        walk[::-1]
    walk.proba = walk.proba[100:]
    with pytest.raises(ValueError, match="proba has been cut"):
        walk[:50]


def test_the_features_are_named_and_sorted_by_state(walk, frame):
    names = RobustElliottHMM().fit(frame).get_feature_names_out()
    assert_array_equal(walk.to_frame()[names], walk.features)
    assert_array_equal(walk.to_frame()["cell_outlier_proba_b"], walk.cell_outlier_proba[:, 1])
    assert_array_equal(walk.sorted().features, np.roll(walk.features, 7, axis=1))


def test_the_features_and_the_cells_are_kept_only_if_named(frame):
    walk = walk_forward(RobustElliottHMM(), frame)
    for name in ("features", "cell_outlier_proba"):
        with pytest.raises(AttributeError, match=f"Add '{name}'"):
            getattr(walk, name)


def test_every_array_has_a_declared_type():
    assert AXES.keys() <= WalkForwardResult.__annotations__.keys()
