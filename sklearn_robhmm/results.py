"""The classes that ``forecast`` and ``summary`` return, and the entries of ``changes_``."""

import html
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from ._model.derived import variances
from ._model.records import Array
from ._model.text_tables import PrintsAsText, cell, import_pandas, shown, text_table

__all__ = ["Change", "Forecast", "Summary"]

# Pickles hold the names of `Change`, `Forecast`, `Line` and `Summary` and of their attributes,
# private ones included, so none of those may be renamed.

_Table = list[list[str]]
_STATISTIC_FORMATS = {"rows": ",.0f", "parameters": ",.0f", "outlier share": ".2%"}
_NOTE_WIDTH = 72


class Change(NamedTuple):
    """A lasting change in the rows, which a model has adopted.

    Rows are numbered from 0 through the whole stream, including those that were passed to
    ``update`` with ``learn=False``.

    Attributes
    ----------
    start : int
        The first row of the change.
    adopted : int
        The first row that the changed model answered for.
    states : tuple of int
        The states whose meaning changed.
    """

    start: int
    adopted: int
    states: tuple[int, ...]


class Forecast(PrintsAsText, Bunch):
    """What ``forecast`` returns: a Bunch of arrays with one entry per step. It prints as a table.

    Attributes
    ----------
    proba, mean, covariance, quantiles, expected_shortfall : ndarray
        See :meth:`~sklearn_robhmm.RobustElliottHMM.forecast`.
    levels : ndarray of shape (n_quantiles,) or None
        The quantiles' levels. This and the next are attributes only, and not keys.
    cumulative : bool
        Whether the arrays describe the sum of the rows up to each step.
    """

    proba: Array
    mean: Array
    covariance: Array
    # These may be None, which a caller who passed quantiles should not have to rule out.
    quantiles: Array | Any
    expected_shortfall: Array | Any
    levels: Array | Any
    cumulative: bool

    def __init__(
        self, names: Any = None, levels: Any = None, cumulative: bool = False, **arrays: Any
    ) -> None:
        super().__init__(**arrays)
        self.__dict__.update(_names=names, levels=levels, cumulative=cumulative)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._names, self.levels, self.cumulative
        return type(self), arguments, None, None, iter(self.items())

    def to_frame(self) -> Any:
        """Lay the forecast out as a pandas frame.

        Returns
        -------
        frame : pandas.DataFrame
            It has a row for each step, counted from 1, and columns such as ``proba_0``,
            ``mean_x0``, ``scale_x0``, ``quantile_0.01_x0`` and ``shortfall_0.01_x0``. The
            covariance appears as standard deviations only.
        """
        pd = import_pandas()
        figures, proba = self._figures(), self["proba"]
        names = [f"proba_{i}" for i in range(proba.shape[1])]
        for heading in figures:
            names += [f"{heading.replace(' ', '_')}_{name}" for name in self._features()]
        steps = pd.RangeIndex(1, len(proba) + 1, name="step")
        return pd.DataFrame(np.hstack([proba, *figures.values()]), steps, names)

    def __repr__(self) -> str:
        figures, names, proba = self._figures(), self._features(), self["proba"]
        n_lines, lines = len(proba) * len(names), []
        for step, a in (divmod(line, len(names)) for line in shown(n_lines)):
            likeliest = f"{proba[step].argmax()} ({proba[step].max():.0%})"
            cells = (cell(array[step, a]) for array in figures.values())
            lines.append([str(step + 1), likeliest, names[a], *cells])
        title = "the sum of the rows up to each step" if self.cumulative else "each step's row"
        table = text_table(["step", "state", "feature", *figures], lines, n_lines)
        return f"Forecast of {title}\n{table}"

    def _features(self) -> list[str]:
        return list(self._names or (f"x{a}" for a in range(self["mean"].shape[1])))

    def _figures(self) -> dict[str, Array]:
        """Return the arrays that are shown, each (horizon, d), by their headings."""
        figures = {"mean": self["mean"], "scale": np.sqrt(variances(self["covariance"]))}
        if self.levels is None:
            return figures
        for heading, name in (("quantile", "quantiles"), ("shortfall", "expected_shortfall")):
            for j, level in enumerate(self.levels):
                figures[f"{heading} {level:.12g}"] = self[name][:, j]
        return figures


