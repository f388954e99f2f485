"""What the standard variables of a CDISC ADaM data set say about the rows in use."""

from service.tables.doubts.evidence import Evidence
from service.tables.errors import listed, quoted
from service.tables.grid import MISSING, key_of, text_of
from service.tables.headers import suggests
from service.warnings.catalogue import Code


def is_flag(header: str) -> bool:
    """An analysis flag such as `ANL01FL`, or a population's such as `ITTFL`."""
    return suggests(header, "population")


def is_bookkeeping(header: str) -> bool:
    """A variable that has a warning of its own here."""
    return is_flag(header) or header.casefold() == "dtype"


def warn_of_imputation(evidence: Evidence) -> None:
    rows = evidence.rows
    for place in evidence.named("dtype"):
        if kinds := [cell for cell in rows.distinct(place) if key_of(cell) not in MISSING]:
            name = evidence.table.reference(place)
            evidence.grid.warn(
                Code.IMPUTED_ROWS,
                f"{len(rows.where(place, kinds)):,} of the {len(rows):,} rows used are imputed or derived: "
                f"{quoted(name)} holds {listed(map(text_of, kinds))}. They count as observed, "
                f"which overstates the precision. For observed cases only, give `filter={name}=`.",
            )


def warn_of_flags(evidence: Evidence) -> None:
    table = evidence.table
    rows = evidence.rows
    for place in evidence.unsettled:
        if is_flag(table.headers[place]):
            unmarked = rows.where(place, (cell for cell in rows.distinct(place) if key_of(cell) not in ("y", "1")))
            if unmarked:
                name = table.reference(place)
                marked = "1" if name[-1] in "Nn" else "Y"
                evidence.grid.warn(
                    Code.ANALYSIS_FLAG_UNUSED,
                    f"{quoted(name)} does not mark {len(unmarked):,} of the {len(rows):,} rows used. "
                    f"If the analysis plan selects by it, give `filter={name}={marked}`.",
                )


def warn_of_raw_visit(evidence: Evidence) -> None:
    if places := [place for place in evidence.raw_visits if place in evidence.filters.kept]:
        evidence.grid.warn(
            Code.RAW_VISIT_FILTERED,
            f"`filter` chooses rows by {evidence.table.names(places)}, "
            "which drops the records that were carried forward or fell in the visit's window. "
            "The analysis visit is `AVISIT`: filter by that alone.",
        )
