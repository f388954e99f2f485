"""Several columns of responses, stacked into one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from service.schemas.tables import ImportOptions, Reason, Reshaping
from service.tables.grid import Cell, Grid, Row, Rows, check_size, key_of
from service.tables.row_widths import check_widths
from service.tables.selection import is_note
from service.tables.table import Table


def stack(grid: Grid, table: Table, options: ImportOptions, places: list[int], how: Reshaping) -> Table:
    """A row for each filled cell of these columns. It ends with the cell's header, and the cell."""
    left_out: dict[Reason, list[int]] = defaultdict(list, table.left_out)
    records = []
    for row in table.rows:
        if all(key_of(row.at(place)) == key_of(table.header.at(place)) for place in range(len(table.header.cells))):
            left_out["repeated_header"].append(row.number)
        elif is_note(row) and len(str(row.at(0))) > len("missing"):
            left_out["note"].append(row.number)
        else:
            records.append(row)
    check_widths(grid, table, Rows.of(records), options)
    width = len(table.headers)
    stacked: list[Row] = []
    for row in records:
        cells: Sequence[Cell] = (*row.cells, *[""] * (width - len(row.cells)))
        # Columns may differ in length, so an empty cell is no missing response unless the whole row has none.
        filled = [place for place in places if cells[place] != ""] or places[:1]
        check_size(len(stacked), 0, (len(stacked) + len(filled)) * width)
        stacked += [Row(row.number, (*cells, table.name(place), cells[place])) for place in filled]
    return replace(
        table,
        headers=[*table.headers, "Headers", ", ".join(map(table.name, places))],
        rows=Rows.of(stacked),
        places=table.places | {"response": width + 1},
        reshaped=(*table.reshaped, how),
        absorbed=table.absorbed.union(places, [width]),
        left_out=dict(left_out),
    )
