"""Each arm's responders and size, from counts, fractions or percentages. Whatever is given twice must agree."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from service.schemas.tables import ImportOptions
from service.tables.binary.candidates import holds_shares, says_percent
from service.tables.binary.cells import Tally, fits_percent, is_date, tally_of
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question, quoted
from service.tables.grid import Cell, Grid, Rows, text_of
from service.tables.headers import COUNT_ROLES, counts_responders, words_of
from service.tables.numbers import Numbers, Quantity
from service.tables.profiles import Profiles
from service.tables.table import Table
from service.tables.values import cells_of
from service.warnings.catalogue import Code

# Under `Responders/non-responders` or `Yes/No`, 12/28 is 12 of 40.
_AGAINST_THE_REST = re.compile(r"/ ?(?:no?n?[-_ ]?resp|not? resp|no\b(?!\.| of)|fail|nr\b)|\by ?/ ?n\b", re.I)
_BARE_PERCENT = ("", "percent", "percentage", "pct", "rate", "response")
_PERCENTAGE = re.compile(r"([0-9]{1,3}(?:[.,][0-9]{1,10})?) ?%?")


class Count(NamedTuple):
    """The patients that one row stands for, and the responders among them."""

    n: int
    responders: int


class Column:
    """One role's cells in the rows in use."""

    def __init__(self, grid: Grid, table: Table, rows: Rows, role: str, options: ImportOptions) -> None:
        self.cells = cells_of(table, rows, role)
        self._rows = table.row_numbers(rows, role)
        self.header = table.name(table.places[role])
        self._numbers = Numbers(self.header, self.cells, decimal=options.decimal, delimiter=grid.delimiter)

    def place(self, index: int) -> str:
        return self._numbers.place(self._rows[index])

    def holding(self, index: int) -> str:
        return f"{self.place(index)} holds {quoted(text_of(self.cells[index]))}"

    def quantity(self, index: int) -> Quantity:
        if is_date(self.cells[index]):
            raise UnreadableTableError(
                f"{self.place(index)} holds a date. "
                "Excel makes one of a fraction such as 12/40, and the counts cannot be told from it. "
                "Retype them in two columns, `responders` and `n`, or in cells formatted as text."
            )
        return self._numbers.read(self.cells[index], self._rows[index])

    def whole(self, index: int) -> int:
        value, unit = self.quantity(index)
        if value < 0 or not value.is_integer() or unit:
            raise UnreadableTableError(
                f"{self.holding(index)}, which is no count of patients. Give a whole number. "
                "If the column holds percentages or proportions of responders, say so in its header. "
                "For means, give `endpoint=normal`."
            )
        return int(value)

    def tally(self, index: int) -> Tally:
        tally = tally_of(self.cells[index]) or Tally(self.whole(index))
        if tally.size is not None and _AGAINST_THE_REST.search(self.header):
            return tally._replace(size=tally.part + tally.size)
        return tally


def read_counts(grid: Grid, table: Table, rows: Rows, options: ImportOptions) -> list[Count]:
    """The size and the responders of each row."""
    columns = {role: Column(grid, table, rows, role, options) for role in ("n", *COUNT_ROLES) if role in table.places}
    counted = columns[table.outcome]
    indices = range(len(rows))
    sizes = list(map(columns["n"].whole, indices)) if "n" in columns else []
    if holds_shares(Table(table.header, table.headers, Profiles(rows)), table.places[table.outcome]):
        tallies = _from_shares(grid, counted, sizes)
    else:
        tallies = list(map(counted.tally, indices))
    counts = []
    for index, tally in enumerate(tallies):
        size = sizes[index] if sizes else None
        if "responders" in columns and "non_responders" in columns:
            non_responders = columns["non_responders"].tally(index).part
            size = _total(counted, index, total=tally.part + non_responders, size=size)
        size = _checked_size(counted, index, tally, size)
        responders = tally.part if "responders" in columns else size - tally.part
        counts.append(Count(n=size, responders=responders))
    _check_percentages(grid, table, rows, counts)
    return counts


