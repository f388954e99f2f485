"""Frequency weights: rows that each stand for several patients with the same values, as with SPSS's WEIGHT BY."""

from dataclasses import replace

from service.schemas.tables import ImportOptions
from service.tables.dose_column import has_one_row_a_dose
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question, quoted
from service.tables.grid import Grid, Rows, text_of
from service.tables.numbers import Numbers
from service.tables.table import Table, is_declined
from service.warnings.catalogue import Code


def with_weights(grid: Grid, table: Table, options: ImportOptions) -> Table:
    """Before the outcome's columns are chosen, so that the weights are taken for no response and no arm's size."""
    if is_declined(options.weights) or (not options.weights and grid.weights is None):
        return table
    free = set(table.free()) - set(table.given(options).values())
    if options.weights:
        place = table.find(options.weights, "weights")
        if place not in free:
            raise UnreadableTableError(f"{table.names([place])} has another role. Name another column in `weights`.")
        return replace(table, weights=place)
    if grid.weights is None or grid.weights not in free:
        return table
    # A table of arms may be weighted by their sizes, which are then read as sizes.
    if table.roles[grid.weights] == "n" and (table.free("mean") or has_one_row_a_dose(table, options)):
        return table
    return replace(table, weights=grid.weights)


def read_weights(grid: Grid, table: Table, rows: Rows, options: ImportOptions) -> list[int] | None:
    """The number of patients that each row stands for, or None if the rows have no weights."""
    if table.weights is None:
        return None
    header = table.name(table.weights)
    if table.is_of_arms:
        raise _ask(
            f"The rows are weighted by {quoted(header)}, but each already gives its number of patients.", options
        )
    cells = rows.column(table.weights)
    numbers = Numbers(header, cells, decimal=options.decimal, delimiter=grid.delimiter)
    weights = []
    for cell, row in zip(cells, rows.numbers, strict=True):
        weight, unit = numbers.read(cell, row)
        if weight < 1 or not weight.is_integer() or unit:
            raise _ask(
                f"{numbers.place(row)} gives a weight of {quoted(text_of(cell))}, which is no count of patients. "
                "Sampling or propensity weights belong in your own model: send its `estimates` to the analysis.",
                options,
            )
        weights.append(int(weight))
    if not options.weights:
        grid.warn(
            Code.CASES_WEIGHTED,
            f"The file weights its cases by {quoted(header)}, so {len(rows):,} rows were read as {sum(weights):,} "
            "patients. If each row is one patient, give `weights=none`.",
        )
    return weights


def _ask(cause: str, options: ImportOptions) -> AmbiguousTableError:
    if options.weights:
        return AmbiguousTableError(f"{cause} To read the rows as they stand, leave `weights` out.")
    return AmbiguousTableError(
        f"{cause} To read the rows as they stand, give `weights=none`.",
        question("What of the file's case weights?", [choice("Read the rows without them", weights="none")]),
    )
