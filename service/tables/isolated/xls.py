"""Excel 97-2003 workbooks through xlrd, which follows the file's chains of sectors and can loop on a damaged one."""

import io
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import xlrd

from service.tables.isolated import Size

# The types of records, and what a FORMULA record holds.
_FORMULA = 0x0006
_END_OF_SHEET = 0x000A
_START_OF_SHEET = 0x0809
_EMPTY_TEXT = b"\x03\x00\x00\x00\x00\x00\xff\xff"
_ZERO = bytes(8)
_CALCULATE_ON_OPENING = 0b11


class _Formula(NamedTuple):
    row: int
    column: int
    has_result: bool


def read(file: bytes, limits: dict[str, int]) -> tuple[Size, object]:
    # `on_demand` keeps the workbook's records, in which the formulas are looked for.
    book = xlrd.open_workbook(
        file_contents=file, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    formulas = [list(_formulas(book, index)) for index in range(book.nsheets)]
    # Excel also saves an empty text or 0 where that is the result. But then other formulas have theirs.
    is_calculated = any(formula.has_result for each in formulas for formula in each)
    sheets = [
        {
            "title": sheet.name,
            "rows": [[_cell(book, cell) for cell in sheet.row(index)] for index in range(sheet.nrows)],
            "hidden": [index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden or not row.height],
            "hidden_columns": [
                place for place, column in sheet.colinfo_map.items() if column.hidden or not column.width
            ],
            "uncalculated": [] if is_calculated else [(formula.row + 1, formula.column) for formula in sheet_formulas],
            "merged": [(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells],
        }
        for sheet, sheet_formulas in zip(book.sheets(), formulas, strict=True)
    ]
    rows = [sheet.row_values(index) for sheet in book.sheets() for index in range(sheet.nrows)]
    size = Size(
        rows=max(sheet.nrows for sheet in book.sheets()),
        columns=max(map(len, rows), default=0),
        cells=sum(map(len, rows)),
        bytes=sum(len(value) for row in rows for value in row if isinstance(value, str)),
    )
    return size, sheets


def _formulas(book: Any, sheet: int) -> Iterator[_Formula]:
    """xlrd gives only a formula's result. A library that cannot calculate saves an empty text or 0 in its place."""
    offset = book._sh_abs_posn[sheet]
    depth = 0  # a chart is a sheet within the sheet
    while offset + 4 <= len(book.mem):
        kind, length = struct.unpack_from("<HH", book.mem, offset)
        if kind == _START_OF_SHEET:
            depth += 1
        elif kind == _END_OF_SHEET:
            depth -= 1
        elif kind == _FORMULA:
            row, column, _, result, flags = struct.unpack_from("<HHH8sH", book.mem, offset + 4)
            is_placeholder = result == _EMPTY_TEXT or (result == _ZERO and flags & _CALCULATE_ON_OPENING)
            yield _Formula(row, column, has_result=not is_placeholder)
        if depth <= 0:
            return
        offset += 4 + length


def _cell(book: Any, cell: Any) -> str | tuple[float, str] | None:
    """Text, a number with its format, or None for a date."""
    match cell.ctype:
        case xlrd.XL_CELL_NUMBER:
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return cell.value, (shown and shown.format_str) or ""
        case xlrd.XL_CELL_DATE:
            return None
        case xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
    return str(cell.value)
