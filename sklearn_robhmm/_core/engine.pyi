from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.records import Array, Flags, State
from .._model.settings import Settings

MAX_STATES: int
LARGEST_OUTLIER_SHARE: float

def tie_floor_share(rate: float) -> float: ...
def spot_radius(n_features: int) -> float: ...
def spot_is_elected(votes: float, n_rows: float) -> bool: ...
def scan(
    state: State,
    settings: Settings,
    X: Array,
    starts: Flags,
    proba: Array,
    out: dict[str, Array],
    skip: int = 0,
    score: bool = False,
) -> tuple[Array, float, int]: ...
def learn(
    state: State, settings: Settings, X: Array, starts: Flags, out: dict[str, Array], skip: int
) -> dict[str, Any]: ...
def iterate(
    state: State,
    settings: Settings,
    X: Array,
    starts: Flags,
    max_iter: int,
    tol: float,
    cautious: bool,
) -> tuple[dict[str, Any], float, int, bool]: ...
def smooth(
    state: State, settings: Settings, X: Array, starts: Flags, proba: Array, size: int
) -> Array: ...
def viterbi(state: State, settings: Settings, X: Array, starts: Flags) -> NDArray[np.intp]: ...
