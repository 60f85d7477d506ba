"""One case: its data, its true model and its unfitted estimator."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_robhmm import ElliottHMM, RobustElliottHMM

from .designs import Design, draw_design, entropy
from .models import Model, draw_model, rough_guess
from .observation import draw_gaps, draw_labels, draw_outliers, with_feed_errors
from .reference import Reference, estimate
from .simulation import Series, simulate

N_NEW_ROWS, HALF_LIFE, MAX_ITER, N_CHUNKS = 1500, 800, 40, 7


@dataclass(frozen=True)
class Case:
    """``estimator.fit(X, **fit_params)`` is the fit that is judged, and `fit` makes it."""

    design: Design
    truth: Model
    estimator: Any
    X: np.ndarray  # with gaps, outliers and errors; the modelled columns come first
    labels: np.ndarray | None
    train: Series  # the same rows, clean and with their states
    new: Series
    reference: Reference

    @property
    def fit_params(self) -> dict[str, Any]:
        """The keyword arguments of the estimator's ``fit``."""
        return {"states": self.labels, "lengths": self.lengths(self.train)}

    def lengths(self, series: Series) -> np.ndarray | None:
        """Return the ``lengths`` argument that goes with the series' table."""
        return series.lengths if self.design.panel == "lengths" else None

    def fit(self) -> tuple[Any, list[str]]:
        """Return a fitted copy of the estimator, and its warnings other than about convergence."""
        model = clone(self.estimator)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ConvergenceWarning)
            if self.design.training != "partial_fit":
                model.fit(self.X, **self.fit_params)
            else:
                for rows in np.array_split(np.arange(len(self.X)), N_CHUNKS):
                    labels = None if self.labels is None else self.labels[rows]
                    model.partial_fit(self.X[rows], states=labels)
                    # While a state or a column has yet to occur, a warning may be right, and says
                    # nothing about the final fit.
                    if self._fewest_cells(rows[-1] + 1) < self.design.rows_needed:
                        caught.clear()
        return model, [str(warning.message) for warning in caught]

    def with_params(self, **params: Any) -> "Case":
        """Return the case with other parameters of the estimator, for one call of ``fit``."""
        estimator = clone(self.estimator).set_params(**params)
        return replace(self, estimator=estimator, design=replace(self.design, training="one-pass"))

    def _fewest_cells(self, n_rows: int) -> int:
        """Count the observed cells of each state and column in the first rows; return the least."""
        members = np.eye(self.design.n_states)[self.train.states[:n_rows]]
        return int((members.T @ ~np.isnan(self.X[:n_rows, : self.design.n_features])).min())


def make_case(seed: int, number: int, feed_errors: bool = False, **options: Any) -> Case:
    """Return a case of the benchmark. `options` replace those of its design, without any check."""
    design = replace(draw_design(seed, number, feed_errors), **options)
    # Each part has its own generator, so that another option changes as little as possible.
    for_model, for_train, for_new, for_outliers, for_gaps, for_labels, for_init = map(
        np.random.default_rng, np.random.SeedSequence(entropy(seed, number, feed_errors)).spawn(7)
    )
    truth = draw_model(design, for_model)
    train = simulate(truth, design, design.n_rows, for_train, training=True)
    change_points = design.chain == "left-to-right" and design.panel == "none"
    n_new = design.n_rows if change_points else N_NEW_ROWS
    new = simulate(truth, design, n_new, for_new, training=False)

    outliers, missing = draw_outliers(train, design, for_outliers), draw_gaps(design, for_gaps)
    y = np.where(missing, np.nan, np.where(np.isnan(outliers), train.y, outliers))
    y = with_feed_errors(y, design, for_outliers)
    half_life = {"auto": "auto", "none": None, "finite": HALF_LIFE}[design.half_life]
    memory = np.ones(design.n_rows)
    if design.half_life == "finite":
        memory = 0.5 ** (np.arange(design.n_rows)[::-1] / HALF_LIFE)

    start = rough_guess(truth, design, for_init) if design.init == "rough" else truth
    shared = {"none": None, "regressor": [design.n_features]}.get(design.shared, [design.shared])
    estimator = _estimator_class(design)(
        design.n_states,
        init="auto" if design.init == "auto" else as_estimator(start, design),
        half_life=half_life,
        dof=truth.dof if design.noise == "t-given" else "auto",
        covariance_type=design.covariance_type,
        signal=signal_of(design),
        shared=shared,
        fixed=None if design.fixed == "none" else [design.fixed],
        max_iter=MAX_ITER if design.training == "refinement" else 1,
        random_state=number,
        **_structure(design),
    )
    if design.estimator == "classical" and design.noise == "gaussian":
        estimator.set_params(dof=None)
    return Case(
        design,
        truth,
        estimator,
        as_table(train._replace(y=y), design),
        draw_labels(train.states, design, for_labels),
        train,
        new,
        estimate(train, truth, design, y == train.y, memory),
    )


def as_table(series: Series, design: Design) -> np.ndarray:
    """Return X: the modelled columns, the regressors, the transition regressor and the ids."""
    columns = [series.y, series.regressors]
    if design.transition_regressor != "none":
        columns.append(series.transition_regressor)
    if design.panel == "sequence_id":
        columns.append(np.repeat(np.arange(len(series.lengths)), series.lengths))
    return np.column_stack(columns)


def as_estimator(model: Model, design: Design, signal: Any = "all") -> Any:
    """Return an estimator of the design's kind that holds these parameters."""
    return _estimator_class(design).from_parameters(
        model.means,
        model.covariances,
        model.transmat,
        model.startprob,
        coef=model.coef if design.n_terms else None,
        transition_coef=None if design.transition_regressor == "none" else model.transition_coef,
        dof=model.dof,
        signal=signal,
        **_structure(design),
    )


def signal_of(design: Design) -> Any:
    """Return the estimator's ``signal``. Chosen columns are the first half."""
    return list(range(design.n_features // 2)) if design.signal == "columns" else design.signal


def _estimator_class(design: Design) -> Any:
    return RobustElliottHMM if design.estimator == "robust" else ElliottHMM


def _structure(design: Design) -> dict[str, Any]:
    """Return the parameters that a fit, its start and its reference have in common."""
    end = design.n_features + design.n_regressors
    driven = design.transition_regressor != "none"
    return {
        "lags": design.lags,
        "volatility": design.volatility,
        "regressors": list(range(design.n_features, end)) or None,
        "transition_regressors": [end] if driven else None,
        "sequence_id": end + driven if design.panel == "sequence_id" else None,
    }
