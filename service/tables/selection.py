"""Which rows are data, and why each other one is left out."""

import re
from collections import defaultdict
from dataclasses import dataclass

from service.schemas.tables import ImportOptions, Reason
from service.tables.columns import Columns, find_column
from service.tables.delimited import check_widths
from service.tables.doses import dose_map, is_placebo
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, quoted
from service.tables.grid import Cell, Grid, Row, text_of, tidy
from service.tables.headers import role_of, words_of
from service.tables.numbers import looks_numeric
from service.warnings.catalogue import Code

MISSING = frozenset({"", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "-", "--"})

_TOTAL = r"(?:grand |sub-? ?)?totals?|overall|mean|average|median|sum"
_SUMMARY = re.compile(rf"(?:{_TOTAL}):?", re.I)
_SUMMARY_FOR_DOSE = re.compile(
    rf"(?:.* )?totals?:?|(?:{_TOTAL}|all|pooled|combined|sd|se|n|min|max|count)(?: [a-z ]+| ?\(.*\))?:?", re.I
)
_STAGE_TITLE = re.compile(r"(?:stage|part|phase) ?(?:[0-9]|i+):?", re.I)
_COMPARATOR = re.compile(r"comparator|(?:active|positive)[ -]control", re.I)
_MEASURES = {"paramcd", "param", "parameter", "avisit", "visit"}


@dataclass(frozen=True)
class Selection:
    rows: list[Row]
    left_out: dict[Reason, list[int]]


def _key(cell: Cell) -> str:
    """Filters match `12` to `12.0`, and ignore case."""
    text = text_of(cell).casefold()
    return text.rstrip("0").rstrip(".") if re.fullmatch(r"-?[0-9]+\.[0-9]+", text) else text


class _Filters:
    def __init__(self, headers: list[str], rows: list[Row], entries: list[str]) -> None:
        self.kept: dict[int, set[str]] = defaultdict(set)
        self.dropped: dict[int, set[str]] = defaultdict(set)
        for entry in entries:
            name, equals, value = entry.partition("=")
            if not equals:
                raise UnreadableTableError(f"`filter` holds {quoted(entry)}. Write `COLUMN=value` or `COLUMN!=value`.")
            place, key = find_column(headers, name.removesuffix("!"), "filter"), _key(tidy(value))
            if all(_key(row.at(place)) != key for row in rows):
                found = listed(dict.fromkeys(text_of(row.at(place)) for row in rows))
                raise UnreadableTableError(f"No row matches {quoted(value)} in `filter`. The column holds {found}.")
            (self.dropped if name.endswith("!") else self.kept)[place].add(key)

    def passes(self, row: Row) -> bool:
        return all(_key(row.at(place)) in keys for place, keys in self.kept.items()) and not any(
            _key(row.at(place)) in keys for place, keys in self.dropped.items()
        )


def select_rows(grid: Grid, header: Row, rows: list[Row], columns: Columns, options: ImportOptions) -> Selection:
    filters = _Filters(columns.headers, rows, options.filter)
    meanings = dose_map(options)
    left_out: dict[Reason, list[int]] = defaultdict(list)
    records, data = [], []
    for row in rows:
        dose = text_of(row.at(columns.places["dose"])).casefold()
        is_mapped = dose in meanings and dose != ""
        reason = None if is_mapped else _not_a_record(row, header, columns, filters)
        if reason is None:
            records.append(row)
            if not filters.passes(row):
                reason = "filtered"
            elif meanings.get(dose, 0) is None:
                reason = "dose_omitted"
            elif row.hidden and _excludes_hidden(row, options):
                reason = "hidden"
        if reason:
            left_out[reason].append(row.number)
        else:
            data.append(row)
    if grid.delimiter:
        check_widths(header, records, grid.delimiter)
    _check_subjects(data, columns)
    missing = MISSING | {_key(tidy(each)) for each in options.missing}
    used = []
    for row in data:
        if _key(row.at(columns.places[columns.outcome])) in missing:
            left_out["missing_response"].append(row.number)
        else:
            used.append(row)
    _check_other_columns(grid, used, columns, filters)
    return Selection(used, dict(left_out))


