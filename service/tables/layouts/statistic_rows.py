"""A row for each statistic of an arm, as in the output data set of PROC MEANS and in the tables of a study report.

Each statistic becomes a column, so that the mean and its spread are then chosen as in any table of arms.
"""

from bisect import bisect
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from service.schemas.tables import ImportOptions
from service.tables.binary.cells import answer_of, is_fraction
from service.tables.errors import AmbiguousTableError, quoted
from service.tables.filters import Filters
from service.tables.grid import Cell, Grid, Row, Rows, check_size, key_of, text_of
from service.tables.headers import statistic_of, suggests
from service.tables.measures import is_baseline, stated_spread
from service.tables.numbers import looks_numeric, rough_value
from service.tables.profiles import Profiles
from service.tables.row_widths import check_widths
from service.tables.selection import is_description, is_note
from service.tables.table import Table
from service.warnings.catalogue import Code

_KNOWN_SHARE = 0.75
_BESIDE_RESPONDERS = ("no", "total", "%", "percent", "percentage")
_MOST_STATISTICS = 10
_OUTCOMES = ("mean", "responders")


class _Statistic(NamedTuple):
    title: str  # of the block of rows, such as `Change from baseline`
    label: str  # in lower case
    repeat: int  # how often the arm has had this label before


def drop_margins(grid: Grid, table: Table, options: ImportOptions) -> Table:
    """PROC MEANS also summarises over each class variable. The highest `_TYPE_` has them all."""
    names = [header.upper() for header in table.headers]
    if not {"_TYPE_", "_FREQ_"}.issubset(names):
        return table
    place = names.index("_TYPE_")
    if place in Filters(table, options.filter).kept:
        return table
    types = {cell: value for cell in table.rows.distinct(place) if (value := rough_value(cell)) is not None}
    highest = max(types.values(), default=0)
    margins = [cell for cell, value in types.items() if value < highest]
    return table.leaving_out(table.rows.where(place, margins), "summary")


def gather_statistics(grid: Grid, table: Table, options: ImportOptions) -> Table:
    labels = next((place for place in table.free() if _names_statistics(table, place)), None)
    if labels is None or labels in Filters(table, options.filter).kept:
        return table
    records = table.leaving_out([index for index, row in enumerate(table.rows) if is_note(row)], "note")
    check_size(cells=len(records.rows) * len(table.headers))
    variables = [table.places["response"]] if table.reshaped else _variables(records, labels)
    if not variables:
        return table
    check_widths(grid, table, records.rows, options)
    variable = variables[0] if table.reshaped else _choose(grid, table, variables, options)
    keys = [table.places["dose"], *(place for place in table.free() if place not in (labels, *variables))]
    return _gathered(records, _arms(grid, records, labels, keys), labels, variable)


def _names_statistics(table: Table, place: int) -> bool:
    """Nearly every row, so that a mean under a list of patients is not taken for this layout."""
    kinds: dict[Cell, str | None] = {
        cell: statistic_of(text_of(cell)) for cell in set(table[place].cells) if not isinstance(cell, float)
    }
    means = [text_of(cell) for cell, kind in kinds.items() if kind == "mean"]
    has_means = means and ({"n", "sd", "se"}.intersection(kinds.values()) or any(map(stated_spread, means)))
    has_responders = _has_responders(table, place, kinds)
    if _are_few_named_rows(table, place, kinds):
        return True
    if not (has_means or has_responders):
        return False
    known = {cell for cell, kind in kinds.items() if kind or (has_responders and key_of(cell) in _BESIDE_RESPONDERS)}
    labels = [row.at(place) for row in table.rows.part(0, 100) if not is_note(row)]
    return sum(label in known for label in labels) >= _KNOWN_SHARE * len(labels)


def _are_few_named_rows(table: Table, place: int, kinds: dict[Cell, str | None]) -> bool:
    """Under a column for each dose, where one is plainly no patient, and no mean of the others. Then none is one."""
    is_known = any(
        kind == "n" or (kind == "responders" and answer_of(cell) is None) or (kind == "mean" and len(kinds) == 2)
        for cell, kind in kinds.items()
    )
    if not table.reshaped or not is_known or not 1 < len(kinds) <= _MOST_STATISTICS:
        return False
    are_named = not any(cell == "" or looks_numeric(cell) for cell in table.rows.distinct(place))
    return are_named and len(set(table.rows.numbers)) == len(kinds)


def _has_responders(table: Table, place: int, kinds: dict[Cell, str | None]) -> bool:
    """`Yes` or `Responder` may as well be said of a patient, unless it heads one row under a column for each dose."""
    labels = [cell for cell, kind in kinds.items() if kind == "responders"]
    if any(answer_of(label) is None for label in labels):
        return bool(table.reshaped) or "n" in kinds.values()
    return bool(table.reshaped) and len({table.rows.numbers[index] for index in table.rows.where(place, labels)}) == 1


