"""Numbers that were not read and may be the rest of the data, and those that were read though they are hidden."""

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


def warn_of_hidden(evidence: Evidence) -> None:
    """Whoever looks at the sheet sees other numbers than were read. A column that the sender named is meant."""
    table = evidence.table
    hidden = evidence.grid.hidden_columns
    named = table.given(evidence.options).values() if hidden else ()
    used = sorted({*table.places.values(), *table.absorbed} - {*named, table.places.get("subject", -1)})
    width = len(table.header.cells)
    if places := [place for place in used if place in hidden and (place < width or not table.reshaped)]:
        shown = [place for place in evidence.unread if place not in hidden and table[place].holds_numbers]
        message = f"The sheet hides {table.names(places)}, which was read all the same. Check that it is current."
        roles = [role for role, place in table.places.items() if place in places]
        if shown and roles:
            message += f" To read one of {table.names(shown)} in its place, name it with `{roles[-1]}`."
        evidence.grid.warn(Code.HIDDEN_COLUMN, message)


def _names_rows(evidence: Evidence, place: int) -> bool:
    """A first column with no header and no repeats, as R and pandas write."""
    return place == 0 and not evidence.table.headers[0] and len(evidence.rows.distinct(0)) == len(evidence.rows)
