"""Several columns of responses, stacked into one."""

from collections.abc import Sequence
from dataclasses import replace

from service.schemas.tables import ImportOptions, Reshaping
from service.tables.grid import Cell, Grid, Row, Rows, check_size, key_of, text_of
from service.tables.labels import states_dose
from service.tables.numbers import looks_numeric
from service.tables.profiles import Profiles
from service.tables.row_widths import check_widths
from service.tables.selection import is_description, is_note, refuse_stage_title
from service.tables.table import Table

_SHORT = range(1, 8)


def stack(grid: Grid, table: Table, options: ImportOptions, places: list[int], how: Reshaping) -> Table:
    """A row for each filled cell of these columns. It ends with the cell's header, and the cell."""
    header = [key_of(cell) for cell in table.header.cells]
    again = [
        index
        for index, row in enumerate(table.rows)
        if header == [key_of(row.at(place)) for place in range(len(header))]
    ]
    # Under headers that are all bare numbers, the same numbers may be responses.
    if any(cell and (states_dose(cell) or not looks_numeric(cell)) for cell in header):
        table = table.leaving_out(again, "repeated_header")
    # Alone among the responses, a short word such as `ND` is one of them.
    notes = [
        index
        for index, row in enumerate(table.rows)
        if is_description(row) or (is_note(row) and all(len(text_of(row.at(place))) not in _SHORT for place in places))
    ]
    table = table.leaving_out(notes, "note")
    check_widths(grid, table, table.rows, options)
    width = len(table.headers)
    stacked: list[Row] = []
    for row in table.rows:
        refuse_stage_title(row)
        cells: Sequence[Cell] = (*row.cells, *[""] * (width - len(row.cells)))
        # Columns may differ in length, so an empty cell is no missing response unless the whole row has none.
        filled = [place for place in places if cells[place] != ""] or places[:1]
        check_size(rows=len(stacked), cells=(len(stacked) + len(filled)) * width)
        stacked += [Row(row.number, (*cells, table.name(place), cells[place])) for place in filled]
    return replace(
        table,
        headers=[*table.headers, "column headers", ", ".join(map(table.name, places))],
        profiles=Profiles(Rows.of(stacked)),
        places=table.places | {"response": width + 1},
        reshaped=(*table.reshaped, how),
        absorbed=table.absorbed.union(places, [width]),
    )
