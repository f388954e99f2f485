"""A column for each dose, under headers such as `Placebo` and `10 mg`."""

from dataclasses import replace

from service.schemas.tables import ImportOptions
from service.tables.dose_column import dose_candidates
from service.tables.doses import dose_map
from service.tables.errors import UnreadableTableError
from service.tables.grid import Grid
from service.tables.headers import suggests
from service.tables.labels import is_placebo, states_dose
from service.tables.layouts.stacking import stack
from service.tables.numbers import looks_numeric
from service.tables.table import Table


def stack_dose_columns(grid: Grid, table: Table, options: ImportOptions) -> Table:
    if options.dose_columns is False or not (options.dose_columns or _is_headed_by_doses(table, options)):
        return table
    if options.dose or options.response:
        raise UnreadableTableError(
            "With `dose_columns`, no one column is the `dose` or the `response`. Leave them out."
        )
    # A heading such as `Dose (mg)` over the rows' labels gives the unit of the doses beside it.
    heading = [place for place in table.free("dose")[:1] if not any(map(str.isdigit, table.headers[place]))]
    omitted = {label for label, dose in dose_map(options).items() if dose is None}
    taken = {*heading, *table.given(options).values()}
    places = [
        place
        for place in table.free()
        if place not in taken and table.name(place).casefold() not in omitted and _is_arm(table, place)
    ]
    if not places:
        raise UnreadableTableError(
            "No column has responses under a dose. Check `header_row`, `dose_columns` and `dose_map`."
        )
    table = stack(grid, table, options, places, "dose_columns")
    *headers, doses, responses = table.headers
    headers += [table.headers[heading[0]] if heading else doses, responses]
    return replace(table, headers=headers, places=table.places | {"dose": len(headers) - 2})


def _is_headed_by_doses(table: Table, options: ImportOptions) -> bool:
    if options.dose or options.response or options.replicates:
        return False
    stated = [header for header in table.headers if states_dose(header)]
    bare = [header for header in table.headers if looks_numeric(header) and header not in stated]
    if len(stated) + len(bare) < 2:
        return False
    others = [place for place, header in enumerate(table.headers) if not states_dose(header)]
    if candidates := dose_candidates(table, others):
        cells = [cell for place in candidates for cell in table[place].cells]
        has_doses = any(looks_numeric(cell) or states_dose(cell) for cell in cells)
        return not has_doses and not options.dose_map and not table.free("response", "mean")
    return len(stated) > 1 or any(map(is_placebo, stated))


def _is_arm(table: Table, place: int) -> bool:
    """An unknown header over numbers, such as `Vehicle`, is taken for an arm, so that its dose will be asked for."""
    header = table.headers[place]
    if states_dose(header) or looks_numeric(header):
        return True
    is_about_rows = table.roles[place] in ("subject", "stage") or suggests(
        header, "replicate", "covariate", "time", "id"
    )
    if is_about_rows or (place == 0 and not header and table[place].counts_rows):
        return False
    return table[place].holds_numbers or table[place].holds_pairs