def _check_percentages(grid: Grid, table: Table, rows: Rows, counts: list[Count]) -> None:
    """An unread column of the responders' percentages shows whether n is what they are out of."""
    for place in table.free():
        header = table.headers[place]
        if says_percent(header) and (counts_responders(header) or words_of(header) in _BARE_PERCENT):
            written = (_PERCENTAGE.fullmatch(text_of(cell)) for cell in rows.column(place))
            pairs = zip(written, counts, strict=True)
            percents = [(match[1].replace(",", "."), count) for match, count in pairs if match]
            if not all(fits_percent(count.responders, count.n, percent) for percent, count in percents):
                grid.warn(
                    Code.MEASURE_UNCERTAIN,
                    f"{quoted(header)} does not agree with the counts that were read. Check `responders` and `n`.",
                )


def _total(counted: Column, index: int, *, total: int, size: int | None) -> int:
    if size is not None and size < total:
        raise UnreadableTableError(
            f"{counted.place(index)} and the non-responders come to {total:,}, but n is only {size:,}. "
            "Correct one, or give `n=none` or `non_responders=none`."
        )
    if size is not None and size > total:
        raise AmbiguousTableError(
            f"{counted.place(index)} and the non-responders come to {total:,}, but n is {size:,}. "
            "To leave the other patients out, give `n=none`. "
            "To count them as non-responders, give `non_responders=none`.",
            question(
                "What of the patients who are neither responders nor non-responders?",
                [choice("Leave them out", n="none"), choice("They are non-responders", non_responders="none")],
            ),
        )
    return total


def _checked_size(counted: Column, index: int, tally: Tally, size: int | None) -> int:
    if size is not None and tally.size not in (None, size):
        raise UnreadableTableError(f"{counted.holding(index)}, but n is {size:,}. Correct one, or leave `n` out.")
    size = tally.size or size
    if not size:
        raise UnreadableTableError(
            f"{counted.holding(index)}, out of no patients. Give the arm's size, or drop the row with `filter`."
        )
    if tally.part > size:
        raise UnreadableTableError(
            f"{counted.place(index)} counts {tally.part:,} of only {size:,} patients. "
            "Count each patient at most once, or name the right columns with `responders` and `n`. "
            "If the column holds percentages, put `%` in its header."
        )
    if tally.percent and not fits_percent(tally.part, size, tally.percent):
        raise UnreadableTableError(
            f"{counted.holding(index)}, but {tally.part:,} of {size:,} is {tally.part / size:.1%}. "
            "Correct the cell, or name the number of patients that it is out of with `n`. "
            "If it is a mean with its spread, give `endpoint=normal`."
        )
    return size


def _from_shares(grid: Grid, counted: Column, sizes: list[int]) -> list[Tally]:
    """A share gives a count only if just one count rounds to it."""
    if not sizes:
        raise UnreadableTableError(f"{quoted(counted.header)} holds percentages. Name the arms' sizes with `n`.")
    shares = [counted.quantity(index) for index in range(len(sizes))]
    is_percent = says_percent(counted.header) or any(unit == "%" or value > 1 for value, unit in shares)
    whole = 100 if is_percent else 1
    # A spreadsheet drops the zero of 30.0, so the column's longest number gives the precision of all.
    decimals = max(_decimals(cell, share.value) for cell, share in zip(counted.cells, shares, strict=True))
    slack = 0.5 * 10.0**-decimals + 1e-9
    tallies = []
    for index, (share, size) in enumerate(zip(shares, sizes, strict=True)):
        least = max(math.ceil((share.value - slack) * size / whole), 0)
        most = min(math.floor((share.value + slack) * size / whole), size)
        if least != most:
            sign = "%" if is_percent else ""
            which = f"any count from {least:,} to {most:,}" if least < most else "no count"
            raise UnreadableTableError(
                f"{counted.place(index)} holds {share.value:g}{sign}, which {which} of {size:,} patients would give. "
                "Add a column of the counts, headed `responders`, and check n."
            )
        tallies.append(Tally(least))
    grid.warn(
        Code.COUNTS_DERIVED,
        f"{quoted(counted.header)} was read as {'percentages' if is_percent else 'proportions'} of n, "
        "and turned into counts. "
        "Check that they are observed shares of just those patients, and not a model's estimates.",
    )
    return tallies


def _decimals(cell: Cell, value: float) -> int:
    if isinstance(cell, str) and (written := re.fullmatch(r"[0-9]*[.,]([0-9]{1,12}) ?%?", cell)):
        return len(written[1])
    return max(-int(Decimal(f"{value:.12g}").as_tuple().exponent), 0)
