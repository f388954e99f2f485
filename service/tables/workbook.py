"""Excel workbooks, through openpyxl.

Its row parser is used directly. The public read-only rows trust a sheet's declared size, and tell nothing of hidden
rows, merged cells or formulas that were never calculated.
"""

import io
import math
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from typing import Any

from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from service.errors import LimitExceededError, MidcourseError
from service.schemas.tables import ImportOptions
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, quoted
from service.tables.grid import Cell, Grid, Merged, Row, Unusable, check_size, text_of, tidy
from service.tables.numbers import looks_numeric
from service.warnings.catalogue import Code

MOST_UNPACKED_BYTES = 32 * 2**20

_UNCALCULATED = Unusable("a formula with no saved result", "Open the workbook in Excel, recalculate it and save it.")
_DATE = Unusable("a date or time", "Excel may have made it from a number. Format the cell as a number, and retype it.")
_SHOWN_UNIT = re.compile(r'[#0.,]+[\\ ]*"\s*([^\W\d][^"]*)"')

# openpyxl's warnings quote cells, and warnings are logged.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


def read_workbook(file: bytes, options: ImportOptions) -> Grid:
    try:
        return _Workbook(file).grid(options.sheet)
    except MidcourseError:
        raise
    except Exception:  # a damaged archive or sheet fails in zipfile, zlib, the XML parser or openpyxl, in many ways
        raise UnreadableTableError(
            "The file is a damaged workbook, or a ZIP archive of another kind, such as .ods or .xlsb. "
            "Save it as .xlsx or CSV."
        ) from None


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> Any:
        cell: Any = super().parse_cell(element)
        return cell | {"has_formula": element.find(FORMULA_TAG) is not None, "is_text": element.get("t") == "str"}


class _Workbook:
    def __init__(self, file: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(file)) as archive:
            _check_unpacked(archive)
            # Libraries that cannot calculate save 0 as a formula's result, and ask Excel to calculate on opening.
            self._is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        self._book: Any = load_workbook(io.BytesIO(file), read_only=True, data_only=True, keep_links=False)
        self._cells = self._bytes = 0

    def grid(self, name: str | None) -> Grid:
        sheets = self._book.worksheets
        if name is not None:
            for sheet in sheets:
                if tidy(sheet.title).casefold() == tidy(name).casefold():
                    return Grid("xlsx", self._rows(sheet), sheet=sheet.title)
            raise UnreadableTableError(f"No sheet is {quoted(name)}. Set `sheet` to {listed(s.title for s in sheets)}.")
        filled = {sheet.title: rows for sheet in sheets if (rows := self._rows(sheet))}
        with_data = [title for title, rows in filled.items() if _holds_data(rows)] or list(filled)
        if len(with_data) > 1:
            raise AmbiguousTableError(f"Several sheets hold data: {listed(with_data)}. Choose one with `sheet`.")
        if not with_data:
            raise UnreadableTableError("Every sheet of the workbook is empty. Send the one with the data.")
        grid = Grid("xlsx", filled.pop(with_data[0]), sheet=with_data[0])
        if filled:
            grid.warn(Code.SHEETS_IGNORED, f"No table of numbers is in {listed(filled)}. To read one, give `sheet`.")
        return grid

    def _rows(self, sheet: Any) -> list[Row]:
        # Several sheets can point at one part of the archive, so count what is really parsed.
        self._bytes += self._book._archive.getinfo(sheet._worksheet_path).file_size
        _check_bytes(self._bytes)
        rows: list[Row] = []
        with sheet._get_source() as source:
            parser: Any = _Parser(source, sheet._shared_strings, data_only=True, date_formats=self._book._date_formats)
            for number, found in parser.parse():
                values = {each["column"]: cell for each in found if (cell := self._cell(sheet, each)) != ""}
                height = parser.row_dimensions.pop(str(number), {})
                if values:
                    self._cells += max(values)
                    check_size(number, max(values), self._cells)
                    hidden = height.get("hidden") in ("1", "true") or height.get("ht") == "0"
                    rows.append(Row(number, [values.get(column + 1, "") for column in range(max(values))], hidden))
        rows.sort(key=lambda row: row.number)
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
            self._spread(rows, merged.min_col - 1, merged.min_row, merged.max_row)
        return rows

    def _spread(self, rows: list[Row], column: int, top: int, bottom: int) -> None:
        first = bisect_left(rows, top, key=lambda row: row.number)
        if first == len(rows) or rows[first].number != top or (value := rows[first].at(column)) == "":
            return
        for row in rows[first + 1 : bisect_right(rows, bottom, key=lambda row: row.number)]:
            padding = max(column + 1 - len(row.cells), 0)
            self._cells += 1 + padding
            check_size(0, column, self._cells)
            row.cells.extend([""] * padding)
            row.cells[column] = Merged(text_of(value), value)

    def _cell(self, sheet: Any, found: dict[str, Any]) -> Cell:
        value = found["value"]
        if found["has_formula"] and ((value is None and not found["is_text"]) or (self._is_stale and value == 0)):
            return _UNCALCULATED
        if value is None:
            return ""
        if isinstance(value, str | bool):
            return tidy(str(value))
        if not isinstance(value, int | float):
            return _DATE
        if found["style_id"] and math.isfinite(value):
            # Read what the sheet shows, as its CSV would hold it: 0.25 shown as 25%, or 10 shown as 10 mg.
            shown = ReadOnlyCell(sheet, 1, 1, value, style_id=found["style_id"]).number_format or ""
            if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
                return f"{value * 100:.14e}%"
            if unit := _SHOWN_UNIT.fullmatch(shown):
                return f"{value:.16e} {tidy(unit[1])}"
        return float(value)


def _check_unpacked(archive: zipfile.ZipFile) -> None:
    """Refuse by the declared sizes, then inflate each part in steps, so that a false size fails its checksum here."""
    _check_bytes(sum(part.file_size for part in archive.infolist()))
    for part in archive.infolist():
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile
        # One byte more than declared: a part that really holds it no longer matches its size.
        declared, part.file_size = part.file_size, part.file_size + 1
        with archive.open(part) as content:
            if len(content.read(declared + 1)) != declared:
                raise zipfile.BadZipFile
        part.file_size = declared


def _check_bytes(unpacked: int) -> None:
    if unpacked > MOST_UNPACKED_BYTES:
        raise LimitExceededError(
            "", f"The limit is {MOST_UNPACKED_BYTES >> 20} MB for what a workbook unpacks to. Save the sheet as CSV."
        )


def _holds_data(rows: list[Row]) -> bool:
    """A row of two numbers, or two rows with a number beside another cell. A sheet of notes has neither."""
    numbers = 0
    for row in rows:
        if sum(cell != "" for cell in row.cells) > 1:
            numbers += sum(cell is _UNCALCULATED or looks_numeric(cell) for cell in row.cells)
        if numbers > 1:
            return True
    return False