class Line(NamedTuple):
    """One parameter of a summary, with its value in every regime."""

    feature: str  # empty for what concerns the whole regime
    parameter: str
    estimates: Array  # (n,), or (n, n) for transitions
    errors: Array | None  # 0 if held fixed, NaN if unknown


class _Tables(NamedTuple):
    statistics: _Table
    parameters: _Table
    transitions: _Table


class Summary:
    """What ``summary`` returns. Print it, or leave it as the last line of a notebook's cell.

    Attributes
    ----------
    statistics : dict
        The observed rows, the free parameters, the log-likelihood, AIC, BIC and, for the robust
        estimator, the mean outlier probability of the rows.
    notes : list of str
        What the errors are, why any are missing, and the latest changes.
    state_proba : ndarray of shape (n_components,) or None
        The model's ``state_proba_``, of which the largest is shown as the current regime. It is
        None in a summary that was pickled before version 0.5.
    changes : list of Change
        The model's ``changes_``.
    """

    def __init__(
        self,
        title: str,
        statistics: dict[str, float],
        lines: list[Line],
        transitions: list[Line],
        notes: list[str],
        state_proba: Array | None = None,
        last_row: str | None = None,
        changes: Sequence[Change] = (),
    ) -> None:
        self.statistics = {name: float(value) for name, value in statistics.items()}
        self.notes = notes
        self._title, self._lines, self._transitions = title, lines, transitions
        self.state_proba, self._last_row, self.changes = state_proba, last_row, list(changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"state_proba": None, "_last_row": None, "changes": []} | state)
        # Version 0.2 saved the transition matrix alone, and not in a list.
        if isinstance(state["_transitions"], Line):
            self._transitions = [state["_transitions"]]

    def to_frame(self) -> Any:
        """Lay the regimes' figures out as a pandas frame, unrounded.

        Returns
        -------
        frame : pandas.DataFrame
            It has the columns ``estimate`` and ``std_error``, and is indexed by regime, feature and
            parameter. The feature is empty for what concerns a whole regime, such as ``"to regime
            1"``. A transition regressor's slope on that transition is ``"to regime 1, <name>"``.
            The frame's ``attrs`` hold `statistics`.
        """
        pd = import_pandas()
        regimes, lines = range(len(self._transitions[0].estimates)), list(self._lines)
        for regressor, _, matrix, errors in self._transitions:
            assert errors is not None
            suffix = f", {regressor}" if regressor else ""
            lines += [
                Line("", f"to regime {j}{suffix}", matrix[:, j], errors[:, j]) for j in regimes
            ]
        records = [
            (i, feature, parameter, estimates[i], np.nan if errors is None else errors[i])
            for i in regimes
            for feature, parameter, estimates, errors in lines
        ]
        keys = ["regime", "feature", "parameter"]
        frame = pd.DataFrame(records, columns=[*keys, "estimate", "std_error"]).set_index(keys)
        frame.attrs.update(self.statistics)
        return frame

    def _tables(self) -> _Tables:
        """Format the cells. The last two tables have a heading, and two columns for each regime.

        The transitions of a single regime say nothing, so their table is then empty.
        """
        statistics = [
            [
                name,
                format(value, _STATISTIC_FORMATS.get(name, ",.2f" if abs(value) < 1e12 else ".6g")),
            ]
            for name, value in self.statistics.items()
        ]
        if self._last_row is not None:
            statistics.append(["last row", _printable(self._last_row)])
        regimes = range(len(self._transitions[0].estimates))
        if self.state_proba is not None and len(regimes) > 1:
            current = f"{self.state_proba.argmax()} ({self.state_proba.max():.0%})"
            statistics.append(["current regime", current])
        if self.changes:
            statistics.append(["changes", str(len(self.changes))])
        parameters = [["", *(cell for i in regimes for cell in (f"regime {i}", ""))]]
        first = self._lines[0].parameter  # with which each feature begins; its name may repeat
        for feature, parameter, estimates, line_errors in self._lines:
            if feature and parameter == first:
                parameters.append([_printable(feature), *[""] * (2 * len(regimes))])
            label = f"  {_printable(parameter)}" if feature else _printable(parameter)
            parameters.append([label, *_cells(estimates, line_errors)])
        chain = [["transitions", *(cell for j in regimes for cell in (f"to {j}", ""))]]
        for regressor, parameter, matrix, errors in self._transitions:
            assert errors is not None
            if regressor:
                chain.append(
                    [f"{parameter} on {_printable(regressor)}", *[""] * (2 * len(regimes))]
                )
            chain += [[f"  from {i}", *_cells(matrix[i], errors[i])] for i in regimes]
        return _Tables(statistics, parameters, chain if len(regimes) > 1 else [])

    def __repr__(self) -> str:
        tables = self._tables()
        body = _align(tables.parameters + tables.transitions)
        figures = _align(tables.statistics)
        width = max(map(len, [self._title, *figures, *body]))
        thick, thin = "=" * width, "-" * width
        notes = [textwrap.fill(note, max(width, _NOTE_WIDTH)) for note in self.notes]
        if tables.transitions:
            body.insert(len(tables.parameters), thin)
        return "\n".join([self._title, thick, *figures, thin, *body, thick, *notes])

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{_escape(self._title)}</strong></p>"]
        for number, table in enumerate(filter(None, self._tables())):
            rows = (_html_row(row, number > 0 and k == 0) for k, row in enumerate(table))
            parts.append(f"<table>{''.join(rows)}</table>")
        parts += [f"<p>{_escape(note)}</p>" for note in self.notes]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _cells(estimates: Array, errors: Array | None) -> Iterator[str]:
    """Yield each estimate and then its error as text. Estimates without errors are shares."""
    for k, value in enumerate(estimates):
        if errors is None:
            yield from (f"{value:.1%}", "")
        elif 0 < errors[k] < math.inf:
            yield from _rounded(value, errors[k])
        else:
            yield from (
                f"{value:.4g}" if abs(value) < 10 else f"{value:.7g}",
                "(fixed)" if errors[k] == 0 else "",
            )


