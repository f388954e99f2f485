"""What the standard variables of a CDISC ADaM data set, and SPSS's `filter_$`, say about the rows in use."""

import re

from service.tables.doubts.evidence import Evidence
from service.tables.errors import listed, quoted
from service.tables.grid import MISSING, Cell, is_among, key_of, text_of
from service.tables.headers import suggests
from service.warnings.catalogue import Code

# ADaM's names have at most eight characters. A flag's ends in FL, or in FN for its numeric twin.
_ANY_FLAG = re.compile(r"[a-z][a-z0-9]{1,5}f[ln]", re.I)
# These mark a baseline, a criterion, an event or a period, and no set of patients to analyse.
_OTHER_FLAG = re.compile(r"(?:abl|crit[0-9]+|dth|dis?c.*|ds.*|aocc.*|trtem|pre|fup|lvot)f[ln]", re.I)
_MARKED = {"y", "1"}
_EXCLUDED = {"n", "0"}


def is_flag(header: str) -> bool:
    """A standard analysis flag such as `ANL01FL`, a standard population's such as `ITTFL`, or SPSS's filter."""
    return suggests(header, "population") or _is_spss_filter(header)


def _is_spss_filter(header: str) -> bool:
    """Select Cases writes it. `filter_.` and `filter__` are what R and Stata make of its name."""
    return header.casefold() in ("filter_$", "filter_.", "filter__")


def _is_marked(cell: Cell) -> bool:
    return is_among(cell, _MARKED | {"yes", "selected"})


def _may_select(evidence: Evidence, place: int) -> bool:
    """A study names its own populations. Their flags say `N` of those who are left out, or else mark most rows."""
    header = evidence.table.headers[place]
    if is_flag(header):
        return True
    if not _ANY_FLAG.fullmatch(header) or _OTHER_FLAG.fullmatch(header):
        return False
    rows = evidence.rows
    others = {key_of(cell) for cell in rows.distinct(place) if not _is_marked(cell)}
    marked = len(rows.where(place, filter(_is_marked, rows.distinct(place))))
    return marked > 0 and others <= _EXCLUDED | MISSING and bool(others & _EXCLUDED or 2 * marked >= len(rows))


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
        if not _may_select(evidence, place):
            continue
        unmarked = rows.where(place, (cell for cell in rows.distinct(place) if not _is_marked(cell)))
        if not unmarked:
            continue
        name = table.reference(place)
        message = f"{quoted(name)} does not mark {len(unmarked):,} of the {len(rows):,} rows used."
        if (mark := next(filter(_is_marked, table.rows.distinct(place)), None)) is not None:
            selector = "SPSS's Select Cases wrote it. If that selection holds"
            if not _is_spss_filter(table.headers[place]):
                selector = "If the analysis plan selects by it"
            message += f" {selector}, give `filter={name}={text_of(mark)}`."
        evidence.reported.add(place)
        evidence.grid.warn(Code.ANALYSIS_FLAG_UNUSED, message)


def warn_of_raw_visit(evidence: Evidence) -> None:
    if places := [place for place in evidence.raw_visits if place in evidence.filters.kept]:
        evidence.grid.warn(
            Code.RAW_VISIT_FILTERED,
            f"`filter` chooses rows by {evidence.table.names(places)}, "
            "which drops the records that were carried forward or fell in the visit's window. "
            "The analysis visit is `AVISIT`: filter by that alone.",
        )