def _variables(table: Table, labels: int) -> list[int]:
    """The columns that were summarised. One that tells the arms apart is the same for each of their statistics."""
    rows = table.rows
    by_label = [rows.where(labels, [label]) for label in rows.distinct(labels)[:20]]
    return [
        place
        for place in table.free()
        if place != labels
        and (table[place].holds_numbers or table[place].holds_pairs or any(map(is_fraction, table[place].cells)))
        and len({frozenset(key_of(rows.column(place)[index]) for index in indices) for indices in by_label}) > 1
    ]


def _choose(grid: Grid, table: Table, variables: list[int], options: ImportOptions) -> int:
    given = table.given(options)
    if (place := given.get("response", given.get("mean"))) is not None:
        return place
    variables = [place for place in variables if not _numbers_rows(table, place)] or variables
    outcomes = [place for place in variables if not is_baseline(table.headers[place])] or variables
    if len(outcomes) > 1:
        raise table.several(outcomes, "response")
    if table.roles[outcomes[0]] != "response":
        grid.warn(Code.RESPONSE_ASSUMED, f"{quoted(table.name(outcomes[0]))} was read as the response. Check it.")
    return outcomes[0]


def _numbers_rows(table: Table, place: int) -> bool:
    return place == 0 and (not table.headers[0] or suggests(table.headers[0], "replicate"))


def _arms(grid: Grid, table: Table, labels: int, keys: list[int]) -> list[dict[_Statistic, Row]]:
    notes = table.left_out.get("note", [])
    titles = [""]  # of the rows above the first note
    for number in notes:
        note = grid.rows[bisect(grid.rows.numbers, number) - 1]
        title = "" if is_description(note) else " ".join(map(text_of, note.cells))
        titles.append(title.strip())
    arms: dict[tuple[str, ...], dict[_Statistic, Row]] = defaultdict(dict)
    repeats: dict[tuple[tuple[str, ...], str, str], int] = defaultdict(int)
    for row in table.rows:
        key = tuple(key_of(row.at(place)) for place in keys)
        title = titles[bisect(notes, row.number)]
        label = key_of(row.at(labels))
        arms[key][_Statistic(title, label, repeats[key, title, label])] = row
        repeats[key, title, label] += 1
    # A title that heads one arm alone names no measure.
    if all(len({each.title for each in arm}) == 1 for arm in arms.values()) and len(titles) > 2:
        arms = {key: {each._replace(title=""): row for each, row in arm.items()} for key, arm in arms.items()}
    has_outcomes = any(statistic_of(each.label) in _OUTCOMES for arm in arms.values() for each in arm)
    for arm in arms.values():
        if has_outcomes and not any(statistic_of(each.label) in _OUTCOMES for each in arm):
            raise AmbiguousTableError(
                f"Row {min(row.number for row in arm.values()):,} belongs to no outcome. "
                f"The rows of an arm must agree in {table.names(keys)}: fill these in."
            )
    return list(arms.values())


def _gathered(table: Table, arms: list[dict[_Statistic, Row]], labels: int, variable: int) -> Table:
    width = len(table.headers)
    statistics = {each: text_of(row.at(labels)) for arm in arms for each, row in arm.items()}
    check_size(columns=width + len(statistics), cells=len(arms) * (width + len(statistics)))
    rows = []
    sources = {}
    for arm in arms:
        outcomes = [row for kind in _OUTCOMES for each, row in arm.items() if statistic_of(each.label) == kind]
        first = (outcomes or list(arm.values()))[0]
        values = (arm[each].at(variable) if each in arm else "" for each in statistics)
        rows.append(Row(first.number, (*map(first.at, range(width)), *values)))
        sources[first.number] = {place: arm[each].number for place, each in enumerate(statistics, width) if each in arm}
    name = "" if table.reshaped else table.name(variable)
    headers = [": ".join(filter(None, (name, each.title, label))) for each, label in statistics.items()]
    sizes = [place for place, each in enumerate(statistics, width) if statistic_of(each.label) == "n"]
    places = {"dose": table.places["dose"]}
    if len(sizes) == 1 and not suggests(headers[sizes[0] - width], "enrolled"):
        places["n"] = sizes[0]
    return replace(
        table,
        headers=[*table.headers, *headers],
        profiles=Profiles(Rows.of(rows)),
        places=places,
        reshaped=(*table.reshaped, "statistic_rows"),
        absorbed=table.absorbed | {labels, variable},
        sources=sources,
    )