def _rounded(value: float, error: float) -> tuple[str, str]:
    """Format a value and its error, both to the error's second significant digit."""
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    if -7 <= last <= 3:
        return f"{value:,.{max(-last, 0)}f}", f"({error:,.{max(-last, 0)}f})"
    first = int(f"{value:e}".partition("e")[2])
    return f"{value:.{min(max(first - last, 1), 15)}e}", f"({error:.1e})"


def _align(table: _Table) -> list[str]:
    """Lay out a label and then pairs of an estimate, flush right, and its error, flush left."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        line = row[0].ljust(widths[0])
        for k in range(1, len(row)):
            line += row[k].rjust(widths[k] + 3) if k % 2 else " " + row[k].ljust(widths[k])
        lines.append(line.rstrip())
    return lines


def _printable(name: str) -> str:
    """Replace control characters by their escape sequences."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def _escape(text: str) -> str:
    """Escape text for HTML, and keep MathJax from reading it as a formula.

    Where MathJax ignores the classes that turn it off, it still matches no delimiters across
    elements.
    """
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def _html_row(row: list[str], heading: bool) -> str:
    cells = []
    for k, text in enumerate(row):
        tag = "th" if heading or k == 0 else "td"
        style = f"text-align: {'right' if k % 2 else 'left'}; white-space: pre"
        cells.append(f'<{tag} style="{style}">{_escape(text)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"
