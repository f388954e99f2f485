"""Excel workbooks, through openpyxl.

Its row parser is used directly. The public read-only rows trust a sheet's declared size, and tell nothing of hidden
rows, merged cells or formulas that were never calculated.
"""

import io
import re
import warnings
from functools import partial
from typing import Any

from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from service.errors import MidcourseError
from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import Cell, Grid, check_unpacked, tidy
from service.tables.readers.package import open_package
from service.tables.readers.sheets import DATE, UNCALCULATED, CellCount, Sheet, choose_sheet

# openpyxl's warnings quote cells, and warnings are logged.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


def read_xlsx(file: bytes, options: ImportOptions) -> Grid:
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
        package = open_package(file)
        # Libraries that cannot calculate save 0 as a formula's result, and ask Excel to calculate on opening.
        self._is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', package.workbook))
        self._book: Any = load_workbook(io.BytesIO(package.file), read_only=True, data_only=True, keep_links=False)
        self._count, self._bytes = CellCount(), 0

    def grid(self, name: str | None) -> Grid:
        return choose_sheet("xlsx", [(each.title, partial(self._sheet, each)) for each in self._book.worksheets], name)

    def _sheet(self, stored: Any) -> Sheet:
        # Several sheets can point at one part of the archive, so count what is really parsed.
        self._bytes += self._book._archive.getinfo(stored._worksheet_path).file_size
        check_unpacked(self._bytes)
        sheet = Sheet(self._count)
        with stored._get_source() as source:
            parser: Any = _Parser(source, stored._shared_strings, data_only=True, date_formats=self._book._date_formats)
            for number, found in parser.parse():
                height = parser.row_dimensions.pop(str(number), {})
                cells = {each["column"] - 1: self._cell(sheet, stored, each) for each in found}
                sheet.add(number, cells, hidden=height.get("hidden") in ("1", "true") or height.get("ht") == "0")
        sheet.sort()
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
            sheet.merge(merged.min_col - 1, merged.min_row, merged.max_row)
        return sheet

    def _cell(self, sheet: Sheet, stored: Any, found: dict[str, Any]) -> Cell:
        value = found["value"]
        if found["has_formula"] and ((value is None and not found["is_text"]) or (self._is_stale and value == 0)):
            return UNCALCULATED
        if value is None:
            return ""
        if isinstance(value, str | bool):
            return tidy(str(value))
        if not isinstance(value, int | float):
            return DATE
        if not found["style_id"]:
            return float(value)
        return sheet.number(value, ReadOnlyCell(stored, 1, 1, value, style_id=found["style_id"]).number_format or "")
