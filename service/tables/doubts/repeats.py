"""Several rows for one patient, whether or not a header says which column is the patient."""

import re
from collections import defaultdict

import numpy as np

from service.schemas.problems import Choice
from service.tables.doubts.adam import is_flag
from service.tables.doubts.evidence import Crossing, Evidence
from service.tables.errors import AmbiguousTableError, as_query, choice, listed, question, quoted
from service.tables.filters import keeping, values_of
from service.tables.grid import Rows, key_of, text_of
from service.tables.headers import suggests, words_of
from service.tables.measures import is_baseline
from service.tables.table import is_declined
from service.warnings.catalogue import Code

# In the order in which an ADaM data set is narrowed down. Its flags come next, and then `DTYPE`.
_ADAM_KEYS = ("paramcd", "param", "avisit", "avisitn", "atpt", "atptn")
_FLAG_RANK = len(_ADAM_KEYS)
_DTYPE_RANK = _FLAG_RANK + 1
_NOT_ADAM = _DTYPE_RANK + 1
_NO_IDS = ("time", "stage", "regimen")
_MOST_VALUES = 99
_MOST_TRIED = 60


def check_subjects(evidence: Evidence) -> None:
    table = evidence.table
    rows = evidence.records
    if (subject := table.places.get("subject")) is None:
        return
    names = [name.casefold() for name in map(text_of, rows.column(subject)) if name]
    if len(set(names)) == len(names):
        return
    members: dict[str, list[int]] = defaultdict(list)
    for index, cell in enumerate(rows.column(subject)):
        if cell != "":
            members[text_of(cell).casefold()].append(index)
    repeats = [indices[:2] for indices in members.values() if len(indices) > 1]
    earliest = min(repeats, key=max)
    first, second = (rows[index] for index in earliest)
    name = quoted(table.name(subject))
    if first.number == second.number:
        cause = f"Row {first.number:,} has several responses for one {name}."
    else:
        differing = table.names(place for place in range(len(table.headers)) if first.at(place) != second.at(place))
        cause = (
            f"Rows {first.number:,} and {second.number:,} have the same {name}, and differ in {differing or 'nothing'}."
        )
    separating = _separating(evidence, rows, list(members.values()))
    raise _ask(evidence, rows, subject, separating, cause)


def _separating(evidence: Evidence, rows: Rows, members: list[list[int]]) -> int | None:
    """The column to filter by: one that tells a patient's rows apart, with a value that most patients have."""
    table = evidence.table

    def rank(place: int) -> tuple[int, bool, bool, int]:
        header = table.headers[place]
        return _adam_rank(header), not suggests(header, "time"), table[place].holds_numbers, len(rows.distinct(place))

    places = [
        place
        for place in evidence.unsettled
        if 1 < len(rows.distinct(place)) <= _MOST_VALUES and not evidence.is_harmless(place)
    ]
    for place in sorted(places, key=rank)[:_MOST_TRIED]:
        key_by_cell = {cell: key_of(cell) for cell in rows.distinct(place)}
        keys = [key_by_cell[cell] for cell in rows.column(place)]
        held = [{keys[index] for index in each} for each in members]
        is_shared = any(2 * sum(key in each for each in held) > len(members) for key in set(keys))
        if any(len(each) > 1 for each in held) and (is_shared or _adam_rank(table.headers[place]) < _NOT_ADAM):
            return place
    return None


def _adam_rank(header: str) -> int:
    words = words_of(header)
    if words in _ADAM_KEYS:
        return _ADAM_KEYS.index(words)
    if is_flag(header):
        return _FLAG_RANK
    return _DTYPE_RANK if words == "dtype" else _NOT_ADAM


def _ask(evidence: Evidence, rows: Rows, subject: int, place: int | None, cause: str) -> AmbiguousTableError:
    table = evidence.table
    if place is None:
        cure = "Keep one row a patient, in the file or with `filter`."
        ids = [
            place
            for place in evidence.unread
            if suggests(table.headers[place], "id") and len(rows.distinct(place)) == len(rows)
        ]
        choices = [
            choice(f"{table.name(place)} tells the patients apart", subject=table.reference(place)) for place in ids
        ]
    else:
        choices = _ways_to_filter(evidence, rows, subject, place)
        example = as_query(next((each for each in reversed(choices) if not is_baseline(each.label)), choices[0]))
        cure = (
            f"{quoted(table.name(place))} holds {listed(filter(None, values_of(rows, place)))}. "
            f"Keep one row a patient with `filter`, such as `{example}`."
        )
    if place is None or not (suggests(table.headers[place], "time") or _adam_rank(table.headers[place]) < _NOT_ADAM):
        choices.append(choice("Every row is a different patient", subject="none"))
    return AmbiguousTableError(
        f"{cause} {cure} If they are different patients, name the column that tells them apart with `subject`, "
        "or give `subject=none`.",
        question("Which row of each patient is to be analysed?", choices),
    )


