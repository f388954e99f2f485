"""Rows of text with more cells than their header: R's row names, replicates, or a delimiter within a value."""

from service.schemas.tables import ImportOptions
from service.tables.errors import AmbiguousTableError, choice, question
from service.tables.grid import Grid, Row, Rows, text_of
from service.tables.headers import role_of
from service.tables.table import Table
from service.warnings.catalogue import Code


def with_row_names(grid: Grid, header: Row, rows: Rows, options: ImportOptions) -> Row:
    """The header, moved one column to the right if the rows start with names, as `write.table` writes them."""
    moved = Row(header.number, ["", *header.cells])
    if options.row_names is not None:
        return moved if options.row_names and header.number else header
    if not grid.delimiter or not _may_have_names(header, rows):
        return header
    if grid.quotes_first_cell:
        return moved
    # Between commas, `1,2,5` may be dose 1 with a response of 2,5.
    is_counted = rows.column(0) == [str(number + 1) for number in range(len(rows))]
    if not is_counted or grid.delimiter == "," or role_of(text_of(header.at(0))) == "subject":
        return header
    grid.warn(
        Code.ROW_NAMES_ASSUMED,
        "Each row has one cell more than the header, and the first was taken for a row name, as R writes it. "
        "If it is the last column that has no header, add one.",
    )
    return moved


def _may_have_names(header: Row, rows: Rows) -> bool:
    records = (
        rows.without([index for index, cells in enumerate(rows.cells) if not any(cells[1:])])
        if len(rows.widths) > 1
        else rows
    )
    width = len(header.cells)
    return records.widths == {width + 1} and any(records.column(width)) and len(records.distinct(0)) == len(records)


def check_widths(grid: Grid, table: Table, rows: Rows, options: ImportOptions) -> None:
    """An unquoted delimiter, such as a decimal comma, moves every cell after it one column to the right."""
    width = len(table.header.cells)
    if not grid.delimiter or table.reshaped or rows.widths == {width}:
        return
    if options.replicates:
        width = max(width, *(table.find(name, "replicates") + 1 for name in options.replicates if name[0] == "#"), 0)
    for row in rows:
        is_long = len(row.cells) > width and (
            any(row.cells[width:]) or (grid.delimiter == "," and len(rows.widths) > 1)
        )
        if is_long or (grid.delimiter == " " and len(row.cells) != width):
            raise _too_long(table, rows, row, options)


def _too_long(table: Table, rows: Rows, row: Row, options: ImportOptions) -> AmbiguousTableError:
    width = len(table.header.cells)
    detail = (
        f"Row {row.number:,} has {len(row.cells)} cells, but the header has {width}. Put quotation marks "
        "around a value that holds the delimiter, such as a decimal comma, or give `header_row`."
    )
    choices = []
    if options.row_names is None and _may_have_names(table.header, rows):
        detail += " If each row starts with a row name, as R writes it, give `row_names=true`."
        choices.append(choice("A row name comes first", row_names="true"))
    last = range(width - 1, len(table.headers))
    if min(rows.widths) > width and all(map(table.holds_numbers, last)):
        detail += f" If the columns from #{width} on are replicates, list them in `replicates`."
        choices.append(choice("Replicates come last", replicates=map(table.reference, last)))
    return AmbiguousTableError(detail, question("Why are the rows longer than the header?", choices))
