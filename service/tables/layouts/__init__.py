"""Bringing other layouts to one row a patient or an arm. Each step returns the table as it is, if it does not apply."""

from service.schemas.tables import ImportOptions
from service.tables.dose_column import with_dose
from service.tables.errors import AmbiguousTableError
from service.tables.grid import Grid
from service.tables.layouts.arm_sizes import add_arm_sizes
from service.tables.layouts.dose_columns import stack_dose_columns
from service.tables.layouts.replicates import stack_replicates
from service.tables.layouts.statistic_rows import drop_margins, gather_statistics
from service.tables.model_output import refuse_model_output
from service.tables.table import Table


def reshape(grid: Grid, table: Table, options: ImportOptions) -> Table:
    """The table that is returned has its dose column settled."""
    table = stack_dose_columns(grid, table, options)
    try:
        table = with_dose(table, options)
    except AmbiguousTableError:
        refuse_model_output(table)  # a table of contrasts has no column of doses to ask about
        raise
    for step in (drop_margins, gather_statistics, stack_replicates, add_arm_sizes):
        table = step(grid, table, options)
    return table
