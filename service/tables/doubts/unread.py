"""Numbers that were not read, and may be the rest of the data."""

from service.tables.dose_column import has_one_row_a_dose
from service.tables.doubts.evidence import Evidence
from service.tables.measures import is_baseline
from service.warnings.catalogue import Code


def warn_of_arms(evidence: Evidence) -> None:
    table = evidence.table
    if table.is_of_arms or not has_one_row_a_dose(table, evidence.options, evidence.rows):
        return
    places = [
        place
        for place in evidence.unsettled
        if (table[place].holds_numbers or table[place].holds_pairs) and not _names_rows(evidence, place)
    ]
    if "subject" in table.places:
        places = [
            place for place in places if not evidence.is_harmless(place) and not is_baseline(table.headers[place])
        ]
    if places:
        evidence.grid.warn(
            Code.ROWS_MAY_BE_ARMS,
            "Each dose has one row, which was read as one patient, "
            f"and the numbers in {table.names(places)} were not read. "
            "If a row is an arm, name its `mean` in place of `response`, with its `n`, and `sd` or `se`. "
            "If the columns are replicates, list them all in `replicates`.",
        )


def warn_of_unheaded(evidence: Evidence) -> None:
    table = evidence.table
    places = [
        place
        for place in evidence.unsettled
        if not table.headers[place] and table[place].values and not _names_rows(evidence, place)
    ]
    if places:
        evidence.grid.warn(
            Code.COLUMNS_WITHOUT_HEADER,
            f"Columns with numbers but no header were not read: {table.names(places)}. If they hold more responses, "
            "list them in `replicates`, with the first column of responses.",
        )


def _names_rows(evidence: Evidence, place: int) -> bool:
    """A first column with no header and no repeats, as R and pandas write."""
    return place == 0 and not evidence.table.headers[0] and len(evidence.rows.distinct(0)) == len(evidence.rows)
