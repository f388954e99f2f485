"""What kind of cells each column holds, judged from a sample of its rows."""

from collections.abc import Iterable
from functools import cached_property

from service.tables.grid import MISSING, Cell, Rows, key_of
from service.tables.numbers import looks_numeric, rough_value, split_pair

_SAMPLED = 100


class Profile:
    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells  # the sample's filled cells

    @cached_property
    def values(self) -> list[float]:
        known = {cell: rough_value(cell) for cell in set(self.cells)}
        return [value for cell in self.cells if (value := known[cell]) is not None]

    @cached_property
    def holds_numbers(self) -> bool:
        known = {cell: looks_numeric(cell) for cell in set(self.cells)}
        return _mostly(map(known.__getitem__, self.cells))

    @cached_property
    def holds_pairs(self) -> bool:
        """Cells such as `2.5 (5.8)`."""
        return _mostly(split_pair(cell) is not None for cell in self.cells)

    @cached_property
    def holds_counts(self) -> bool:
        return self.holds_numbers and all(value >= 1 and value.is_integer() for value in self.values)

    @cached_property
    def counts_rows(self) -> bool:
        """1, 2, 3 and so on, as a row's number does."""
        first = self.values[: _SAMPLED // 2]
        return len(first) > 1 and first == list(range(1, len(first) + 1))


class Profiles:
    """Each is worked out once, however often the table's roles change."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        # The first rows, and as many from all over the rest. The odd step keeps out of time with a pair of visits.
        first = range(min(_SAMPLED, len(rows)))
        odd_step = (len(rows) // _SAMPLED) | 1
        rest = range(_SAMPLED, len(rows), odd_step)
        self._sample = Rows.of([rows[index] for index in (*first, *rest)])
        self._known: dict[int, Profile] = {}

    def of(self, place: int, header: str) -> Profile:
        if place not in self._known:
            cells = self._sample.column(place)
            # The header may come again among the rows. One that is a bare number may as well be a value.
            unfilled = MISSING if looks_numeric(header) else MISSING | {key_of(header)}
            filled = {cell for cell in set(cells) if key_of(cell) not in unfilled}
            self._known[place] = Profile([cell for cell in cells if cell in filled])
        return self._known[place]


def _mostly(answers: Iterable[bool]) -> bool:
    votes = list(answers)
    return any(votes) and 2 * sum(votes) >= len(votes)
