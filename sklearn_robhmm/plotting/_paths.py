"""The parameters of a model as it learns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.alignment import check_aligned
from .._input.tables import index_of
from ..model_selection import WalkForwardResult, walk_forward
from ._canvas import add_legend, get_axes, set_time_axis, set_ylabel, state_colors
from ._changes import changes_of_walk, mark_changes
from ._inputs import check_shape, estimator_columns, result_columns, time_axis
from ._view import set_view

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from .. import ElliottHMM, RobustElliottHMM
    from ..results import Change


class ParameterPathDisplay:
    """Three panels over time: each state's mean, its scale, and its probability of staying.

    Build it with :meth:`from_estimator` or :meth:`from_walk_forward`. The first estimates rest
    on a handful of rows, so the first 5% of each path may run out of view. Scales that differ
    more than thirtyfold get a logarithmic axis.

    Parameters
    ----------
    means : array-like of shape (n_samples, n_components)
        One feature's mean in each state when each row arrived; NaN before there was one.
    scales : array-like of shape (n_samples, n_components)
        Its standard deviation.
    transmat : array-like of shape (n_samples, n_components, n_components)
        The transition matrices, of which the diagonal is drawn.
    index : array-like of shape (n_samples,), default=None
        Dates, periods or numbers in ascending order. Anything else gives row numbers.
    feature_name : str, default=None
        Added to the labels of the y axes.
    changes : list of Change, default=None
        Changes to mark, with their rows counted from the first that is drawn.

    Attributes
    ----------
    lines_ : ndarray of matplotlib.lines.Line2D of shape (3, n_components)
        Each panel's line for each state.
    changes_ : list of 3 lists of matplotlib.collections.LineCollection
        Each panel's marks of the changes, as in :class:`RegimeDisplay`.
    ax_ : ndarray of matplotlib.axes.Axes of shape (3,)
        The panels.
    figure_ : matplotlib.figure.Figure
        Their figure.

    See Also
    --------
    RegimeDisplay : The regimes that these parameters give.

    Examples
    --------
    >>> from sklearn_robhmm import RobustElliottHMM
    >>> from sklearn_robhmm.datasets import make_regimes
    >>> from sklearn_robhmm.plotting import ParameterPathDisplay
    >>> X, _ = make_regimes(2000, random_state=0)
    >>> display = ParameterPathDisplay.from_estimator(RobustElliottHMM(), X)
    """

    def __init__(
        self,
        *,
        means: ArrayLike,
        scales: ArrayLike,
        transmat: ArrayLike,
        index: Any = None,
        feature_name: str | None = None,
        changes: Sequence[Change] | None = None,
    ) -> None:
        self.means = means
        self.scales = scales
        self.transmat = transmat
        self.index = index
        self.feature_name = feature_name
        self.changes = changes

    def plot(self, ax: Sequence[Axes] | np.ndarray | None = None) -> ParameterPathDisplay:
        """Draw the stored arrays.

        Parameters
        ----------
        ax : sequence of 3 matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : ParameterPathDisplay
            The display returns itself.
        """
        means = check_shape(self.means, "means", n_samples=None, n_components=None)
        n_rows, n = means.shape
        scales = check_shape(self.scales, "scales", n_samples=n_rows, n_components=n)
        transmat = check_shape(self.transmat, "transmat", n_samples=n_rows, source=n, target=n)
        check_aligned(means=self.means, scales=self.scales, index=self.index)
        times, time_label = time_axis(self.index, n_rows)
        self.ax_ = get_axes(ax, 3)
        self.figure_ = self.ax_[0].figure

        suffix = f" of {self.feature_name}" if self.feature_name else ""
        panels = {
            f"Mean{suffix}": means,
            f"Scale{suffix}": scales,
            "Probability of staying": transmat.diagonal(axis1=1, axis2=2),
        }
        self.lines_ = np.empty((3, n), dtype=object)
        for panel, lines, (label, paths) in zip(self.ax_, self.lines_, panels.items(), strict=True):
            known = paths[np.isfinite(paths).all(axis=1)]
            if len(known):
                settled = known[len(known) // 20 :]
                low, high = settled.min(), settled.max()
                if paths is scales and 0 < 30 * low < high:
                    panel.set(yscale="log", ylim=(low / 1.5, high * 1.5))
                else:
                    set_view(panel, low, high)
            for i, color in enumerate(state_colors(n)):
                (lines[i],) = panel.plot(
                    times, paths[:, i], drawstyle="steps-post", color=color, label=f"State {i}"
                )
            set_ylabel(panel, label)
        self.changes_ = [mark_changes(panel, times, self.changes or ()) for panel in self.ax_]
        set_time_axis(self.ax_, times, time_label)
        add_legend(self.ax_[0], [*self.lines_[0], *self.changes_[0]])
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: ElliottHMM | RobustElliottHMM,
        X: ArrayLike,
        *,
        feature: int | str = 0,
        changes: bool = True,
        ax: Sequence[Axes] | np.ndarray | None = None,
    ) -> ParameterPathDisplay:
        """Run :func:`~sklearn_robhmm.model_selection.walk_forward` and draw its parameters.

        Parameters
        ----------
        estimator : ElliottHMM or RobustElliottHMM
            It need not be fitted: a clone learns from the first row.
        X : array-like of shape (n_samples, n_features)
            Rows in time order. A pandas index gives the dates.
        feature : int or str, default=0
            Name of the column to draw, or its position among the modelled ones.
        changes : bool, default=True
            Mark the changes that were adopted in these rows.
        ax : sequence of 3 matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : ParameterPathDisplay
            The display holds the plotted arrays and their artists.
        """
        position = estimator_columns(estimator, X).select(feature).position
        result = walk_forward(estimator, X)
        return cls.from_walk_forward(result, X, feature=position, changes=changes, ax=ax)

    @classmethod
    def from_walk_forward(
        cls,
        result: WalkForwardResult,
        X: ArrayLike,
        *,
        feature: int | str = 0,
        changes: bool = True,
        ax: Sequence[Axes] | np.ndarray | None = None,
    ) -> ParameterPathDisplay:
        """Draw the parameters of a finished run.

        Parameters
        ----------
        result : WalkForwardResult
            What :func:`~sklearn_robhmm.model_selection.walk_forward` or ``update`` returned.
        X : array-like of shape (n_samples, n_features)
            The rows that it was given, for their dates and column names.
        feature : int or str, default=0
            Name of the column to draw, or its position among the modelled ones.
        changes : bool, default=True
            Mark the changes that were adopted in these rows.
        ax : sequence of 3 matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        display : ParameterPathDisplay
            The display holds the plotted arrays and their artists.
        """
        columns = result_columns(result, X, "means", "covariances", "transmat")
        position, _, feature_name = columns.select(feature)
        return cls(
            means=result.means[:, :, position],
            scales=result.scales[:, :, position],
            transmat=result.transmat,
            index=index_of(X),
            feature_name=feature_name,
            changes=changes_of_walk(result) if changes else None,
        ).plot(ax)
