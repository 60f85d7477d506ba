"""A series with its regimes shaded and its outliers marked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.constants import MAX_STATES
from .._input.alignment import check_aligned
from .._input.labels import UNKNOWN, read_labels
from .._input.tables import index_of
from ..model_selection import WalkForwardResult
from ._canvas import (
    add_legend,
    draw_series,
    get_axes,
    row_edges,
    set_time_axis,
    set_ylabel,
    shade,
    state_colors,
)
from ._changes import changes_of_estimator, changes_of_walk, mark_changes
from ._inputs import check_shape, estimator_columns, result_columns, time_axis
from ._view import fit_view, mark_off_scale

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from .. import ElliottHMM, RobustElliottHMM
    from ..results import Change


class RegimeDisplay:
    """A series, shaded by each row's regime, with its outliers ringed.

    Build it with :meth:`from_estimator` or :meth:`from_walk_forward`. A value so far out that it
    would flatten the others is drawn at the edge of the view, as a triangle.

    Both ring only the rows that are outliers as a whole. A model's ``outlier_proba`` also counts a
    row with one outlying cell, which in a wide table is nearly every row. To ring the outliers of
    the drawn column, pass that column of ``cell_outlier_proba`` to this constructor.

    Parameters
    ----------
    values : array-like of shape (n_samples,)
        The series, with NaN for missing rows.
    proba : array-like of shape (n_samples, n_components), default=None
        Regime probabilities. A row is shaded by the most probable one, and not at all if NaN.
    labels : array-like of shape (n_samples,), default=None
        Each row's state, by number or by name, to shade by instead. A row of -1 or NaN is not
        shaded. Give these or `proba`.
    outlier_proba : array-like of shape (n_samples,), default=None
        Rows where it is above 0.5 are ringed.
    index : array-like of shape (n_samples,), default=None
        Dates, periods or numbers in ascending order. Anything else gives row numbers.
    feature_name : str, default=None
        Label of the y axis.
    name : str, default=None
        Title of the legend, which says how the regimes were found.
    changes : list of Change, default=None
        Changes to mark, with their rows counted from the first that is drawn.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The series.
    regimes_ : list of matplotlib.collections.PolyCollection
        The bands of each state.
    outliers_ : matplotlib.lines.Line2D
        The rings; it has no points if there are no outliers.
    changes_ : list of matplotlib.collections.LineCollection
        The dotted lines at which changes began and the dashed ones at which they were adopted.
        Either is left out if none is in view.
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        Their figure.

    See Also
    --------
    ParameterPathDisplay : The parameters of the states over time.
    sklearn_robhmm.regimes.spells : The visits to each regime, as a table.

    Examples
    --------
    >>> from sklearn_robhmm import RobustElliottHMM
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> from sklearn_robhmm.plotting import RegimeDisplay
    >>> X, _ = make_regimes(2000, random_state=0)
    >>> model = RobustElliottHMM().fit(X[:1500])
    >>> display = RegimeDisplay.from_estimator(model, X[1500:])
    """

    def __init__(
        self,
        *,
        values: ArrayLike,
        proba: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        outlier_proba: ArrayLike | None = None,
        index: Any = None,
        feature_name: str | None = None,
        name: str | None = None,
        changes: Sequence[Change] | None = None,
    ) -> None:
        self.values = values
        self.proba = proba
        self.labels = labels
        self.outlier_proba = outlier_proba
        self.index = index
        self.feature_name = feature_name
        self.name = name
        self.changes = changes

    def plot(self, ax: Axes | None = None) -> RegimeDisplay:
        """Draw the stored arrays.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : RegimeDisplay
            The display returns itself.
        """
        values = check_shape(self.values, "values", n_samples=None)
        n_rows = len(values)
        bands = self._rows_by_state(n_rows)
        flagged = np.zeros(n_rows, dtype=bool)
        if self.outlier_proba is not None:
            flagged = check_shape(self.outlier_proba, "outlier_proba", n_samples=n_rows) > 0.5
        check_aligned(
            values=self.values,
            proba=self.proba,
            labels=self.labels,
            outlier_proba=self.outlier_proba,
            index=self.index,
        )
        times, time_label = time_axis(self.index, n_rows)
        axes = get_axes(ax, 1)
        self.ax_, self.figure_ = axes[0], axes[0].figure

        pins = fit_view(self.ax_, values, ~flagged)
        shown, observed = values.clip(*pins), ~np.isnan(values)
        ink = self.ax_.yaxis.label.get_color()
        self.line_ = draw_series(self.ax_, times, shown, color=ink, alpha=0.75)
        off_scale = mark_off_scale(self.ax_, times, values, pins, color=ink, label="Off scale")
        rings = flagged & observed
        (self.outliers_,) = self.ax_.plot(
            times[rings],
            shown[rings],
            "o",
            color="crimson",
            fillstyle="none",
            markeredgewidth=0.8,
            label="Outlier",
        )

        edges = row_edges(times)
        self.regimes_ = [
            shade(self.ax_, edges, rows, facecolor=color, alpha=0.3, label=label)
            for (label, rows), color in zip(bands.items(), state_colors(len(bands)), strict=True)
        ]

        self.changes_ = mark_changes(self.ax_, times, self.changes or ())

        set_time_axis(axes, times, time_label)
        set_ylabel(self.ax_, self.feature_name)
        marks = [self.outliers_] if rings.any() else []
        add_legend(self.ax_, [*self.regimes_, *marks, *off_scale[-1:], *self.changes_], self.name)
        return self

    def _rows_by_state(self, n_rows: int) -> dict[str, np.ndarray]:
        """What the legend calls each state, and the rows to shade for it."""
        n_states = 1
        if self.proba is not None:
            proba = check_shape(self.proba, "proba", n_samples=n_rows, n_components=None)
            n_states = proba.shape[1]
        if self.labels is not None:
            labels, known = read_labels(self.labels)
        elif self.proba is not None:
            known = ~np.isnan(proba.sum(axis=1))
            labels = np.where(known, proba.argmax(axis=1), UNKNOWN)
        else:
            raise ValueError("RegimeDisplay needs proba or labels to shade by.")
        if len(labels) != n_rows:
            raise ValueError(f"labels has {len(labels)} entries, but there are {n_rows} rows.")
        states = sorted(set(labels[known].tolist()), key=str)
        if len(states) > MAX_STATES:
            raise ValueError(f"labels has {len(states)} states, and the limit is {MAX_STATES}.")
        if not all(isinstance(state, int) and 0 <= state < MAX_STATES for state in states):
            return {str(state): labels == state for state in states}
        # A state keeps its colour, whichever of the others occur.
        return {f"State {i}": labels == i for i in range(max([n_states - 1, *states]) + 1)}

    @classmethod
    def from_estimator(
        cls,
        estimator: ElliottHMM | RobustElliottHMM,
        X: ArrayLike,
        *,
        feature: int | str = 0,
        labels: ArrayLike | None = None,
        hindsight: bool = False,
        restart: bool = False,
        changes: bool = False,
        ax: Axes | None = None,
    ) -> RegimeDisplay:
        """Draw the filtered regimes of a fitted model.

        If the model was fitted on `X`, the picture is in-sample: the parameters have seen every
        row. :meth:`from_walk_forward` shows what was known at the time.

        Parameters
        ----------
        estimator : ElliottHMM or RobustElliottHMM
            A fitted model. Only the robust one marks outliers.
        X : array-like of shape (n_samples, n_features)
            Rows in time order. A pandas index gives the dates.
        feature : int or str, default=0
            Name of the column to draw, or its position among the modelled ones. Regimes and
            outliers rest on all columns.
        labels : array-like of shape (n_samples,), default=None
            Shade by these instead of the most probable regime, such as those of
            :func:`~sklearn_robhmm.regimes.hysteresis`.
        hindsight : bool, default=False
            Shade by ``smooth_proba``, which looks ahead. Outliers are still the filter's.
        restart : bool, default=False
            Start from ``startprob_`` instead of continuing from ``state_proba_``, as
            `hindsight` always does.
        changes : bool, default=False
            Mark the model's ``changes_``. `X` must then be the latest rows that it has taken in.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : RegimeDisplay
            The display holds the plotted arrays and their artists.
        """
        _, values, feature_name = estimator_columns(estimator, X).select(feature)
        check_aligned(X=X, labels=labels)
        if hindsight:
            proba, name = estimator.smooth_proba(X), "Smoothed with hindsight"
        else:
            proba, name = estimator.predict_proba(X, restart=restart), "Filtered"
        outlier_proba = None
        if hasattr(estimator, "outlier_proba"):
            query = estimator._query(X, restart or hindsight, lengths=None)
            outlier_proba = query.output("row_outlier_proba")
        return cls(
            values=values,
            proba=proba,
            labels=labels,
            outlier_proba=outlier_proba,
            index=index_of(X),
            feature_name=feature_name,
            name=name if labels is None else None,
            changes=changes_of_estimator(estimator, X, len(values)) if changes else None,
        ).plot(ax)

    @classmethod
    def from_walk_forward(
        cls,
        result: WalkForwardResult,
        X: ArrayLike,
        *,
        feature: int | str = 0,
        labels: ArrayLike | None = None,
        changes: bool = True,
        ax: Axes | None = None,
    ) -> RegimeDisplay:
        """Draw the regimes as they were known at the time.

        Parameters
        ----------
        result : WalkForwardResult
            What :func:`~sklearn_robhmm.model_selection.walk_forward` or ``update`` returned.
            Outliers are ringed if it has ``outlier_proba``.
        X : array-like of shape (n_samples, n_features)
            The rows that it was given. A pandas index gives the dates.
        feature : int or str, default=0
            Name of the column to draw, or its position among the modelled ones. Regimes and
            outliers rest on all columns.
        labels : array-like of shape (n_samples,), default=None
            Shade by these instead of the most probable regime, such as those of
            :func:`~sklearn_robhmm.regimes.hysteresis`.
        changes : bool, default=True
            Mark the changes that were adopted in these rows.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : RegimeDisplay
            The display holds the plotted arrays and their artists.
        """
        columns = result_columns(result, X, "proba", labels=labels)
        _, values, feature_name = columns.select(feature)
        return cls(
            values=values,
            proba=result.proba,
            labels=labels,
            outlier_proba=(
                result._row_outlier_proba()
                if isinstance(result, WalkForwardResult)
                else result.get("outlier_proba")
            ),
            index=index_of(X),
            feature_name=feature_name,
            name="Walk-forward" if labels is None else None,
            changes=changes_of_walk(result) if changes else None,
        ).plot(ax)
