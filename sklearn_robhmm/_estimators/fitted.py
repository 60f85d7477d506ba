"""An estimator's stream: reading it safely, its fitted attributes, and pickling it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._inference.changes import list_changes
from .._inference.query import Query
from .._input.columns import Layout, make_layout
from .._input.last_index import load_label, save_label
from .._input.reading import read_first, read_next
from .._learning.closed_markets import as_traded
from .._learning.label_switching import sorted_order
from .._model import persistence
from .._model.derived import expected_durations, variances
from .._model.records import Array, FilterState, Model, Stream
from ..results import Change
from .hyperparameters import CONSTRAINTS, SETTINGS, roles_of, settings_of, structure_of

if TYPE_CHECKING:
    from typing_extensions import Self


def _blank_estimator(name: str) -> Any:
    """An instance for a saved model to fill. This name is part of the saved format."""
    return object.__new__(getattr(sys.modules["sklearn_robhmm"], name))


_blank_estimator.__module__ = "sklearn_robhmm"


class FittedHMM(BaseEstimator):
    """An estimator that holds what it has learnt in one `Stream`.

    Learning replaces the whole of `__dict__` in one step. So what is read from one `vars(self)`
    belongs together, even while another thread is learning.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = CONSTRAINTS
    _setting_names: ClassVar[tuple[str, ...]] = SETTINGS

    random_state: Any
    n_features_in_: int
    _stream: Stream
    _known_codes: Sequence[list[float]] = ()  # each column and value that has been warned of
    _layout: Layout
    _last_id: Any  # the sequence id of the last row seen
    _last_index: Any = None  # its label, or in a model that was loaded the saved form of that
    # The parameters as they were when the stream began, which `set_params` leaves alone.
    _roles: dict[str, Any]
    _structure: list[Any]

    def _set_layout(self, layout: Layout, last_id: Any = None) -> None:
        self._layout, self._roles, self._last_id = layout, roles_of(self), last_id
        self.n_features_in_, self._last_index = layout.n_columns, None
        self.__dict__.pop("feature_names_in_", None)
        if layout.names is not None:
            self.feature_names_in_ = np.array(layout.names, dtype=object)

    def _begin_stream(self, stream: Stream) -> None:
        self._stream, self._structure = stream, structure_of(self)
        self.n_iter_, self.converged_, self._known_codes = 1, False, ()

    def _snapshot(self) -> Self:
        """A shallow copy, which stays as it is while another thread is learning."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def _fitted_model(self, attributes: dict[str, Any] | None = None) -> Model:
        """The stream's model, from `attributes` if that is a `vars(self)` taken earlier."""
        stream = (attributes or self.__dict__).get("_stream")
        if stream is not None and stream.model is not None:
            return stream.model
        name = type(self).__name__
        if stream is None:
            raise NotFittedError(
                f"This {name} instance is not fitted yet. Call 'fit' or 'partial_fit' first, or "
                "build it with 'from_parameters'."
            )
        raise NotFittedError(
            f"This {name} instance is not fitted yet: it needs "
            f"{2 * len(stream.filter_state.proba)} observed rows and has seen "
            f"{stream.warmup.n_observed}. Pass more to 'partial_fit'."
        )

    def _begun_stream(self) -> Stream:
        """The stream, which need not have a model yet."""
        if "_stream" not in vars(self):
            self._fitted_model()  # raises NotFittedError
        return self._stream

    def _filter_state(self) -> FilterState:
        """The filter at the last row seen, which may lie beyond the model's last batch."""
        attributes = self.__dict__
        self._fitted_model(attributes)
        return attributes["_stream"].filter_state

    def _query(self, X: Any, restart: bool, lengths: Any) -> Query:
        """Read rows to filter. Unless `restart`, they follow the last row learnt."""
        attributes = self.__dict__
        model, stream = self._fitted_model(attributes), attributes["_stream"]
        layout, restart = attributes["_layout"], restart or not stream.begun
        reading = read_next(
            X, self, layout, lengths, restart=restart, last_id=attributes["_last_id"]
        )
        settings = settings_of(self, layout)
        rows = as_traded(reading.rows, model)
        return Query(model, settings, rows, reading.first_rows, stream.filter_state)

    def _modelled_rows(self, X: Any) -> tuple[np.ndarray, Layout]:
        """The columns of `X` that this estimator models or would model, and their layout."""
        layout = vars(self).get("_layout")
        if layout is None:
            reading = read_first(X, self, roles_of(self))
        else:
            reading = read_next(X, self, layout)
        return reading.rows[:, : len(reading.layout.modelled)], reading.layout

    def __sklearn_is_fitted__(self) -> bool:
        return "_stream" in vars(self) and self._stream.model is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        tags.input_tags.allow_nan = True
        return tags

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A saved model names the public path, so that the private modules are free to move.
        name = type(self).__name__
        if getattr(sys.modules["sklearn_robhmm"], name, None) is type(self):
            return _blank_estimator, (name,), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        # A saved model names no private class, so the layout is made again on loading.
        attributes = {name: value for name, value in vars(self).items() if name != "_layout"}
        if attributes.get("_last_index") is not None:
            attributes["_last_index"] = save_label(attributes["_last_index"])
        return persistence.pack(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = persistence.unpack(state)
        if "_stream" in attributes:
            n_columns, names = attributes["n_features_in_"], attributes.get("feature_names_in_")
            attributes["_layout"] = make_layout(n_columns, names, **attributes["_roles"])
        self.__dict__.update(attributes)

    @property
    def means_(self) -> Array:
        return self._fitted_model().parameters.means.copy()

    @property
    def covariances_(self) -> Array:
        return self._fitted_model().parameters.covariances

    @property
    def scales_(self) -> Array:
        return np.sqrt(variances(self.covariances_))

    @property
    def coef_(self) -> Array:
        return self._fitted_model().parameters.coef.copy()

    @property
    def dof_(self) -> Array:
        parameters = self._fitted_model().parameters
        return np.full(len(parameters.means), parameters.dof)

    @property
    def skew_(self) -> float:
        return self._fitted_model().parameters.skew

    @property
    def volatility_(self) -> Array:
        return np.exp(self._filter_state().log_volatility)

    @property
    def transmat_(self) -> Array:
        return self._fitted_model().parameters.transmat.copy()

    @property
    def transition_coef_(self) -> Array:
        model = self._fitted_model().regime_model
        if model.transitions is None:
            return np.empty((*model.parameters.transmat.shape, 0))
        return model.transitions.coef.copy()

    @property
    def transition_center_(self) -> Array:
        logit = self._fitted_model().regime_model.transitions
        return np.empty(0) if logit is None else logit.means.copy()

    @property
    def order_(self) -> NDArray[np.intp]:
        attributes = self.__dict__
        model = self._fitted_model(attributes)
        settings = settings_of(self, attributes["_layout"])
        if settings.order_by is None:
            return np.arange(len(model.parameters.means))
        if model.signal is not None:
            settings = settings.for_signal(model.signal)
        return sorted_order(model.regime_model, settings)

    @property
    def startprob_(self) -> Array:
        return self._fitted_model().parameters.startprob.copy()

    @property
    def expected_durations_(self) -> Array:
        return expected_durations(self._fitted_model().parameters.transmat)

    @property
    def outlier_share_(self) -> float:
        return self._fitted_model().outliers.total_share

    @property
    def state_proba_(self) -> Array:
        return self._filter_state().proba.copy()

    @property
    def occupation_(self) -> Array:
        return self._fitted_model().regime_model.counts.occupation.copy()

    @property
    def jumps_(self) -> Array:
        return self._fitted_model().regime_model.counts.jumps.copy()

    @property
    def signal_(self) -> str | list[Any]:
        attributes = self.__dict__
        signal, layout = self._fitted_model(attributes).signal, attributes["_layout"]
        if isinstance(layout.signal, tuple):
            return [layout.labels[column] for column in layout.signal]
        return "all" if signal is None else "market"

    @property
    def modelled_(self) -> NDArray[np.bool_]:
        return self._fitted_model().columns.modelled.astype(bool)

    @property
    def n_samples_seen_(self) -> int:
        return self._begun_stream().n_seen

    @property
    def last_index_(self) -> Any:
        self._begun_stream()
        return load_label(self._last_index)

    @property
    def changes_(self) -> list[Change]:
        return list_changes(self._begun_stream())
