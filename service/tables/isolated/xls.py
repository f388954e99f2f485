"""Excel 97-2003 workbooks through xlrd, which follows the file's chains of sectors and can loop on a damaged one."""

import io
from typing import Any

import xlrd

from service.tables.isolated import Size


def read(file: bytes, limits: dict[str, int]) -> tuple[Size, object]:
    book = xlrd.open_workbook(file_contents=file, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    sheets = [
        {
            "title": sheet.name,
            "rows": [[_cell(book, cell) for cell in sheet.row(index)] for index in range(sheet.nrows)],
            "hidden": [index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden or not row.height],
            "merged": [(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells],
        }
        for sheet in book.sheets()
    ]
    rows = [sheet.row_values(index) for sheet in book.sheets() for index in range(sheet.nrows)]
    size = Size(
        rows=max(sheet.nrows for sheet in book.sheets()),
        columns=max(map(len, rows), default=0),
        cells=sum(map(len, rows)),
        bytes=sum(len(value) for row in rows for value in row if isinstance(value, str)),
    )
    return size, sheets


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
