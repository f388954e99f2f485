"""From a file to stages, with an account of how it was read."""

from service.schemas.tables import ImportedStage, ImportOptions, ImportResponse, LeftOut, Reading
from service.tables.arms import Measurements
from service.tables.columns import choose_columns
from service.tables.errors import UnreadableTableError
from service.tables.formats import read_grid
from service.tables.grid import Grid, Merged, Row, text_of
from service.tables.headers import DOSE_UNIT, find_header, role_of
from service.tables.numbers import looks_numeric, unit_key
from service.tables.selection import Selection, select_rows
from service.tables.stages import split_stages
from service.warnings.catalogue import Code


def import_table(file: bytes, *, options: ImportOptions) -> ImportResponse:
    grid = read_grid(file, options)
    header, headers, rows = _divide(grid, find_header(grid, options))
    columns = choose_columns(grid, headers, rows, options)
    selection = select_rows(grid, header, rows, columns, options)
    _account_for_rows(grid, selection)
    measurements = Measurements(grid, selection.rows, columns, options)
    members = split_stages(grid, selection.rows, columns)
    stages = [ImportedStage(arms=measurements.arms(indices)) for indices in members.values()]
    read = Reading(
        format=grid.format,
        encoding=grid.encoding,
        delimiter=grid.delimiter,
        sheet=grid.sheet,
        header_row=header.number or None,
        layout="arms" if columns.outcome == "mean" else "patients",
        columns={role: columns.header(role) for role in columns.places},
        columns_unused=[name for place, name in enumerate(headers) if name and place not in columns.places.values()],
        dose_unit=measurements.dose_unit,
        stage_labels=[label for label in members if label],
        rows_used=len(selection.rows),
        patients=measurements.patients,
        left_out=[LeftOut(reason=reason, count=len(each), rows=each) for reason, each in selection.left_out.items()],
    )
    return ImportResponse(stages=stages, read=read, warnings=list({w.message: w for w in grid.warnings}.values()))


def _divide(grid: Grid, index: int) -> tuple[Row, list[str], list[Row]]:
    """The header row, its names and the rows under it. A row of units under the header joins the names."""
    header, rows = grid.rows[index], grid.rows[index + 1 :]
    names = [text_of(cell) for cell in header.cells]
    if rows and not any(looks_numeric(cell) or isinstance(cell, Merged) for cell in rows[0].cells):
        units = [text_of(rows[0].at(place)).strip("()[]") for place in range(len(names))]
        pairs = list(zip(names, units, strict=True))
        if any(role_of(name) == "dose" and DOSE_UNIT.fullmatch(unit_key(unit)) for name, unit in pairs):
            return header, [f"{name} ({unit})" if unit else name for name, unit in pairs], rows[1:]
    return header, names, rows


def _account_for_rows(grid: Grid, selection: Selection) -> None:
    counts = {reason: len(rows) for reason, rows in selection.left_out.items()}
    if not selection.rows:
        why = ", ".join(f"{count:,} left out as `{reason}`" for reason, count in counts.items()) or "none follows it"
        raise UnreadableTableError(f"No row under the header has a response to use: {why}. Check the file and options.")
    if missing := counts.get("missing_response"):
        grid.warn(
            Code.MISSING_RESPONSES,
            f"Rows left out for having no response: {missing:,}. That biases the fit if dropping out depends on the "
            "response. They are in `read.left_out`.",
        )
    if other := sum(counts.get(reason, 0) for reason in ("summary", "note", "repeated_header")):
        grid.warn(
            Code.ROWS_NOT_DATA,
            f"Rows left out as totals, notes or repeated headers: {other:,}. Check them in `read.left_out`.",
        )
