"""Which rows are data, and why each other one is left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from service.schemas.tables import ImportOptions, Reason
from service.tables.binary.cells import answer_of, tally_of
from service.tables.doses import dose_map, meaning_key
from service.tables.errors import AmbiguousTableError, choice, question
from service.tables.filters import Filters
from service.tables.grid import MISSING, Cell, Grid, Row, Rows, is_among, key_of, text_of, tidy
from service.tables.headers import statistic_of
from service.tables.labels import is_placebo, states_dose
from service.tables.numbers import looks_numeric, split_pair
from service.tables.row_widths import check_widths
from service.tables.table import Table

_TOTAL = r"(?:grand |sub-? ?)?totals?|overall|mean|average|median|sum"
_SUMMARY = re.compile(rf"(?:{_TOTAL}):?", re.I)
_SUMMARY_FOR_DOSE = re.compile(
    rf"(?:.* )?totals?:?|(?:{_TOTAL}|all|pooled|combined|sd|se|n|min|max|count)(?: [a-z ]+| ?\(.*\))?:?", re.I
)
_STATISTIC = re.compile(r"(?:n|count|sd|se|sem|std?\.? ?(?:dev|err)?|(?:min|max)(?:imum)?|%? ?cv ?%?):?", re.I)
_STAGE_TITLE = re.compile(r"(?:stage|part|phase) ?(?:[0-9]|i+):?", re.I)


@dataclass(frozen=True)
class Selection:
    records: Rows  # the patients or arms that were asked for
    rows: Rows  # those of them that have a response
    left_out: dict[Reason, list[int]]


def select_rows(grid: Grid, table: Table, filters: Filters, options: ImportOptions) -> Selection:
    left_out: dict[Reason, list[int]] = defaultdict(list, {reason: [*each] for reason, each in table.left_out.items()})

    def drop(rows: Rows, indices: Collection[int], reason: Reason) -> Rows:
        if indices:
            left_out[reason] += table.rows_behind((rows.numbers[index] for index in indices), table.places.values())
        return rows.without(indices)

    if table.sources and (unread := table.rows_behind(table.rows.numbers, set(table.free()))):
        left_out["summary"] += unread
    meanings = dose_map(options)
    dose = table.places["dose"]
    strays = _strays(table, filters, meanings)
    rows = table.rows.without(strays)
    for index, reason in strays.items():
        left_out[reason] += table.rows_behind([table.rows.numbers[index]], table.places.values())
    check_widths(grid, table, rows, options)
    rows = drop(rows, filters.failing(rows), "filtered")
    if table.weights is not None:  # as in SPSS, a case with a weight of 0 or none is no case
        weightless = [cell for cell in rows.distinct(table.weights) if is_among(cell, MISSING | {"0"})]
        rows = drop(rows, rows.where(table.weights, weightless), "filtered")
    omitted = [cell for cell in rows.distinct(dose) if meanings.get(meaning_key(cell, meanings), 0) is None]
    rows = drop(rows, rows.where(dose, omitted), "dose_omitted")
    records = drop(rows, _hidden(grid, rows, options), "hidden")

    outcome = table.places[table.outcome]
    missing = missing_keys(options)
    cells = records.distinct(outcome) if options.missing else records.words(outcome)
    is_imputed = options.missing_responses == "non_responders" and table.outcome == "response"
    absent = [cell for cell in cells if is_among(cell, missing) and not is_imputed]
    rows = drop(records, records.where(outcome, absent), "missing_response")
    reasons = [reason for reason, numbers in left_out.items() if numbers]
    reasons.sort(key=lambda reason: (reason == "missing_response", min(left_out[reason])))
    return Selection(records=records, rows=rows, left_out={reason: sorted(set(left_out[reason])) for reason in reasons})


def missing_keys(options: ImportOptions) -> frozenset[str]:
    return MISSING | {key_of(tidy(each)) for each in options.missing}


def _hidden(grid: Grid, rows: Rows, options: ImportOptions) -> list[int]:
    indices = [index for index, number in enumerate(rows.numbers) if number in grid.hidden] if grid.hidden else []
    if indices and options.hidden_rows is None:
        raise AmbiguousTableError(
            f"Row {rows.numbers[indices[0]]:,} is hidden or filtered out. "
            "Give `hidden_rows=include` or `hidden_rows=exclude`.",
            question(
                "Are the hidden rows data?",
                [choice("Include them", hidden_rows="include"), choice("Leave them out", hidden_rows="exclude")],
            ),
        )
    return indices if options.hidden_rows == "exclude" else []


def _strays(table: Table, filters: Filters, meanings: Collection[str]) -> dict[int, Reason]:
    """The rows that are no record of a patient or an arm, by index. Only those with an unusual cell are looked at."""
    rows = table.rows
    dose = table.places["dose"]
    labels = {0, table.places.get("subject", 0), table.places.get("stage", 0)} - {dose, *filters.kept, *table.absorbed}
    summaries = {index for place in labels for index in rows.where(place, _summary_labels(rows.words(place)))}
    if "dose_columns" in table.reshaped and 0 in labels:
        summaries.update(rows.where(0, _size_labels(rows.words(0))))
    cells = [cell for cell in rows.distinct(dose) if cell == "" or meaning_key(cell, meanings) not in meanings]
    words = [cell for cell in cells if not _is_dose(cell)]
    # A label such as `Drug X 10 mg` is a treatment if it comes again, and may else be a note that names a dose.
    counts = Counter(rows.column(dose) if words else ())
    unusual = [cell for cell in words if counts[cell] < 2 or not states_dose(cell)]
    unusual += [cell for cell in cells if _SUMMARY_FOR_DOSE.fullmatch(text_of(cell)[:200])]
    indices = sorted(summaries.union(rows.where(dose, unusual)))
    return {
        index: reason for index in indices if (reason := _reason(rows[index], table, is_summary=index in summaries))
    }


def _summary_labels(cells: list[Cell]) -> list[Cell]:
    """Where a column labels a mean, its `SD` and `N` are no patients either."""
    totals = [cell for cell in cells if _SUMMARY.fullmatch(text_of(cell))]
    has_mean = any(key_of(cell).startswith(("mean", "average")) for cell in totals)
    return totals + [cell for cell in cells if has_mean and _STATISTIC.fullmatch(text_of(cell))]


def _size_labels(cells: list[Cell]) -> list[Cell]:
    """Under a column for each dose, a row of sizes is no patient. Among the letters A to Z, `N` is one."""
    is_lettered = "m" in map(key_of, cells)
    return [] if is_lettered else [cell for cell in cells if statistic_of(text_of(cell)) == "n"]


def _is_dose(cell: Cell) -> bool:
    return looks_numeric(cell) or is_placebo(text_of(cell))


def _reason(row: Row, table: Table, *, is_summary: bool) -> Reason | None:
    places = table.places["dose"], table.places[table.outcome]
    dose, outcome = map(row.at, places)
    label = text_of(dose)[:200]
    if not table.reshaped and all(key_of(row.at(place)) == key_of(table.header.at(place)) for place in places):
        return "repeated_header"
    if is_summary or _SUMMARY_FOR_DOSE.fullmatch(label):
        return "summary"
    if not label and any(_SUMMARY_FOR_DOSE.fullmatch(text_of(cell)[:200]) for cell in row.cells):
        return "summary"
    if looks_numeric(outcome) or split_pair(outcome) or _is_dose(dose):
        return None
    if table.endpoint == "binary" and (tally_of(outcome) or answer_of(outcome) is not None):
        return None
    if "stage" not in table.places:
        refuse_stage_title(row)
    return "note" if _is_remark(row) else None


def refuse_stage_title(row: Row) -> None:
    filled = [cell for cell in row.cells if cell != ""]
    if len(filled) == 1 and _STAGE_TITLE.fullmatch(text_of(filled[0])):
        raise AmbiguousTableError(
            f"Row {row.number:,} starts a stage within the table. Put each row's stage in a column, named by `stage`."
        )


def _is_remark(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell != ""]
    is_marked = text_of(row.at(0)).casefold().startswith(("#", "*", "note", "source"))
    return bool(filled) and isinstance(filled[0], str) and (len(filled) == 1 or is_marked)


def is_description(row: Row) -> bool:
    """A registry's `Arm/Group Description`, which has a sentence under each treatment."""
    return key_of(row.at(0)).endswith("description") and not any(map(looks_numeric, row.cells))


def is_note(row: Row) -> bool:
    """For a table whose columns have no roles yet. A stage's title is not passed over as one."""
    if not _is_remark(row) or any(_is_dose(cell) or split_pair(cell) or tally_of(cell) for cell in row.cells):
        return False
    return not any(_STAGE_TITLE.fullmatch(text_of(cell)) for cell in row.cells)
