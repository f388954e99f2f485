"""Rows of several parameters, visits or units, in columns whose headers say so."""

from service.tables.doubts.evidence import Evidence
from service.tables.errors import AmbiguousTableError, as_query, listed, question, quoted
from service.tables.filters import keeping, values_of
from service.tables.grid import Rows, text_of
from service.tables.headers import suggests, words_of
from service.tables.labels import is_zero
from service.tables.measures import is_baseline
from service.warnings.catalogue import Code

_VARIABLES = ("variable", "measure")


def check_measures(evidence: Evidence) -> None:
    parameters = [place for name in ("paramcd", "param", "parameter") for place in evidence.named(name)]
    visits = evidence.named("avisit") + evidence.named("visit")
    # A numbered analysis visit stands in for `VISIT`, which it outranks.
    has_raw_visits = any(len(values_of(evidence.rows, place)) > 1 for place in evidence.raw_visits[:1])
    if has_raw_visits and not evidence.named("avisit"):
        visits += evidence.named("avisitn")
    if visits and evidence.has_one_row_a_patient:
        visits = list(filter(evidence.may_be_visits, visits))
    for place in parameters + visits:
        if place in evidence.unsettled:
            _check_one_value(evidence, evidence.rows, place, always=[])


def check_arms(evidence: Evidence) -> None:
    """Arms that share a dose and differ in a visit or a variable are the same patients again."""
    if not evidence.table.is_of_arms:
        return
    for place in evidence.unsettled:
        header = evidence.table.headers[place]
        is_visit = suggests(header, "time") and " " not in header and evidence.may_be_visits(place)
        if (is_visit or words_of(header) in _VARIABLES) and evidence.divides_an_arm(place):
            _check_one_value(evidence, evidence.rows, place, always=[])


def warn_of_baseline(evidence: Evidence) -> None:
    """The one visit or variable that the rows have may be no outcome."""
    table = evidence.table
    for place in evidence.unsettled:
        if suggests(table.headers[place], "time") or words_of(table.headers[place]) in _VARIABLES:
            cells = evidence.rows.distinct(place)
            if len(cells) == 1 and is_baseline(text_of(cells[0])):
                evidence.grid.warn(
                    Code.MEASURE_UNCERTAIN,
                    f"Every row used has {quoted(text_of(cells[0]))} in {quoted(table.name(place))}, "
                    "which is from before treatment. Check that these are the outcome's rows.",
                )


def check_units(evidence: Evidence) -> None:
    rows = evidence.rows
    dose = evidence.table.places["dose"]
    for place in evidence.unsettled:
        if suggests(evidence.table.headers[place], "unit"):
            treated = rows.without(rows.where(dose, filter(is_zero, rows.distinct(dose))))
            # Placebo may have no unit, or one of its own, and must survive the filter.
            of_treated = {value.casefold() for value in values_of(treated, place)}
            always = [value for value in values_of(rows, place) if value.casefold() not in of_treated]
            _check_one_value(evidence, treated, place, always=always)


def _check_one_value(evidence: Evidence, rows: Rows, place: int, *, always: list[str]) -> None:
    table = evidence.table
    values = list(filter(None, values_of(rows, place)))
    if len(values) < 2:
        return
    choices = [keeping(value, table, place, [value, *always]) for value in values[:99]]
    example = as_query(next((each for each in choices if not is_baseline(each.label)), choices[0]))
    choices.append(keeping("All of them, as they stand", table, place, values_of(evidence.rows, place)))
    raise AmbiguousTableError(
        f"The rows mix {listed(values)} in {quoted(table.name(place))}. Keep one, as with `{example}`, or, "
        "if they are comparable as they stand, give a `filter` for each.",
        question(f"Which {quoted(table.name(place))} is to be analysed?", choices),
    )
