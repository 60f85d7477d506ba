"""The warnings that this package gives."""

__all__ = ["RegimeWarning", "SeriesWarning"]


class RegimeWarning(UserWarning):
    """The model is valid, but the data do not support all of its states or columns."""


class SeriesWarning(UserWarning):
    """The input looks like a mistake: price levels, or rows that are out of time order."""
