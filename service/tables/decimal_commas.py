"""Decimal commas in a file whose cells are parted by commas too, so that 1,33 has become two cells."""

import re
from collections.abc import Sequence
from itertools import combinations, islice

from service.schemas.problems import Choice
from service.schemas.tables import ImportOptions
from service.tables.errors import choice
from service.tables.grid import Cell, Grid, Rows, text_of
from service.tables.table import Table

_WHOLE_PART = re.compile(r"[+-]?(?:0|[1-9][0-9]*)")
_FRACTION = re.compile(r"[0-9]+")
_LEADING_ZERO = re.compile(r"0[0-9]+")
_WHOLE_ROLES = ("n", "subject", "stage")
_WIDEST_TRIED = 100
_MOST_ROWS_TRIED = 200
_MOST_WAYS_TRIED = 200
_MOST_WAYS_OFFERED = 6
# With more columns than this, a row that lacks some of their commas has too many readings to try.
_MOST_OPTIONAL = 6


def rejoined_rows(grid: Grid, table: Table, options: ImportOptions) -> Rows:
    """The rows with their numbers whole again, if the sender says that the decimal mark is a comma."""
    rows = table.rows
    width = len(table.header.cells)
    if grid.delimiter != "," or max(rows.widths, default=0) <= width:
        return rows
    if options.decimal_columns:
        places = tuple(sorted({table.find(name, "decimal_columns") for name in options.decimal_columns}))
    elif options.decimal == "comma" and not options.replicates and len(ways := _ways(table, rows)) == 1:
        (places,) = ways
    else:
        return rows
    return Rows(rows.numbers, [_rejoined(cells, width, places) or cells for cells in rows.cells])


def decimal_choices(table: Table, rows: Rows) -> list[Choice]:
    """Each shows what it makes of a row, since `0,1,33` may be dose 0 with 1.33 or dose 0.1 with 33."""
    width = len(table.header.cells)
    longest = max(rows.cells, key=len)
    choices = []
    for places in _ways(table, rows):
        example = _rejoined(longest, width, places) or longest
        shown = ", ".join(f"{table.label(place)} is {text_of(example[place]).replace(',', '.')}" for place in places)
        columns = map(table.reference, places)
        choices.append(choice(f"Decimal commas: {shown}", decimal="comma", decimal_columns=columns))
    return choices


def _ways(table: Table, rows: Rows) -> list[tuple[int, ...]]:
    """The sets of columns whose decimal commas would explain every long row, those furthest right first."""
    if max(rows.widths) > _WIDEST_TRIED:
        return []
    width = len(table.header.cells)
    long = (cells for cells in rows.cells if len(cells) > width)
    with_numbers = (cells for cells in long if any(_FRACTION.fullmatch(text_of(cell)) for cell in cells))
    sample = list(islice(with_numbers, _MOST_ROWS_TRIED))
    if not sample or any(re.fullmatch(r"-?[0-9]*\.[0-9]+", text_of(cell)) for cells in sample for cell in cells):
        return []
    columns = [place for place in reversed(range(width)) if table.roles[place] not in _WHOLE_ROLES]
    sets = islice(combinations(columns, max(map(len, sample)) - width), _MOST_WAYS_TRIED)
    ways = (tuple(sorted(places)) for places in sets)
    explaining = (places for places in ways if all(_is_explained(table, cells, places) for cells in sample))
    return list(islice(explaining, _MOST_WAYS_OFFERED))


def _is_explained(table: Table, cells: Sequence[Cell], places: tuple[int, ...]) -> bool:
    """A dose or a response of `04` is a fraction that was left over."""
    joined = _rejoined(cells, len(table.header.cells), places)
    return joined is not None and not any(
        role in ("dose", "response", "mean", "sd", "se") and _LEADING_ZERO.fullmatch(text_of(cell))
        for role, cell in zip(table.roles, joined, strict=False)
    )


def _rejoined(cells: Sequence[Cell], width: int, places: tuple[int, ...]) -> Sequence[Cell] | None:
    """The row at the header's width, or None unless there is just one way. A whole number has no comma."""
    extra = len(cells) - width
    if extra <= 0:
        return cells
    if extra < len(places) and len(places) > _MOST_OPTIONAL:
        return None
    found = [joined for split in combinations(places, extra) if (joined := _joined_at(cells, split))]
    return found[0] if len(found) == 1 else None


def _joined_at(cells: Sequence[Cell], places: tuple[int, ...]) -> list[Cell] | None:
    joined = list(cells)
    for place in places:
        parts = [text_of(cell) for cell in joined[place : place + 2]]
        if len(parts) < 2 or not (_WHOLE_PART.fullmatch(parts[0]) and _FRACTION.fullmatch(parts[1])):
            return None
        joined[place : place + 2] = [",".join(parts)]
    return joined
