"""The pickle format: a version number, and the stream as dictionaries of plain arrays.

Every released format must keep opening. To change a field of the records in `records.py`, raise
`FORMAT_VERSION`, upgrade older dictionaries in `unpack`, and add a fixture to the tests.
"""

from typing import Any

import numpy as np

from .records import State, Stream, Warmup

FORMAT_VERSION = 1


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    packed = {**attributes, "format_version": FORMAT_VERSION}
    if "_stream" in packed:
        packed["_stream"] = _as_dict(packed["_stream"])
    return packed


def unpack(packed: dict[str, Any]) -> dict[str, Any]:
    attributes = dict(packed)
    version = attributes.pop("format_version", None)
    if not isinstance(version, int):
        raise ValueError("This file has no format version, so it is not a saved model.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that this release reads. Upgrade sklearn_robhmm to open it."
        )
    if "_stream" in attributes:
        fields = _owned(attributes["_stream"])
        for name, record in (("state", State), ("warmup", Warmup)):
            if fields[name] is not None:
                fields[name] = record(**_owned(fields[name]))
        attributes["_stream"] = Stream(**fields)
    return attributes


def _as_dict(record: Stream | State | Warmup) -> dict[str, Any]:
    return {
        name: _as_dict(value) if isinstance(value, State | Warmup) else value
        for name, value in record._asdict().items()
    }


def _owned(fields: dict[str, Any]) -> dict[str, Any]:
    """Copies in native byte order, so that nothing depends on a file that was memory-mapped."""
    return {
        name: np.array(value, value.dtype.newbyteorder("="), order="C")
        if isinstance(value, np.ndarray)
        else value
        for name, value in fields.items()
    }