def _ways_to_filter(evidence: Evidence, rows: Rows, subject: int, place: int) -> list[Choice]:
    """Each says how many patients it keeps, since a filter that loses half of them is seldom the right one."""
    table = evidence.table
    values = values_of(rows, place)
    if is_flag(table.headers[place]):
        ways = [[value] for value in values if value.casefold() in ("y", "1")] or [[value] for value in values]
    elif words_of(table.headers[place]) == "dtype" and "" in values:
        ways = [[""]]
        for value in filter(None, values):
            ways += [[value], ["", value]]
    else:
        ways = [[value] for value in values]
    patients: dict[str, set[object]] = defaultdict(set)
    for cell, patient in zip(rows.column(place), rows.column(subject), strict=True):
        patients[key_of(cell)].add(patient)
    choices = []
    for way in ways:
        groups = [patients[key_of(value)] for value in way]
        kept = len(set().union(*groups))
        if kept == sum(map(len, groups)):  # no patient is in two of them
            label = " and ".join(value or "Empty" for value in way)
            choices.append(
                keeping(f"{label} ({kept:,} of {len(rows.distinct(subject)):,} patients)", table, place, way)
            )
    return choices


def check_unnamed_subjects(evidence: Evidence) -> None:
    """An unread column that repeats as a patient's id would. With a visit beside it, that is a question."""
    table = evidence.table
    if table.is_of_arms or is_declined(evidence.options.subject):
        return
    places = [place for place in evidence.unsettled if evidence.repeats(place) and not evidence.is_harmless(place)]
    named = [place for place in places if suggests(table.headers[place], "id")]
    unnamed = [
        place for place in places if table.roles[place] != "label" and not suggests(table.headers[place], *_NO_IDS)
    ]
    if "subject" in table.places:  # it tells the rows apart, so only a header can make another column the patient
        unnamed = []
    subject = next((place for place in named + unnamed if _repeats_like_id(evidence, place)), None)
    if subject is None:
        return
    cause = f"{quoted(table.name(subject))} repeats as a patient's id would."
    visits = (place for place in places[:_MOST_TRIED] if place != subject and _is_visit(evidence, subject, place))
    if "subject" not in table.places and (visit := next(visits, None)) is not None:
        raise _ask(evidence, evidence.rows, subject, visit, cause)
    evidence.reported.add(subject)
    evidence.grid.warn(
        Code.SUBJECTS_MAY_REPEAT,
        f"{cause} Each row was read as a different patient, which overstates n if they are not. "
        "Keep one row a patient with `filter`, or give `subject=none` if they are different.",
    )


def _repeats_like_id(evidence: Evidence, place: int) -> bool:
    ids = evidence.codes(place)
    doses = evidence.codes(evidence.table.places["dose"])
    sizes = np.bincount(ids)
    if len(sizes) < 3 or 2 * evidence.rows.column(place).count("") > len(ids):
        return False
    crossing = Crossing.of(ids, doses)
    share_repeated = np.mean(sizes > 1)
    is_code = suggests(evidence.table.headers[place], "id") or all(
        re.fullmatch(r"[^\W\d_]+[-_ ]?[0-9][0-9-]*", text_of(cell)) for cell in evidence.table[place].cells
    )
    if len(crossing.counts) == len(sizes):  # each value keeps to one dose, as in parallel groups
        return bool(len(sizes) > doses.max() + 1 and (share_repeated >= 0.6 or is_code))
    is_once_a_dose = crossing.counts.max() == 1  # as in a crossover
    is_even = sizes.min() == sizes.max() < len(sizes)
    return bool(is_even or (is_once_a_dose and share_repeated >= 0.8) or (is_code and 4 * len(sizes) > len(ids)))


def _is_visit(evidence: Evidence, subject: int, place: int) -> bool:
    """The same few values within each id, at one dose. Bare 1, 2, 3 may as well number the animals of a cage."""
    table = evidence.table
    ids = evidence.codes(subject)
    visits = evidence.codes(place)
    patients = ids.max() + 1
    levels = visits.max() + 1
    if levels > _MOST_VALUES or len(Crossing.of(ids, evidence.codes(table.places["dose"])).counts) > patients:
        return False
    crossing = Crossing.of(ids, visits)
    is_crossed = len(crossing.counts) >= max(0.6 * patients * levels, 1.5 * patients)
    if suggests(table.headers[place], "time"):
        return bool(is_crossed)
    is_count = table[place].holds_counts and not suggests(table.headers[subject], "id")
    return bool(is_crossed and crossing.counts.max() == 1 and not is_count)
