"""What learning and inference share: parameters, input checks, fitted attributes and pickling."""

import sys
from functools import lru_cache
from numbers import Integral, Real
from operator import attrgetter
from typing import Any, ClassVar, SupportsIndex

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils._param_validation import (
    HasMethods,
    Interval,
    StrOptions,
    validate_parameter_constraints,
)
from sklearn.utils.validation import validate_data

from .._core.engine import MAX_STATES
from .._inference.query import Query
from .._input.sequences import sequence_starts
from .._input.tables import as_rows, as_table, check_values
from .._model import saved
from .._model.records import Array, State, Stream, variances
from .._model.settings import Settings, make_settings


def _blank_estimator(name: str) -> Any:
    """An instance for a saved model to fill. This name is part of the saved format."""
    return object.__new__(getattr(sys.modules["sklearn_robhmm"], name))


_blank_estimator.__module__ = "sklearn_robhmm"


class FittedModel(BaseEstimator):
    """An estimator whose knowledge is one `Stream`, from which the fitted attributes are read."""

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_components": [Interval(Integral, 1, MAX_STATES, closed="both")],
        "batch_size": [Interval(Integral, 1, None, closed="left")],
        "half_life": [StrOptions({"auto"}), Interval(Real, 0, np.inf, closed="both"), None],
        "init": [StrOptions({"auto", "mixture"}), HasMethods(["forecast", "get_params"])],
        "init_size": [Interval(Integral, 2, None, closed="left")],
        "order_by": [StrOptions({"variance", "mean"})],
        "max_iter": [Interval(Integral, 1, None, closed="left")],
        "tol": [Interval(Real, 0, None, closed="left")],
        "reg_covar": [Interval(Real, 0, None, closed="left")],
        "random_state": ["random_state"],
        "verbose": ["verbose"],
    }
    # The parameters that `Settings` depends on.
    _setting_names: ClassVar[tuple[str, ...]] = (
        "n_components",
        "batch_size",
        "half_life",
        "init_size",
        "order_by",
        "reg_covar",
    )

    init: Any
    random_state: Any
    n_features_in_: int
    _stream: Stream

    def _settings(self, n_features: int) -> Settings:
        """Validating costs more than a one-row call, so it is done once per set of values."""
        values = attrgetter(*self._setting_names)(self)
        init = self.init if isinstance(self.init, str) else None
        cls: type = type(self)
        try:
            return _checked_settings(cls, n_features, init, *values)
        except TypeError:
            self._validate_params()  # an unhashable value, which gets its proper message here
            raise

    def _rows(self, X: Any, *, reset: bool = False, squared: bool = False) -> np.ndarray:
        """Check `X` against the columns seen before or, with `reset`, record its columns."""
        table = as_table(X)
        if table is not X and not reset and self.n_features_in_ > 1:
            raise ValueError(
                f"A Series is one feature, but the model has {self.n_features_in_}. For one row "
                "of a frame, pass frame.iloc[[t]]."
            )
        X = table
        rows = as_rows(X, self)
        names = vars(self).get("feature_names_in_")
        if reset or names is not None or rows is not X or rows.shape[1] != self.n_features_in_:
            validate_data(
                self, X if hasattr(X, "columns") else rows, reset=reset, skip_check_array=True
            )
        check_values(rows, vars(self).get("feature_names_in_"), squared)
        return rows

    def _fitted(self) -> tuple[Stream, State]:
        """One consistent snapshot, even while another thread is learning."""
        stream = vars(self).get("_stream")
        if stream is not None and stream.state is not None:
            return stream, stream.state
        name = type(self).__name__
        if stream is None:
            raise NotFittedError(
                f"This {name} instance is not fitted yet. Call 'fit' or 'partial_fit' first, or "
                "build it with 'from_parameters'."
            )
        raise NotFittedError(
            f"This {name} instance is not fitted yet: it needs {2 * len(stream.proba)} observed "
            f"rows and has seen {stream.warmup.n_observed}. Pass more to 'partial_fit'."
        )

    def _query(self, X: Any, restart: bool, lengths: Any) -> Query:
        stream, state = self._fitted()
        rows = self._rows(X)
        afresh = restart or lengths is not None or stream.n_seen == 0
        firsts = sequence_starts(lengths, len(rows)) if afresh else None
        return Query(state, self._settings(rows.shape[1]), rows, firsts, stream.proba)

    def __sklearn_is_fitted__(self) -> bool:
        return "_stream" in vars(self) and self._stream.state is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A saved model names the public path, so that the private modules are free to move.
        name = type(self).__name__
        if getattr(sys.modules["sklearn_robhmm"], name, None) is type(self):
            return _blank_estimator, (name,), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        return saved.pack(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(saved.unpack(state))

    @property
    def means_(self) -> Array:
        return self._fitted()[1].means.copy()

    @property
    def covariances_(self) -> Array:
        return self._fitted()[1].covariances.copy()

    @property
    def scales_(self) -> Array:
        return np.sqrt(variances(self._fitted()[1].covariances))

    @property
    def transmat_(self) -> Array:
        return self._fitted()[1].transmat.copy()

    @property
    def startprob_(self) -> Array:
        return self._fitted()[1].startprob.copy()

    @property
    def state_proba_(self) -> Array:
        return self._fitted()[0].proba.copy()

    @property
    def occupation_(self) -> Array:
        return self._fitted()[1].occupation.copy()

    @property
    def jumps_(self) -> Array:
        return self._fitted()[1].jumps.copy()

    @property
    def n_samples_seen_(self) -> int:
        return (vars(self).get("_stream") or self._fitted()[0]).n_seen


@lru_cache(maxsize=256, typed=True)
def _checked_settings(
    cls: type[FittedModel], n_features: int, init: str | None, *values: Any
) -> Settings:
    params = dict(zip(cls._setting_names, values, strict=True), init=init)
    validate_parameter_constraints(
        cls._parameter_constraints, {**params, "init": init or "auto"}, cls.__name__
    )
    return make_settings(params, n_features)
