"""Which requests take about as long as each other.

A request's kind is its outline: every field, with the data left out. So a new field needs no mention here.
"""

from collections.abc import Hashable

from pydantic import BaseModel

# Fields whose values are the caller's own, and say nothing of the work.
_WITHOUT_BEARING = frozenset({"title", "label", "seed"})
# A longer list holds data, and its first entry stands for all.
_MOST_ENTRIES_OUTLINED = 32


def kind_of(value: object) -> Hashable:
    """Choices and formulas as they are, counts and lengths to an order of magnitude, and no measurements."""
    match value:
        case None | bool() | str():
            return value
        case int():
            return _magnitude(value)
        case bytes():
            return _magnitude(len(value))
        case BaseModel():
            return tuple(kind_of(field) for name, field in value if name not in _WITHOUT_BEARING)
        case dict():
            return frozenset(value)
        case list() | tuple():
            outlined = value if len(value) <= _MOST_ENTRIES_OUTLINED else value[:1]
            return _magnitude(len(value)), frozenset(map(kind_of, outlined))
    return type(value).__name__


def _magnitude(count: int) -> int:
    """It rises by one as the count grows fourfold."""
    return (count.bit_length() + 1) // 2
