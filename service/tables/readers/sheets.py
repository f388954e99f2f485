"""What workbooks of both formats share: building a sheet's rows, and choosing the sheet."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from service.schemas.tables import Format
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, one_of, quoted
from service.tables.grid import Cell, Grid, Merged, Rows, Unusable, check_size, text_of, tidy
from service.tables.numbers import looks_numeric
from service.tables.readers.number_formats import shown
from service.warnings.catalogue import Code

UNCALCULATED = Unusable("a formula with no saved result", "Open the workbook in Excel, recalculate it and save it.")
DATE = Unusable("a date or time", "Excel may have made it from a number. Format the cell as a number, and retype it.")


class _SheetRow(NamedTuple):
    number: int
    cells: list[Cell]  # a list, since a merge fills some in


class CellCount:
    """The limit on cells holds for all the sheets together."""

    def __init__(self) -> None:
        self._cells = 0

    def add(self, *, row: int = 0, columns: int, cells: int) -> None:
        self._cells += cells
        check_size(rows=row, columns=columns, cells=self._cells)


class Sheet:
    def __init__(self, count: CellCount) -> None:
        self._count = count
        self._rows: list[_SheetRow] = []
        self._hidden: set[int] = set()
        self._is_scaled = False
        self.hidden_columns: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._rows)

    def number(self, value: float, number_format: str) -> Cell:
        """What the sheet shows, as its CSV would hold it: 0.25 shown as 25%, or 10 shown as 10 mg."""
        power, unit = shown(value, number_format)
        if not math.isfinite(value) or not (power or unit):
            return float(value)
        self._is_scaled |= power < 0
        value = float(Decimal(repr(value)).scaleb(power))
        if unit == "%":
            return f"{value:.14e}%"
        return f"{value:.16e} {unit}" if unit else value

    def add(self, number: int, cells: dict[int, Cell], *, hidden: bool) -> None:
        if width := max((place + 1 for place, cell in cells.items() if cell != ""), default=0):
            self._count.add(row=number, columns=width, cells=width)
            self._rows.append(_SheetRow(number, [cells.get(place, "") for place in range(width)]))
            if hidden:
                self._hidden.add(number)

    def merge(self, *, column: int, top: int, bottom: int) -> None:
        rows = self._rows
        first = bisect_left(rows, top, key=lambda row: row.number)
        if first == len(rows) or rows[first].number != top or column >= len(rows[first].cells):
            return
        if (value := rows[first].cells[column]) == "":
            return
        for _, cells in rows[first + 1 : bisect_right(rows, bottom, key=lambda row: row.number)]:
            padding = max(column + 1 - len(cells), 0)
            self._count.add(columns=column, cells=1 + padding)
            cells.extend([""] * padding)
            cells[column] = Merged(text_of(value), value)

    def sort(self) -> None:
        self._rows.sort(key=lambda row: row.number)

    def holds_data(self) -> bool:
        """A row of two numbers, or two rows with a number beside another cell. A sheet of notes has neither."""
        numbers = 0
        for _, cells in self._rows:
            if sum(cell != "" for cell in cells) > 1:
                numbers += sum(cell is UNCALCULATED or looks_numeric(cell) for cell in cells)
            if numbers > 1:
                return True
        return False

    def grid(self, kind: Format, title: str, titles: list[str]) -> Grid:
        rows = Rows([number for number, _ in self._rows], [cells for _, cells in self._rows])
        grid = Grid(kind, rows, sheet=title, sheets_unused=[t for t in titles if t != title], hidden=self._hidden)
        grid.hidden_columns = self.hidden_columns
        if self._is_scaled:
            grid.warn(
                Code.VALUES_SCALED,
                "Some cells have a number format that shows them in thousands or millions, and were read as shown. "
                "To read the stored numbers, format them as General.",
            )
        return grid


def choose_sheet(kind: Format, sheets: Sequence[tuple[str, Callable[[], Sheet]]], name: str | None) -> Grid:
    """`sheets` has each title with what reads that sheet, so that a named sheet is the only one read."""
    titles = [title for title, _ in sheets]
    if name is not None:
        for title, read in sheets:
            if tidy(title).casefold() == tidy(name).casefold():
                return read().grid(kind, title, titles)
        raise UnreadableTableError(f"No sheet is {quoted(name)}. Set `sheet` to {listed(titles)}.")
    filled = {title: sheet for title, read in sheets if (sheet := read())}
    with_data = [title for title, sheet in filled.items() if sheet.holds_data()] or list(filled)
    if len(with_data) > 1:
        raise AmbiguousTableError(
            f"Several sheets hold data: {listed(with_data)}. Choose one with `sheet`.",
            one_of("Which sheet holds the data?", "sheet", with_data),
        )
    if not with_data:
        raise UnreadableTableError("Every sheet of the workbook is empty. Send the one with the data.")
    grid = filled.pop(with_data[0]).grid(kind, with_data[0], titles)
    if filled:
        grid.warn(Code.SHEETS_IGNORED, f"No table of numbers is in {listed(filled)}. To read one, give `sheet`.")
    return grid
