"""What every format is read into: numbered rows of cells."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, count
from operator import itemgetter
from typing import NamedTuple

from service.errors import LimitExceededError
from service.schemas.outputs import ResultWarning
from service.schemas.tables import Format
from service.warnings.catalogue import Code

MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
MOST_CELLS = 10_000_000
MOST_UNPACKED_BYTES = 32 * 2**20

MISSING = frozenset({"", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "-", "--"})

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(ord("！"), ord("～") + 1)}
_TYPOGRAPHY = str.maketrans("−–—‐‑’", "-----'", "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a") | _FULL_WIDTH
_HAS_TYPOGRAPHY = re.compile(f"[{''.join(map(chr, _TYPOGRAPHY))}]")


class Unusable(NamedTuple):
    """A cell that must not pass for a number or for an empty cell."""

    what: str
    cure: str


class Merged(NamedTuple):
    """A cell covered by the one above it. It shares that cell's dose or stage, but is no further response."""

    text: str
    value: "Cell"


class Coded(NamedTuple):
    """A code with a value label, as in SPSS and Stata. The dose is the label, and a response is the code."""

    label: str
    code: float | str


Cell = str | float | Unusable | Merged | Coded


class Row(NamedTuple):
    number: int
    cells: Sequence[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Rows:
    """Rows that are asked about a column at a time. A loop over 200,000 `Row`s would take longer than the fit."""

    def __init__(self, numbers: list[int], cells: list[Sequence[Cell]]) -> None:
        self.numbers = numbers
        self.cells = cells
        self._columns: dict[int, list[Cell]] = {}
        self._distinct: dict[int, list[Cell]] = {}
        self._words: dict[int, list[Cell]] = {}

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        return cls([row.number for row in rows], [row.cells for row in rows])

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Row]:
        return map(Row, self.numbers, self.cells)

    def __getitem__(self, index: int) -> Row:
        return Row(self.numbers[index], self.cells[index])

    @cached_property
    def widths(self) -> set[int]:
        return set(map(len, self.cells))

    @cached_property
    def filled(self) -> set[int]:
        """The places of the columns that hold something."""
        least = min(self.widths, default=0)
        places = {place for place in range(least) if any(cell != "" for cell in map(itemgetter(place), self.cells))}
        if len(self.widths) > 1:
            places |= {place for cells in self.cells for place in range(least, len(cells)) if cells[place] != ""}
        return places

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(self.numbers[start:stop], self.cells[start:stop])

    def without(self, indices: Collection[int]) -> "Rows":
        if not indices:
            return self
        kept = [True] * len(self)
        for index in indices:
            kept[index] = False
        return Rows(list(compress(self.numbers, kept)), list(compress(self.cells, kept)))

    def column(self, place: int) -> list[Cell]:
        if place not in self._columns:
            try:
                self._columns[place] = list(map(itemgetter(place), self.cells))
            except IndexError:
                self._columns[place] = [cells[place] if place < len(cells) else "" for cells in self.cells]
        return self._columns[place]

    def distinct(self, place: int) -> list[Cell]:
        """In the order of their first rows."""
        if place not in self._distinct:
            self._distinct[place] = list(dict.fromkeys(self.column(place)))
        return self._distinct[place]

    def words(self, place: int) -> list[Cell]:
        """The distinct cells that do not end in a digit, which are few even among responses or ids."""
        if place not in self._words:
            cells = self._distinct.get(place) or self.column(place)
            found = [
                cell
                for cell in cells
                if (not cell[-1:].isdigit() if isinstance(cell, str) else not isinstance(cell, float))
            ]
            self._words[place] = list(dict.fromkeys(found))
        return self._words[place]

    def where(self, place: int, cells: Iterable[Cell]) -> list[int]:
        """The indices of the rows that have one of these cells."""
        wanted = set(cells)
        return list(compress(count(), map(wanted.__contains__, self.column(place)))) if wanted else []


@dataclass
class Grid:
    """The rows that are not empty, and how they were got. A data set's names are its row 0."""

    format: Format
    rows: Rows = field(default_factory=lambda: Rows([], []))
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    sheets_unused: list[str] = field(default_factory=list)
    hidden: Collection[int] = ()  # the numbers of a sheet's hidden rows
    hidden_columns: Collection[int] = ()  # the places of its hidden columns
    user_formats: dict[int, str] = field(default_factory=dict)  # by place, the SAS formats whose labels are elsewhere
    weights: int | None = None  # the place of the column by which SPSS weights the cases
    quotes_first_cell: bool = False  # whether the last row starts in quotes but has a bare cell, as R writes it
    warnings: list[ResultWarning] = field(default_factory=list)

    def warn(self, code: Code, message: str) -> None:
        self.warnings.append(code(message))


def data_set_rows(names: Iterable[str], records: Iterable[Sequence[Cell]]) -> Rows:
    cells: list[Sequence[Cell]] = [[tidy(name) for name in names], *records]
    return Rows(list(range(len(cells))), cells)


def tidy(text: str) -> str:
    """Plain spaces, signs and digits. Superscripts stay, or 10² would become 102."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY) if _HAS_TYPOGRAPHY.search(text) else text
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    return " ".join(text.split())


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, Coded):
        return cell.label
    return cell.text if isinstance(cell, Merged) else cell.what


def key_of(cell: Cell) -> str:
    """What cells are compared by: `12` is `12.0`, and case does not matter."""
    text = text_of(cell).casefold()
    if text.endswith("0") and re.fullmatch(r"-?[0-9]+\.[0-9]+", text):
        return text.rstrip("0").rstrip(".")
    return text


def is_among(cell: Cell, keys: Collection[str]) -> bool:
    """A labelled cell answers to its label and to its code."""
    return key_of(cell) in keys or (isinstance(cell, Coded) and key_of(cell.code) in keys)


def check_size(*, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or cells > MOST_CELLS:
        raise LimitExceededError(
            "",
            f"The limit is {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells a file. "
            "Send only the rows and columns to be analysed.",
        )


def check_unpacked(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise LimitExceededError(
            "", f"The limit is {MOST_UNPACKED_BYTES >> 20} MB for what a file unpacks to. Save the table as CSV."
        )
