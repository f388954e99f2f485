"""The rows in use, and how each unread column falls among their doses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from service.schemas.tables import ImportOptions
from service.tables.binary.cells import is_date
from service.tables.filters import Filters
from service.tables.grid import MOST_CELLS, Grid, key_of, text_of
from service.tables.headers import suggests, words_of
from service.tables.measures import is_baseline
from service.tables.selection import Selection
from service.tables.table import Table

Codes = NDArray[np.int64]

_MOST_COLUMNS = 1000
_MOST_VISITS = 100
_SEXES = {"m", "f", "male", "female", "man", "woman", "w"}
_RAW_VISITS = ("visit", "visitnum", "visitdy")


@dataclass(frozen=True)
class Crossing:
    """The combinations of two columns' values that occur, ordered by the first, and how many rows each has."""

    first: Codes
    second: Codes
    counts: Codes

    @classmethod
    def of(cls, first: Codes, second: Codes) -> "Crossing":
        levels = int(second.max()) + 1
        pairs, counts = np.unique(first * levels + second, return_counts=True)
        return cls(first=pairs // levels, second=pairs % levels, counts=counts)


class Evidence:
    def __init__(
        self, grid: Grid, table: Table, selection: Selection, filters: Filters, options: ImportOptions
    ) -> None:
        self.grid = grid
        self.table = table
        self.filters = filters
        self.options = options
        self.records = selection.records
        self.rows = selection.rows
        # However wide or ragged the table is, the work stays within what the limit on cells allows.
        most = min(MOST_CELLS // len(self.records), _MOST_COLUMNS)
        self.unread = [place for place in table.free() if place in self.records.filled][:most]
        self.reported: set[int] = set()  # the columns that a warning has named already
        self._codes: dict[int, Codes] = {}

    def named(self, *names: str) -> list[int]:
        return [place for place in self.unread if words_of(self.table.headers[place]) in names]

    @cached_property
    def raw_visits(self) -> list[int]:
        """ADaM's `AVISIT` outranks `VISIT`: a record that was carried forward keeps the visit at which it was made."""
        return self.named(*_RAW_VISITS) if self.named("avisit", "avisitn") else []

    @cached_property
    def unsettled(self) -> list[int]:
        """The unread columns, bar those whose values the sender has chosen."""
        return [place for place in self.unread if place not in self.filters.kept and place not in self.raw_visits]

    def is_harmless(self, place: int) -> bool:
        """A patient's own trait, such as sex or site, or the number of a replicate."""
        if suggests(self.table.headers[place], "covariate", "replicate"):
            return True
        keys = set(map(key_of, self.table[place].cells))
        return bool(keys) and (keys <= _SEXES or all(suggests(key, "replicate") for key in keys))

    @cached_property
    def has_one_row_a_patient(self) -> bool:
        """Whether every row has its own id, and no other column that is headed as an id repeats."""
        if (subject := self.table.places.get("subject")) is None:
            return False
        ids = [place for place in self.unread if suggests(self.table.headers[place], "id")]
        if any(self.repeats(place) and not self.is_harmless(place) for place in ids):
            return False
        return len(set(self.records.distinct(subject)) - {""}) == len(self.records)

    def may_be_visits(self, place: int) -> bool:
        """Whether a column that is headed as a time could hold visits to choose among.

        With one row a patient it only tells when each was seen, unless some were seen before treatment. A date or
        another outcome has about as many values as there are rows, where visits are the same at every dose.
        """
        cells = self.rows.distinct(place)
        if self.has_one_row_a_patient:
            return any(is_baseline(text_of(cell)) for cell in cells[:_MOST_VISITS])
        if self.table.roles[place] in ("mean", "sd", "se", "response") or any(map(is_date, self.table[place].cells)):
            return False
        return bool(len(cells) < 2 * np.bincount(self.arms).max())

    def codes(self, place: int) -> Codes:
        """Each row's value as a number from 0, in the order of first appearance."""
        if place not in self._codes:
            keys: dict[str, int] = {}
            code_of = {cell: keys.setdefault(key_of(cell), len(keys)) for cell in self.rows.distinct(place)}
            codes = map(code_of.__getitem__, self.rows.column(place))
            self._codes[place] = np.fromiter(codes, dtype=np.int64, count=len(self.rows))
        return self._codes[place]

    @cached_property
    def arms(self) -> Codes:
        """Each row's dose within its stage."""
        doses = self.codes(self.table.places["dose"])
        if "stage" not in self.table.places:
            return doses
        pairs = self.codes(self.table.places["stage"]) * len(doses) + doses
        return np.searchsorted(np.unique(pairs), pairs)

    def divides_an_arm(self, place: int) -> bool:
        return bool(len(Crossing.of(self.arms, self.codes(place)).counts) > self.arms.max() + 1)

    def repeats(self, place: int) -> bool:
        """Whether the column has several values, and fewer than rows."""
        return 1 < len(self.rows.distinct(place)) < len(self.rows)
