"""Collecting the estimates, standard errors, criteria and notes of a model's summary."""

from typing import Any, NamedTuple

import numpy as np

from .._model.records import Array, Model, Stream
from ..results import Line, Summary
from .changes import describe, list_changes
from .criteria import criteria
from .query import Query
from .standard_errors.estimate import (
    Errors,
    estimates,
    standard_errors,
    unknown_errors,
    why_unavailable,
)

# The summary has a note if the errors are widened by more than this factor.
_NOTABLE_WIDENING = 1.02
# The notes describe this many of the latest changes.
_CHANGES_SHOWN = 5
# The gains of the volatility recursion, for one feature and for several.
_GAINS_OF_ONE = ("scale gain", "leverage gain", "persistence gain")
_GAINS_OF_SEVERAL = ("scale gain", "leverage gain", "row scale gain", "row leverage gain")


class Names(NamedTuple):
    """What the summary calls the estimator, its columns and its last row."""

    estimator: str
    features: list[str]
    regressors: list[str]
    transition_regressors: list[str]
    labels: list[Any]  # what messages call the columns
    last_row: str | None


def summarise(query: Query, labelled: Query, names: Names, stream: Stream) -> Summary:
    """Build the summary. `labelled` is `query` with any known states, for the errors and shares."""
    model, settings = query.model, query.settings
    parameters, fit = model.parameters, criteria(query)
    reason = why_unavailable(model, settings)
    if reason:
        errors = Errors(unknown_errors(model, settings), [reason], 1.0)
    else:
        errors = standard_errors(labelled, names.labels)
    observed, outlier = query.outputs("observed", "outlier_proba")
    statistics = {
        "rows": fit.n_rows,
        "parameters": fit.n_parameters,
        "log-likelihood": fit.log_likelihood,
        "AIC": fit.aic,
        "BIC": fit.bic,
    }
    if settings.robust:
        statistics["outlier share"] = float(observed @ outlier) / fit.n_rows

    values, n = estimates(model), len(parameters.means)
    lines = _feature_lines(values, errors.values, names, settings.lags)
    lines += _volatility_lines(model, stream, names)
    if parameters.inverse_dof or settings.learns_dof:
        lines.append(
            Line("", "degrees of freedom", values["dof"], errors.values.get("dof", np.zeros(n)))
        )
    lines.append(
        Line("", "share of rows", observed @ labelled.smooth(len(observed)) / fit.n_rows, None)
    )
    durations = values["expected_durations"]
    lines.append(Line("", "expected duration", durations, errors.values["expected_durations"]))
    transitions = [Line("", "transitions", parameters.transmat, errors.values["transmat"])]
    for a, regressor in enumerate(names.transition_regressors):
        slopes = (part["transition_coef"][:, :, a] for part in (values, errors.values))
        transitions.append(Line(regressor, "slopes", *slopes))
    title = f"{names.estimator} with {n} {'regimes' if n > 1 else 'regime'}"
    changes = list_changes(stream)
    notes = _notes(query, errors) + [describe(change) for change in changes[-_CHANGES_SHOWN:]]
    proba = stream.filter_state.proba.copy()
    return Summary(title, statistics, lines, transitions, notes, proba, names.last_row, changes)


def _feature_lines(
    values: dict[str, Array], errors: dict[str, Array], names: Names, lags: int
) -> list[Line]:
    """List each feature's mean or intercept, its coefficients and its scale."""
    terms = [f"{name}, lag {lag + 1}" for lag in range(lags) for name in names.features]
    terms, lines = terms + names.regressors, []
    centre, scale = ("intercept", "residual scale") if terms else ("mean", "scale")
    for a, feature in enumerate(names.features):
        lines.append(Line(feature, centre, values["means"][:, a], errors["means"][:, a]))
        for j, term in enumerate(terms):
            lines.append(Line(feature, term, values["coef"][:, a, j], errors["coef"][:, a, j]))
        lines.append(Line(feature, scale, values["scales"][:, a], errors["scales"][:, a]))
    return lines


def _volatility_lines(model: Model, stream: Stream, names: Names) -> list[Line]:
    """List a dynamic model's current volatility and its parameters, which all regimes share."""
    volatility, (n, d) = model.volatility, model.parameters.means.shape
    if volatility is None:
        return []
    current = np.where(model.columns.modelled, np.exp(stream.filter_state.log_volatility), np.nan)
    figures = [
        (f"current volatility, {name}" if d > 1 else "current volatility", value)
        for name, value in zip(names.features, current, strict=True)
    ]
    figures.append(("volatility persistence", volatility.persistence))
    figures += zip(_GAINS_OF_SEVERAL if d > 1 else _GAINS_OF_ONE, volatility.gains, strict=False)
    figures.append(("slow scale gain", volatility.slow_gain))
    if d == 1:
        figures.append(("skew", model.parameters.skew))
    return [Line("", name, np.full(n, value), np.full(n, np.nan)) for name, value in figures]


def _notes(query: Query, errors: Errors) -> list[str]:
    """Write the notes that stand under the table."""
    notes = ["Scales are standard deviations, and durations are in rows."]
    if not np.isnan(errors.values["transmat"]).all():
        kind = (
            "sandwich"
            if query.settings.robust or query.model.signal_model
            else "observed information"
        )
        notes[0] = f"Standard errors ({kind}) are in parentheses. {notes[0]}"
    if query.settings.n_transition_regressors:
        notes.append(
            "Transitions and durations are at the means of the transition regressors. Slopes are "
            "of the log odds of a move against staying."
        )
    if query.model.volatility is not None:
        notes.append("The current volatility multiplies the scales. The regimes share it.")
    if query.settings.shared:
        notes.append("A shared coefficient is shown in each regime, and counted once.")
    if query.model.parameters.coef.size:
        notes.append("AIC and BIC also score the rows that lack lags or regressors, if any.")
    if errors.widening > _NOTABLE_WIDENING:
        notes.append(
            f"The errors are typically {errors.widening - 1:.0%} wider than those of the best fit "
            "to all these rows, which a larger max_iter approaches."
        )
    return notes + errors.problems
