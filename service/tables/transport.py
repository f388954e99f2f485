"""SAS transport files, versions 5 and 8, through ReadStat."""

import io
import math
import re
from typing import Any

import pyreadstat

from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import MOST_CELLS, MOST_ROWS, Cell, Grid, Row, Unusable, check_size, tidy

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_VARIABLES = re.compile(rb"HEADER RECORD\*{7}NAM(?:ESTR|STV8) HEADER RECORD!{7}(\d{10})")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD")
# An IBM float of all zero bits, read as if it were normalised, is 16⁻⁶⁵ = 5.4e-79.
_FALSE_ZERO = 1e-78
_DATE = Unusable("a date or time", "Choose another column.")
_DAMAGED = "The SAS transport file is damaged or cut short. Write it again, and transfer it as binary."


def read_transport(file: bytes, options: ImportOptions) -> Grid:
    if len(_MEMBER.findall(file)) > 1:
        raise UnreadableTableError("The transport file holds several data sets. Write the one to be read by itself.")
    variables, observations = _VARIABLES.search(file), _OBSERVATIONS.search(file)
    if len(file) % _RECORD or not variables or not observations or not int(variables[1]):
        raise UnreadableTableError(_DAMAGED)
    width = int(variables[1])
    check_size(0, width, 0)
    columns, lengths, encoding = _read(file, options.encoding, min(MOST_ROWS, MOST_CELLS // width) + 1)
    count = max(map(len, columns.values()), default=0)
    check_size(count, width, count * width)
    # Only blanks may follow the last whole observation.
    if len(columns) != width or file[observations.start() + _RECORD + count * lengths :].strip(b" \0"):
        raise UnreadableTableError(_DAMAGED)
    rows = [Row(0, [tidy(str(name)) for name in columns])]
    for number, values in enumerate(zip(*columns.values(), strict=False), 1):
        rows.append(Row(number, [_cell(value) for value in values]))
    return Grid("xpt", rows, encoding=encoding)


def _read(file: bytes, given: str | None, most_rows: int) -> tuple[dict[str, Any], int, str]:
    """The columns, an observation's length in bytes, and the encoding, which the format does not record."""
    for encoding in [given] if given else ["utf-8", "windows-1252"]:
        try:
            columns, about = pyreadstat.read_xport(
                io.BytesIO(file), encoding=encoding, row_limit=most_rows, output_format="dict"
            )
        except Exception:  # the reader's own errors share no root with those of decoding and of dates
            continue
        return dict(columns), sum(about.variable_storage_width.values()), encoding
    raise UnreadableTableError(f"{_DAMAGED} If its text is not UTF-8 or Windows-1252, give `encoding`.")


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, str):
        return tidy(value)
    if not isinstance(value, int | float):
        return _DATE
    if math.isnan(value):
        return ""
    return 0.0 if abs(value) < _FALSE_ZERO else float(value)
