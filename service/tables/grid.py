"""What every format is read into: numbered rows of cells."""

import unicodedata
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from service.errors import LimitExceededError
from service.schemas.outputs import ResultWarning
from service.warnings.catalogue import Code

MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
MOST_CELLS = 10_000_000

_TYPOGRAPHY = str.maketrans("−–—‐‑’", "-----'", "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a")


class Unusable(NamedTuple):
    """A cell that must not pass for a number or for an empty cell."""

    what: str
    cure: str


class Merged(NamedTuple):
    """A cell covered by the one above it. It shares that cell's dose or stage, but is no further response."""

    text: str
    value: "Cell"


Cell = str | float | Unusable | Merged


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    hidden: bool = False

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    """The rows that are not empty, and how they were got."""

    format: Literal["text", "xlsx", "xpt"]
    rows: list[Row]
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    warnings: list[ResultWarning] = field(default_factory=list)

    def warn(self, code: Code, message: str) -> None:
        self.warnings.append(code(message))


def tidy(text: str) -> str:
    """Plain spaces, signs and digits. Superscripts stay, or 10² would become 102."""
    if not text.isascii():
        text = "".join(chr(ord(c) - 0xFEE0) if "！" <= c <= "～" else c for c in text.translate(_TYPOGRAPHY))
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    return " ".join(text.split())


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.15g}" if isinstance(cell, float) else cell[0]


def check_size(rows: int, columns: int, cells: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or cells > MOST_CELLS:
        raise LimitExceededError(
            "",
            f"The limit is {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells a file. "
            "Send only the rows and columns to be analysed.",
        )
