"""CSV and its kin: the delimiter and the rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice
from typing import NamedTuple

from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError
from service.tables.grid import Grid, Row, Rows, check_size, text_of, tidy
from service.tables.header_row import ROWS_SEARCHED, header_scores
from service.tables.readers.encodings import decode_file
from service.tables.readers.listing import read_listing

_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
_DELIMITERS = "\t;,| "
_SAMPLE = 200_000
_BATCH = 100
_ROWS_BELOW = 20
_NUMBER = r"[-+(]?[0-9]*[.,]?[0-9]+[^,;]*"


def read_delimited(file: bytes, options: ImportOptions) -> Grid:
    grid = Grid("text")
    text = decode_file(file, options.encoding, grid)
    if "\0" in text:
        raise UnreadableTableError("The file is not text, a workbook or a known kind of data set. Save it as CSV.")
    if listing := read_listing(text):
        grid.rows = listing
        return grid
    declared = _DECLARED.match(text)
    grid.delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(text, each, options))
    last_line = "".join(text[-_SAMPLE:].rstrip().splitlines()[-1:])
    last = re.sub(r'"[^"]*"', '"', last_line)  # each quoted cell becomes one quotation mark
    grid.quotes_first_cell = last.startswith('"') and re.search(r'[^\s",;|]', last) is not None
    numbers: list[int] = []
    rows: list[Sequence[str]] = []
    cells = 0
    try:
        for lines, batch in _batches(text, grid.delimiter, check_quotes=True):
            widths = list(map(len, batch))
            cells += sum(widths)
            check_size(rows=lines[-1], columns=max(widths), cells=cells)
            is_filled = list(map(any, batch))
            numbers += compress(lines, is_filled)
            rows += compress(batch, is_filled)
    except csv.Error:
        raise UnreadableTableError("A cell is far too long. Look for a quotation mark that is not closed.") from None
    grid.rows = Rows(numbers, list(rows))
    return grid


class _Fit(NamedTuple):
    """The greatest fit decides the delimiter."""

    header_score: int  # -1 rules the delimiter out
    rows_as_wide: int


def _fit(text: str, delimiter: str, options: ImportOptions) -> _Fit:
    """How good a header this delimiter finds, and how many rows are as wide. Spaces are the last resort."""
    sample = text[:_SAMPLE]
    parsed = (Row(*pair) for lines, batch in _batches(sample, delimiter) for pair in zip(lines, batch, strict=True))
    try:
        rows = list(islice((row for row in parsed if any(row.cells)), ROWS_SEARCHED))
    except csv.Error:
        return _Fit(header_score=-1, rows_as_wide=0)
    if not rows:
        return _Fit(header_score=0, rows_as_wide=0)
    scores = header_scores(rows, options)
    score = max(scores)
    index = scores.index(score)
    header = rows[index]
    below = rows[index + 1 : index + 1 + _ROWS_BELOW]
    # A semicolon in a patient's comment divides that row alone.
    if index and not any(
        len(row.cells) > 1 and any(re.fullmatch(_NUMBER, text_of(cell)) for cell in row.cells) for row in below
    ):
        score = 0
    alike = sum(len(row.cells) == len(header.cells) > 1 for row in rows)
    if delimiter == " ":
        # With spaces an empty cell leaves no trace, so every row must be full. R's rows have a name more.
        extra = {len(row.cells) - len(rows[0].cells) for row in rows[1:]}
        is_table = len(header.cells) > 1 and extra in ({0}, {1})
        if not is_table or re.search("[\t;,|]", re.sub(r'"[^"\n]*"|(?<=[0-9]),(?=[0-9])', "", sample)):
            return _Fit(header_score=-1, rows_as_wide=alike)
    return _Fit(header_score=score, rows_as_wide=alike)


def _batches(
    text: str, delimiter: str, *, check_quotes: bool = False
) -> Iterator[tuple[Sequence[int], list[tuple[str, ...]]]]:
    """Tidy rows with their line numbers, a batch at a time, so that a clean batch costs no work for each cell."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    first = 1
    # Tuples, since the garbage collector stops following those that hold only text.
    while batch := list(map(tuple, islice(reader, _BATCH))):
        lines: Sequence[int] = range(first, reader.line_num + 1)
        if len(lines) != len(batch):
            lines = []
            for cells in batch:
                lines.append(first)
                if check_quotes:
                    _check_quotes(cells, delimiter, first)
                first += 1 + sum(cell.count("\n") for cell in cells)
        first = reader.line_num + 1
        joined = "\0".join(chain.from_iterable(batch))
        if tidy(joined) != joined or " \0" in joined or "\0 " in joined or '="' in joined:
            batch = [tuple(_unwrapped(tidy(cell)) for cell in cells) for cells in batch]
        yield lines, batch


def _unwrapped(cell: str) -> str:
    """Exports write `="010"` to keep Excel from changing a value."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _check_quotes(cells: Sequence[str], delimiter: str, number: int) -> None:
    """A stray quotation mark swallows the patients after it."""
    for line in (line for cell in cells for line in cell.split("\n")[1:]):
        if line.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"\d", line):
            raise UnreadableTableError(
                f"A quotation mark in row {number:,} encloses what looks like further rows. Close it, or remove it."
            )
