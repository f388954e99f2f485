"""What the columns that are not read can show: that the rows are not single patients on one curve.

The table's structure raises a doubt, whatever the headers are. A doubt that little else could explain is a question,
and any other is a warning, so that an ordinary table is never refused. A new doubt is a function in `_CHECKS`.
"""

from service.schemas.tables import ImportOptions
from service.tables.doubts import adam, mixtures, repeats, scales, splits, treatments, unread
from service.tables.doubts.evidence import Evidence
from service.tables.filters import Filters
from service.tables.grid import Grid
from service.tables.selection import Selection
from service.tables.table import Table

_CHECKS = (
    repeats.check_subjects,
    mixtures.check_measures,
    scales.check_censoring,
    scales.check_comparisons,
    mixtures.check_arms,
    mixtures.check_units,
    repeats.check_unnamed_subjects,
    treatments.check_treatments,
    mixtures.warn_of_baseline,
    scales.warn_of_codes,
    scales.warn_of_median,
    adam.warn_of_flags,
    splits.warn_of_stages,
    splits.warn_of_splits,
    unread.warn_of_arms,
    unread.warn_of_unheaded,
    unread.warn_of_hidden,
    adam.warn_of_imputation,
    adam.warn_of_raw_visit,
)


def raise_doubts(grid: Grid, table: Table, selection: Selection, filters: Filters, options: ImportOptions) -> None:
    evidence = Evidence(grid, table, selection, filters, options)
    for check in _CHECKS:
        check(evidence)