def _excludes_hidden(row: Row, options: ImportOptions) -> bool:
    if options.hidden_rows is None:
        raise AmbiguousTableError(
            f"Row {row.number:,} is hidden or filtered out. Give `hidden_rows=include` or `hidden_rows=exclude`."
        )
    return options.hidden_rows == "exclude"


def _not_a_record(row: Row, header: Row, columns: Columns, filters: _Filters) -> Reason | None:
    places = columns.places
    dose, outcome = row.at(places["dose"]), row.at(places[columns.outcome])
    label, first = text_of(dose)[:200], text_of(row.at(0))
    if all(_key(row.at(places[role])) == _key(header.at(places[role])) for role in ("dose", columns.outcome)):
        return "repeated_header"
    labels = {0, places.get("subject", 0), places.get("stage", 0)} - filters.kept.keys()
    if _SUMMARY_FOR_DOSE.fullmatch(label) or any(_SUMMARY.fullmatch(text_of(row.at(place))) for place in labels):
        return "summary"
    if not label and any(_SUMMARY_FOR_DOSE.fullmatch(text_of(cell)[:200]) for cell in row.cells):
        return "summary"
    if looks_numeric(outcome) or is_placebo(label) or looks_numeric(dose):
        return None
    filled = [cell for cell in row.cells if cell != ""]
    if len(filled) == 1 and _STAGE_TITLE.fullmatch(text_of(filled[0])) and "stage" not in places:
        raise AmbiguousTableError(
            f"Row {row.number:,} starts a stage within the table. Put each row's stage in a column, named by `stage`."
        )
    is_note = len(filled) == 1 or first.casefold().startswith(("#", "*", "note", "source"))
    return "note" if is_note and filled and isinstance(filled[0], str) else None


def _check_subjects(rows: list[Row], columns: Columns) -> None:
    if "subject" not in columns.places:
        return
    seen: dict[str, Row] = {}
    for row in rows:
        subject = text_of(row.at(columns.places["subject"]))
        if subject and (earlier := seen.setdefault(subject.casefold(), row)) is not row:
            differing = [name for place, name in enumerate(columns.headers) if row.at(place) != earlier.at(place)]
            raise AmbiguousTableError(
                f"Rows {earlier.number:,} and {row.number:,} have the same {quoted(columns.header('subject'))}, "
                f"and differ in {listed(differing) or 'nothing'}. Keep one row a patient with `filter`, such as "
                "`filter=PARAMCD=SBP&filter=AVISIT=Week 12`. If they are different patients, name the column that "
                "tells them apart with `subject`, or give `subject=none`."
            )


def _check_other_columns(grid: Grid, rows: list[Row], columns: Columns, filters: _Filters) -> None:
    """A column that is not read can still show that the rows do not belong on one curve."""
    for place, name in enumerate(columns.headers):
        words = words_of(name)
        is_unit, is_label = re.fullmatch(r"(?:.* )?units?|(?:ex)?dose?u|avalu", words), role_of(name) == "label"
        if place in columns.places.values() or place in filters.kept or not (is_unit or is_label or words in _MEASURES):
            continue
        treated = [row for row in rows if not is_unit or not _is_zero(row.at(columns.places["dose"]))]
        values = list({_key(row.at(place)): text_of(row.at(place)) for row in treated if row.at(place) != ""}.values())
        if is_label:
            if comparators := [value for value in values if _COMPARATOR.search(value)]:
                raise AmbiguousTableError(
                    f"{quoted(name)} holds {listed(comparators)}, which may be another drug. Drop its rows with "
                    f"`filter={name}!={comparators[0]}`, or list the values to keep with `filter`."
                )
            pairs = {(row.at(columns.places["dose"]), _key(row.at(place))) for row in rows if row.at(place) != ""}
            if len(pairs) > len({dose for dose, _ in pairs}):
                grid.warn(
                    Code.TREATMENTS_POOLED,
                    f"Rows with one dose differ in {quoted(name)}. If they are different treatments, use `filter`.",
                )
        elif len(values) > 1:
            raise AmbiguousTableError(
                f"The rows mix {listed(values)} in {quoted(name)}. Keep one with `filter={name}={values[0]}`, or, "
                "if they are comparable as they stand, give a `filter` for each."
            )


def _is_zero(dose: Cell) -> bool:
    return _key(dose) == "0" or is_placebo(text_of(dose))
