"""Rows of text with more cells than their header: R's row names, replicates, or a delimiter within a value."""

from service.schemas.tables import ImportOptions
from service.tables.decimal_commas import decimal_choices
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import AmbiguousTableError, as_query, choice, question
from service.tables.grid import Grid, Row, Rows, key_of, text_of
from service.tables.headers import ARM_ROLES, role_of
from service.tables.table import Table
from service.warnings.catalogue import Code


def with_row_names(grid: Grid, header: Row, rows: Rows, options: ImportOptions) -> Row:
    """The header, moved one column to the right if the rows start with names, as `write.table` writes them."""
    moved = Row(header.number, ["", *header.cells])
    if options.row_names is not None or not header.number:
        return moved if options.row_names and header.number else header
    records = _named_records(header, rows)
    if records is None:
        return header
    is_longer = grid.delimiter is not None and records.widths == {len(header.cells) + 1}
    if is_longer and grid.quotes_first_cell:
        return moved
    first = role_of(text_of(header.at(0)))
    if first == "subject" or any(key_of(cell) != str(count) for count, cell in enumerate(records.column(0), 1)):
        return header
    # Between commas, `1,2,5` may be dose 1 with a response of 2,5. That is asked about with the rows' widths.
    if is_longer and grid.delimiter != ",":
        grid.warn(
            Code.ROW_NAMES_ASSUMED,
            "Each row has one cell more than the header, and the first was taken for a row name, as R writes it. "
            "If it is the last column that has no header, add one.",
        )
        return moved
    # A spreadsheet pads the header, and leaves the doses under the second name.
    if not is_longer and first == "dose" and len(records.distinct(1)) < len(records):
        raise AmbiguousTableError(
            "The first column counts the rows, and the last has no header. If the first holds R's row names, "
            "and the headers belong one column to the right, give `row_names=true`. If not, give `row_names=false`.",
            question(
                "What is in the first column?",
                [choice("Row names", row_names="true"), choice("Doses", row_names="false")],
            ),
        )
    return header


def _named_records(header: Row, rows: Rows) -> Rows | None:
    """The rows bar any notes, if they fill just one column more than the header, and no first cell repeats."""
    width = max((place + 1 for place, cell in enumerate(header.cells) if cell != ""), default=0)
    if max(rows.widths, default=0) <= width or max(rows.filled, default=0) != width:
        return None
    records = rows.without([index for index, cells in enumerate(rows.cells) if all(cell == "" for cell in cells[1:])])
    return records if len(records.distinct(0)) == len(records) else None


def check_widths(grid: Grid, table: Table, rows: Rows, options: ImportOptions) -> None:
    """An unquoted delimiter, such as a decimal comma, moves every cell after it one column to the right."""
    width = len(table.header.cells)
    if not grid.delimiter or table.reshaped or rows.widths == {width}:
        return
    width = max([width, *(table.find(name, "replicates") + 1 for name in options.replicates if name[0] == "#")])
    for row in rows:
        is_long = len(row.cells) > width and (
            any(row.cells[width:]) or (grid.delimiter == "," and len(rows.widths) > 1)
        )
        if is_long or (grid.delimiter == " " and len(row.cells) != width):
            raise _too_long(grid, table, rows, row, options)


def _too_long(grid: Grid, table: Table, rows: Rows, row: Row, options: ImportOptions) -> AmbiguousTableError:
    width = len(table.header.cells)
    detail = (
        f"Row {row.number:,} has {len(row.cells)} cells, but the header has {width}. "
        "Put quotation marks around a value that holds the delimiter, such as a decimal comma, or give `header_row`."
    )
    choices = decimal_choices(table, rows) if grid.delimiter == "," and not options.decimal_columns else []
    if choices:
        detail += f" If decimal commas have split the numbers, name their columns, as with `{as_query(choices[0])}`."
    if options.row_names is None and _named_records(table.header, rows):
        detail += " If each row starts with a row name, as R writes it, give `row_names=true`."
        choices.append(choice("A row name comes first", row_names="true"))
    last = range(width - 1, len(table.headers))
    is_across = min(rows.widths) > width and "dose" in table.places and has_one_row_a_dose(table, options)
    if is_across and table.roles[width - 1] not in ARM_ROLES and all(table[place].holds_numbers for place in last):
        detail += f" If the columns from #{width} on are replicates, list them in `replicates`."
        choices.append(choice("Replicates come last", replicates=map(table.reference, last)))
    return AmbiguousTableError(detail, question("Why are the rows longer than the header?", choices))
