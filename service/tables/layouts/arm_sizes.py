"""Arms whose sizes are in their labels, as in `Placebo (N=40)`."""

from dataclasses import replace

from service.schemas.tables import ImportOptions
from service.tables.arm_columns import count_candidates
from service.tables.dose_column import has_one_row_a_dose
from service.tables.grid import Grid, Rows, check_size
from service.tables.headers import COUNT_ROLES, suggests
from service.tables.labels import arm_size
from service.tables.profiles import Profiles
from service.tables.row_widths import check_widths
from service.tables.table import Table


def add_arm_sizes(grid: Grid, table: Table, options: ImportOptions) -> Table:
    dose = table.places["dose"]
    if (
        options.n
        or options.response
        or "n" in table.places
        or any(not table[place].holds_pairs for place in table.free("n"))
        or any(
            table.free("mean") or not suggests(table.headers[place], *COUNT_ROLES) for place in count_candidates(table)
        )
        or not any(map(arm_size, table[dose].cells))
    ):
        return table
    has_means = table.free("mean") or any(table[place].holds_pairs for place in range(len(table.headers)))
    if not has_means and not has_one_row_a_dose(table, options):
        return table
    check_widths(grid, table, table.rows, options)
    width = len(table.headers)
    check_size(cells=len(table.rows) * width)
    sizes = [str(arm_size(cell) or "") for cell in table.rows.column(dose)]
    cells = [(*row.cells, *[""] * (width - len(row.cells)), size) for row, size in zip(table.rows, sizes, strict=True)]
    places = {"mean" if role == "response" else role: place for role, place in table.places.items()}
    return replace(
        table,
        headers=[*table.headers, f"N in {table.name(dose)}"],
        profiles=Profiles(Rows(table.rows.numbers, list(cells))),
        places=places | {"n": width},
        reshaped=(*table.reshaped, "sizes_in_labels"),
    )
