"""CSV and its kin: the encoding, the delimiter and the rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from service.schemas.tables import ImportOptions
from service.tables.errors import AmbiguousTableError, UnreadableTableError, quoted
from service.tables.grid import Grid, Row, check_size, tidy
from service.tables.headers import ROWS_SEARCHED, header_score
from service.warnings.catalogue import Code

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape"}
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
_DELIMITERS = "\t;,| "
_SAMPLE = 200_000


def read_delimited(file: bytes, options: ImportOptions) -> Grid:
    grid = Grid("text", [])
    text = _decode(file, options.encoding, grid).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise UnreadableTableError("The file is not text, an .xlsx workbook or SAS transport. Save it as CSV.")
    declared = _DECLARED.match(text)
    grid.delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(text, each, options))
    cells = 0
    try:
        for row in _rows(text, grid.delimiter, check_quotes=True):
            cells += len(row.cells)
            check_size(row.number, len(row.cells), cells)
            if any(row.cells):
                grid.rows.append(row)
    except csv.Error:
        raise UnreadableTableError("A cell is far too long. Look for a quotation mark that is not closed.") from None
    return grid


def _decode(file: bytes, given: str | None, grid: Grid) -> str:
    known = next((name for mark, name in _MARKS.items() if file.startswith(mark)), given)
    if not known and (start := file[:400]).count(0) > len(start) // 4:
        known = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        grid.encoding = codecs.lookup(known or "utf-8").name
        if grid.encoding in _NOT_CHARACTER_SETS:
            raise LookupError
        return file.decode(grid.encoding)
    except (ValueError, LookupError):
        if known:
            raise UnreadableTableError(
                f"The file is not text in the encoding {quoted(known)}. Correct `encoding`, or save it as UTF-8 CSV."
            ) from None
    grid.encoding = "cp1252"
    grid.warn(
        Code.ENCODING_ASSUMED,
        "The file is not UTF-8, so it was read as Windows-1252. Digits are the same in every Windows code page. "
        "If a header or a unit in `read` looks wrong, give `encoding`.",
    )
    return file.decode("cp1252", errors="replace")


def _fit(text: str, delimiter: str, options: ImportOptions) -> tuple[int, int]:
    """How good a header this delimiter finds, and how many rows are as wide. Spaces are the last resort."""
    try:
        rows = list(islice((row for row in _rows(text[:_SAMPLE], delimiter) if any(row.cells)), ROWS_SEARCHED))
    except csv.Error:
        return -1, 0
    header = max(rows, key=lambda row: header_score(row, options), default=None)
    if header is None:
        return 0, 0
    alike = sum(len(row.cells) == len(header.cells) > 1 for row in rows)
    if delimiter == " ":
        # With spaces an empty cell leaves no trace, so every row must be full.
        is_table = alike == len(rows) > 1 and not re.search("[\t;,|]", text[:_SAMPLE])
        return (header_score(header, options) if is_table else -1), alike
    return header_score(header, options), alike


def _rows(text: str, delimiter: str, *, check_quotes: bool = False) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if check_quotes and reader.line_num > number:
            _check_quotes(cells, delimiter, number)
        yield Row(number, [_unwrapped(tidy(cell)) for cell in cells])
        number = reader.line_num + 1


def _unwrapped(cell: str) -> str:
    """Exports write `="010"` to keep Excel from changing a value."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _check_quotes(cells: list[str], delimiter: str, number: int) -> None:
    """A stray quotation mark swallows the patients after it."""
    for line in (line for cell in cells for line in cell.split("\n")[1:]):
        if line.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"\d", line):
            raise UnreadableTableError(
                f"A quotation mark in row {number:,} encloses what looks like further rows. Close it, or remove it."
            )


def check_widths(header: Row, rows: list[Row], delimiter: str) -> None:
    """An unquoted delimiter, such as a decimal comma, moves every cell after it one column to the right."""
    width = len(header.cells)
    is_even = len({len(row.cells) for row in rows}) == 1
    for row in rows:
        is_long = len(row.cells) > width and (any(row.cells[width:]) or (delimiter == "," and not is_even))
        if is_long or (delimiter == " " and len(row.cells) != width):
            raise AmbiguousTableError(
                f"Row {row.number:,} has {len(row.cells)} cells, but the header has {width}. Put quotation marks "
                "around a value that holds the delimiter, such as a decimal comma, or give `header_row`."
            )
