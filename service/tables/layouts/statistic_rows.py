"""A row for each statistic of an arm, as PROC MEANS writes its output data set and as reports lay out their tables."""

from collections import defaultdict
from dataclasses import replace

from service.schemas.tables import ImportOptions
from service.tables.errors import AmbiguousTableError, quoted
from service.tables.filters import Filters
from service.tables.grid import Cell, Grid, Row, Rows, check_size, key_of, text_of
from service.tables.headers import statistic_of
from service.tables.measures import is_baseline
from service.tables.numbers import rough_value
from service.tables.row_widths import check_widths
from service.tables.selection import is_note
from service.tables.table import Table
from service.warnings.catalogue import Code

_READ = ("n", "mean", "sd", "se")
_KNOWN_SHARE = 0.75


def drop_margins(grid: Grid, table: Table, options: ImportOptions) -> Table:
    """PROC MEANS also summarises over each class variable. The highest `_TYPE_` has them all."""
    place = next((place for place, header in enumerate(table.headers) if header.upper() == "_TYPE_"), None)
    if place is None or place in Filters(table, options.filter).kept:
        return table
    types = {cell: value for cell in table.rows.distinct(place) if (value := rough_value(cell)) is not None}
    highest = max(types.values(), default=0)
    margins = table.rows.where(place, (cell for cell, value in types.items() if value < highest))
    return _without(table, table.rows.without(margins), [table.rows.numbers[index] for index in margins])


def _without(table: Table, rows: Rows, summaries: list[int]) -> Table:
    summaries = sorted({*table.left_out.get("summary", []), *summaries})
    return replace(table, rows=rows, left_out=table.left_out | ({"summary": summaries} if summaries else {}))


def gather_statistics(grid: Grid, table: Table, options: ImportOptions) -> Table:
    labels = next((place for place in table.free() if _names_statistics(table, place)), None)
    if labels is None or labels in Filters(table, options.filter).kept:
        return table
    notes = {index for index, row in enumerate(table.rows) if is_note(row)}
    rows = table.rows.without(notes)
    check_widths(grid, table, rows, options)
    check_size(0, 0, len(rows) * len(table.headers))
    kinds = {cell: statistic_of(text_of(cell)) for cell in rows.distinct(labels)}
    by_kind = {kind: [row for row in rows if kinds[row.at(labels)] == kind] for kind in _READ}
    by_kind = {kind: each for kind, each in by_kind.items() if each}
    if "mean" not in by_kind:
        return table
    variables = [table.places["response"]] if "response" in table.places else _variables(table, labels, by_kind)
    if not variables:
        return table
    variable = _choose(grid, table, variables, options)
    keys = [table.places["dose"], *(place for place in table.free() if place not in (labels, *variables))]
    arms = _arms(table, by_kind, [place for place in keys if place in rows.filled])

    width = len(table.headers)
    gathered = [
        Row(arm["mean"].number, (*map(arm["mean"].at, range(width)), *(_cell(arm, kind, variable) for kind in by_kind)))
        for arm in arms
    ]
    joined: dict[int, list[int]] = defaultdict(list)
    for arm in arms:
        joined[arm["mean"].number] += [row.number for kind, row in arm.items() if kind != "mean"]
    of_variable = "" if table.reshaped else f" of {table.name(variable)}"
    added = {kind: width + index for index, kind in enumerate(by_kind) if kind in ("n", "mean")}
    noted = [*table.left_out.get("note", []), *(table.rows.numbers[index] for index in sorted(notes))]
    table = replace(
        table,
        headers=[*table.headers, *(text_of(each[0].at(labels)) + of_variable for each in by_kind.values())],
        places={"dose": table.places["dose"]} | added,
        reshaped=(*table.reshaped, "statistic_rows"),
        absorbed=table.absorbed | {labels, variable},
        left_out=table.left_out | ({"note": noted} if noted else {}),
        joined=dict(joined),
    )
    return _without(table, Rows.of(gathered), [row.number for row in rows if kinds[row.at(labels)] not in _READ])


def _cell(arm: dict[str, Row], kind: str, variable: int) -> Cell:
    return arm[kind].at(variable) if kind in arm else ""


def _names_statistics(table: Table, place: int) -> bool:
    """Nearly every row, so that a mean under a list of patients is not taken for this layout."""
    cells = table.sample(place)
    known = {cell: statistic_of(text_of(cell)) for cell in set(cells) if not text_of(cell).isdigit()}
    kinds = [known.get(cell) for cell in cells]
    if "mean" not in kinds or len(set(kinds).intersection(_READ)) < 2:
        return False
    labels = [row.at(place) for row in table.rows.part(0, 100) if not is_note(row)]
    return sum(known.get(label) is not None for label in labels) >= _KNOWN_SHARE * len(labels)


def _variables(table: Table, labels: int, by_kind: dict[str, list[Row]]) -> list[int]:
    """The columns that were summarised. One that tells the arms apart is the same for each of their statistics."""
    return [
        place
        for place in table.free()
        if place != labels
        and (table.holds_numbers(place) or table.holds_pairs(place))
        and len({frozenset(key_of(row.at(place)) for row in rows) for rows in by_kind.values()}) > 1
    ]


def _choose(grid: Grid, table: Table, variables: list[int], options: ImportOptions) -> int:
    if table.reshaped:
        return variables[0]
    if name := options.response or options.mean:
        return table.find(name, "response" if options.response else "mean")
    outcomes = [place for place in variables if not is_baseline(table.headers[place])] or variables
    if len(outcomes) > 1:
        raise table.several(outcomes, "response")
    if table.roles[outcomes[0]] != "response" or is_baseline(table.headers[outcomes[0]]):
        grid.warn(Code.RESPONSE_ASSUMED, f"{quoted(table.name(outcomes[0]))} was read as the response. Check it.")
    return outcomes[0]


def _arms(table: Table, by_kind: dict[str, list[Row]], keys: list[int]) -> list[dict[str, Row]]:
    arms: dict[tuple[str, ...], dict[str, Row]] = defaultdict(dict)
    for kind, rows in by_kind.items():
        for row in rows:
            earlier = arms[tuple(key_of(row.at(place)) for place in keys)].setdefault(kind, row)
            if earlier is not row:
                raise AmbiguousTableError(
                    f"Rows {earlier.number:,} and {row.number:,} both give the {kind} of one arm. Give every row "
                    "its dose, and its measure and visit if there are several."
                )
    for arm in arms.values():
        if "mean" not in arm:
            raise AmbiguousTableError(
                f"Row {min(row.number for row in arm.values()):,} belongs to no mean. The rows of an arm must agree "
                f"in {table.names(keys)}: fill these in."
            )
    return list(arms.values())
