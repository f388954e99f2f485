"""The data sets of SAS, SPSS and Stata, which ReadStat reads in a process of its own."""

import math
import re
from typing import Any

from service.schemas.tables import Format, ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import Cell, Coded, Grid, Unusable, check_size, data_set_rows, tidy
from service.tables.readers.encodings import decode
from service.tables.readers.isolation import read_isolated

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_VARIABLES = re.compile(rb"HEADER RECORD\*{7}NAM(?:ESTR|STV8) HEADER RECORD!{7}(\d{10})")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD")
# An IBM float of all zero bits, read as if it were normalised, is 16⁻⁶⁵ = 5.4e-79.
_FALSE_ZERO = 1e-78
_DATE = Unusable("a date or time", "Choose another column.")
# The display formats of dates and times in SAS, SPSS and Stata.
_DATE_FORMAT = re.compile(
    r"(?:[AEJS]?DATE|WEEKDATE|WORDDATE|D?TIME|(?:MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|MONYY|DATETIME|YMDHMS|HHMM|TOD"
    r"|(?:DATE|MDY|TIME)AMPM|(?:[BE]|IS)8601[A-Z]{2})[0-9.]*|%-?(?:t[cCdwmqh]|d).*"
)
# SAS's own formats for numbers and text. Any other was made by PROC FORMAT, and its labels are in a catalog.
_SAS_FORMAT = re.compile(
    r"\$?(?:|[DEFZ]|BEST[DX]?|(?:COMMA|DOLLAR|EURO)X?|PERCENTN?|NUMX|NEGPAREN|NL(?:NUM|PCT|MNY|BEST)[A-Z]?|PVALUE|ODDSR"
    r"|FRACT|ROMAN|WORD[FS]|FLOAT|CHAR|UPCASE|VARYING|QUOTE|ASCII)[0-9.]*",
    re.I,
)
_NAMES = {"xpt": "SAS transport file", "sas7bdat": ".sas7bdat data set", "sav": "SPSS file", "dta": "Stata file"}


def read_statistical(kind: Format, file: bytes, options: ImportOptions) -> Grid:
    return _grid(kind, _read(kind, file, options), options)


def read_transport(file: bytes, options: ImportOptions) -> Grid:
    """Versions 5 and 8. They record no count of rows, so ReadStat alone would not notice a file cut short."""
    if len(_MEMBER.findall(file)) > 1:
        raise UnreadableTableError("The transport file holds several data sets. Write the one to be read by itself.")
    variables = _VARIABLES.search(file)
    observations = _OBSERVATIONS.search(file)
    if len(file) % _RECORD or not variables or not observations or not int(variables[1]):
        raise UnreadableTableError(_damaged("xpt"))
    check_size(columns=int(variables[1]))
    found = _read("xpt", file, options)
    # Only blanks may follow the last whole observation.
    end = observations.start() + _RECORD + found["rows"] * found["row_bytes"]
    if len(found["columns"]) != int(variables[1]) or file[end:].strip(b" \0"):
        raise UnreadableTableError(_damaged("xpt"))
    return _grid("xpt", found, options)


def _damaged(kind: Format) -> str:
    return f"The {_NAMES[kind]} is damaged or cut short. Write it again and transfer it as binary, or export it as CSV."


def _read(kind: Format, file: bytes, options: ImportOptions) -> Any:
    # A transport file does not record its encoding.
    text = "undecoded" if options.encoding or kind == "xpt" else "decoded"
    return read_isolated("readstat", file, kind, text, damaged=_damaged(kind))


def _grid(kind: Format, found: Any, options: ImportOptions) -> Grid:
    grid = Grid(kind, encoding=found["encoding"], weights=found["weights"])
    columns = found["columns"]
    if kind in ("xpt", "sas7bdat"):
        grid.user_formats = {
            place: tidy(name)
            for place, column in enumerate(columns)
            if (name := column["format"]) and not _SAS_FORMAT.fullmatch(name) and not _DATE_FORMAT.fullmatch(name)
        }
    texts = {
        text: text
        for column in columns
        for text in (column["name"], *column["values"], *(label for _, label in column["labels"]))
        if isinstance(text, str)
    }
    if grid.encoding is None:
        texts = dict(zip(texts, _decoded([text.encode("latin-1") for text in texts], options, grid), strict=True))
    texts = {stored: tidy(text) for stored, text in texts.items()}
    cells = [_cells(column, texts) for column in columns]
    grid.rows = data_set_rows([texts[column["name"]] for column in columns], zip(*cells, strict=True))
    return grid


def _decoded(texts: list[bytes], options: ImportOptions, grid: Grid) -> list[str]:
    # In Windows-1252, `Café` looks like UTF-8 cut short. So a cut is believed only beside whole characters.
    has_utf8 = any(not text.decode(errors="ignore").isascii() for text in texts)
    return decode(texts, options.encoding, grid, may_be_cut=has_utf8)


def _cells(column: Any, texts: dict[str, str]) -> list[Cell]:
    is_date = _DATE_FORMAT.fullmatch(column["format"] or "")
    labels = {code: texts[label] for code, label in column["labels"]}

    def cell(value: str | float | None) -> Cell:
        if isinstance(value, str):
            return Coded(labels[value], texts[value]) if labels.get(value) else texts[value]
        if value is None or math.isnan(value):
            return ""
        if is_date:
            return _DATE
        number = 0.0 if abs(value) < _FALSE_ZERO else float(value)
        return Coded(labels[number], number) if labels.get(number) else number

    return list(map(cell, column["values"]))
