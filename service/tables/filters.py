"""The `filter` parameter."""

from collections import defaultdict
from collections.abc import Iterable

from service.schemas.problems import Choice
from service.tables.errors import UnreadableTableError, choice, listed, quoted
from service.tables.grid import Rows, is_among, key_of, text_of, tidy
from service.tables.table import Table


class Filters:
    def __init__(self, table: Table, entries: list[str]) -> None:
        self.kept: dict[int, set[str]] = defaultdict(set)
        self.dropped: dict[int, set[str]] = defaultdict(set)
        for entry in entries:
            name, equals, value = entry.partition("=")
            if not equals:
                raise UnreadableTableError(f"`filter` holds {quoted(entry)}. Write `COLUMN=value` or `COLUMN!=value`.")
            place = table.find(name.removesuffix("!"), "filter")
            key = key_of(tidy(value))
            if not any(is_among(cell, {key}) for cell in table.rows.distinct(place)):
                found = listed(dict.fromkeys(map(text_of, table.rows.distinct(place))))
                raise UnreadableTableError(f"No row matches {quoted(value)} in `filter`. The column holds {found}.")
            if name.endswith("!"):
                self.dropped[place].add(key)
            else:
                self.kept[place].add(key)

    def failing(self, rows: Rows) -> set[int]:
        """The indices of the rows to leave out."""
        indices: set[int] = set()
        for place, keys in self.kept.items():
            others = [cell for cell in rows.distinct(place) if not is_among(cell, keys)]
            indices.update(rows.where(place, others))
        for place, keys in self.dropped.items():
            unwanted = [cell for cell in rows.distinct(place) if is_among(cell, keys)]
            indices.update(rows.where(place, unwanted))
        return indices


def keeping(label: str, table: Table, place: int, values: Iterable[str]) -> Choice:
    return choice(label, filter=(f"{table.reference(place)}={value}" for value in values))


def dropping(label: str, table: Table, place: int, values: Iterable[str]) -> Choice:
    return choice(label, filter=(f"{table.reference(place)}!={value}" for value in values))


def values_of(rows: Rows, place: int) -> list[str]:
    """A column's values as `filter` tells them apart, with the empty one if there is one."""
    return list({key_of(cell): text_of(cell) for cell in rows.distinct(place)}.values())
