"""From a file to stages, with an account of how it was read."""

from service.schemas.tables import ImportOptions, ImportResponse, LeftOut, Reading
from service.tables.arms import Measurements
from service.tables.columns import choose_columns
from service.tables.covariates import settle_missing, with_covariates
from service.tables.doubts import raise_doubts
from service.tables.errors import UnreadableTableError
from service.tables.filters import Filters
from service.tables.grid import Grid
from service.tables.header_row import find_table
from service.tables.layouts import reshape
from service.tables.readers import read_grid
from service.tables.selection import Selection, select_rows
from service.tables.stages import split_stages
from service.tables.weights import with_weights
from service.warnings.catalogue import Code


def import_table(file: bytes, *, options: ImportOptions) -> ImportResponse:
    grid = read_grid(file, options)
    table = find_table(grid, options)
    table = with_covariates(table, options)
    table = reshape(grid, table, options)
    table = with_weights(grid, table, options)
    table = choose_columns(grid, table, options)
    filters = Filters(table, options.filter)
    selection = select_rows(grid, table, filters, options)
    _account_for_rows(grid, selection)
    raise_doubts(grid, table, selection, filters, options)
    table, selection = settle_missing(grid, table, selection, options)
    measurements = Measurements(grid, table, selection, options)
    members = split_stages(grid, table, selection.rows)
    stages = list(map(measurements.stage, members.values()))
    columns = {role: table.name(place) for role, place in table.places.items()}
    if table.weights is not None:
        columns["weights"] = table.name(table.weights)
    read = Reading(
        format=grid.format,
        encoding=grid.encoding,
        delimiter=grid.delimiter,
        sheet=grid.sheet,
        sheets_unused=grid.sheets_unused,
        header_row=table.header.number or None,
        rows_above_header=grid.rows.numbers[: grid.rows.numbers.index(table.header.number)],
        layout="arms" if table.is_of_arms else "patients",
        endpoint=table.endpoint,
        reshaped=list(table.reshaped),
        columns=columns,
        covariates={name: covariate.kind for name, covariate in measurements.covariates.items()},
        responder_values=measurements.responder_values,
        columns_unused=[
            table.name(place) for place in table.free() if table.headers[place] or place in selection.records.filled
        ],
        dose_unit=measurements.dose_unit,
        stage_labels=[label for label in members if label],
        rows_used=len(table.rows_behind(selection.rows.numbers, table.places.values())),
        patients=measurements.patients,
        left_out=[LeftOut(reason=reason, count=len(each), rows=each) for reason, each in selection.left_out.items()],
    )
    distinct_warnings = {warning.message: warning for warning in grid.warnings}
    return ImportResponse(stages=stages, read=read, warnings=list(distinct_warnings.values()))


def _account_for_rows(grid: Grid, selection: Selection) -> None:
    counts = {reason: len(rows) for reason, rows in selection.left_out.items()}
    if not selection.rows:
        why = ", ".join(f"{count:,} left out as `{reason}`" for reason, count in counts.items()) or "none follows it"
        raise UnreadableTableError(f"No row under the header has a response to use: {why}. Check the file and options.")
    if missing := counts.get("missing_response"):
        grid.warn(
            Code.MISSING_RESPONSES,
            f"Rows left out for having no response: {missing:,}. "
            "That biases the fit if dropping out depends on the response. They are in `read.left_out`.",
        )
    if other := sum(counts.get(reason, 0) for reason in ("summary", "note", "repeated_header")):
        grid.warn(
            Code.ROWS_NOT_DATA,
            f"Rows left out as totals, notes or repeated headers: {other:,}. Check them in `read.left_out`.",
        )
