"""What to say of a column that does not hold numbers, in the terms of the user's own library."""

import re
from typing import Any

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ]*\d,\d+\s*%?\s*")
_GROUPED = re.compile(r"\s*[-+]?\d{1,3}(,\d{3})+\.\d+\s*")
_DATE = re.compile(
    r"\s*(\d{4}-\d\d(-\d\d)?|\d{1,4}[./-]\w{1,3}[./-]\d{2,4})([T ]\d[\d:.+\-Z ]*)?\s*"
)
_SEPARATOR = "read it with the right one (sep= in pandas, separator= in polars)"

NO_COLUMNS = (
    "X has no columns. If it comes from a file, the separator may be wrong, so that whole lines "
    f"went into the index: {_SEPARATOR}."
)


def dates_message(label: Any, table: Any) -> str:
    return f"Column {label!r} of X holds dates or times. {_set_aside(label, table)}"


def text_message(label: Any, text: list[str], table: Any) -> str:
    example = next((value for value in text if not _parses(value)), text[0])
    found = f"Column {label!r} of X holds text (strings), such as {example!r}."
    separator = next((s for s in ";\t|," if s in str(label) and s in example), None)
    if separator and table.shape[1] == 1:
        return f"{found} The file's separator seems to be {separator!r}: {_SEPARATOR}."
    grouped = next((value for value in text if _GROUPED.fullmatch(value)), None)
    if grouped:
        return (
            f"Column {label!r} of X holds numbers as text, such as {grouped!r}. Remove the commas "
            "that group the digits" + " with thousands=','" * (_library(table) == "pandas") + "."
        )
    comma = next((value for value in text if _DECIMAL_COMMA.fullmatch(value)), None)
    if comma:
        remedy = (
            "decimal_comma=True; if it groups digits, remove it"
            if _library(table) == "polars"
            else "decimal=','; if it groups digits, with thousands=','"
        )
        return (
            f"Column {label!r} of X holds numbers as text, such as {comma!r}. If the comma is a "
            f"decimal comma, read the file with {remedy}."
        )
    if _DATE.fullmatch(example):
        return f"{found} They look like dates. {_set_aside(label, table)}"
    return (
        f"{found} Drop it, convert it to numbers with NaN where a value is missing, or name it "
        "as sequence_id if it tells sequences apart."
    )


def _set_aside(label: Any, table: Any) -> str:
    remedies = {
        "pandas": "Move it to the index (set_index) or drop it",
        "polars": f"Leave it out with X.drop({label!r})",
        "pyarrow": f"Leave it out with X.drop_columns([{label!r}])",
    }
    return f"{remedies.get(_library(table), 'Drop it')}; the rows only need to be in time order."


def _library(table: Any) -> str:
    return "pandas" if hasattr(table, "iloc") else type(table).__module__.partition(".")[0]


def _parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
