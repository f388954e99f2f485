"""Excel 97-2003 workbooks."""

from functools import partial
from typing import Any

from service.schemas.tables import ImportOptions
from service.tables.grid import Cell, Grid, tidy
from service.tables.readers.isolation import read_isolated
from service.tables.readers.sheets import DATE, UNCALCULATED, CellCount, Sheet, choose_sheet

_DAMAGED = "The file is a damaged .xls workbook, or a workbook with a password. Save it with no password, or as CSV."


def read_xls(file: bytes, options: ImportOptions) -> Grid:
    count = CellCount()
    sheets = [(each["title"], partial(_sheet, each, count)) for each in read_isolated("xls", file, damaged=_DAMAGED)]
    return choose_sheet("xls", sheets, options.sheet)


def _sheet(found: Any, count: CellCount) -> Sheet:
    sheet = Sheet(count)
    hidden = set(found["hidden"])
    uncalculated = set(map(tuple, found["uncalculated"]))
    sheet.hidden_columns.update(found["hidden_columns"])
    for number, values in enumerate(found["rows"], 1):
        cells = {
            place: UNCALCULATED if (number, place) in uncalculated else _cell(sheet, value)
            for place, value in enumerate(values)
        }
        sheet.add(number, cells, hidden=number in hidden)
    for column, top, bottom in found["merged"]:
        sheet.merge(column=column, top=top, bottom=bottom)
    return sheet


def _cell(sheet: Sheet, value: Any) -> Cell:
    if value is None:
        return DATE
    return tidy(value) if isinstance(value, str) else sheet.number(*value)
