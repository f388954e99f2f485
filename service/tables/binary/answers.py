"""A column that says whether each patient responded."""

from collections.abc import Iterable

from service.schemas.tables import ImportOptions
from service.tables.binary.candidates import MOST_LABELS
from service.tables.binary.cells import answer_of
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question, quoted
from service.tables.grid import Cell, Coded, Grid, Merged, Unusable, is_among, key_of, text_of, tidy
from service.tables.headers import suggests
from service.tables.numbers import Numbers, looks_numeric
from service.tables.selection import Selection, missing_keys
from service.tables.table import Table
from service.warnings.catalogue import Code


def read_answers(grid: Grid, table: Table, selection: Selection, options: ImportOptions) -> dict[Cell, bool]:
    """Whether each cell of the response column means a responder."""
    place = table.places["response"]
    rows = selection.rows
    header = table.name(place)
    missing = missing_keys(options)
    for cell in rows.distinct(place):
        if isinstance(cell, Unusable | Merged):  # neither is an answer, and the reader of numbers says why
            row = rows.numbers[rows.column(place).index(cell)]
            Numbers(header, []).read(cell, row)
    absent = [cell for cell in rows.distinct(place) if is_among(cell, missing)]
    present = [cell for cell in rows.distinct(place) if not is_among(cell, missing)]
    meanings = _meanings(header, present, options)
    if absent:
        grid.warn(
            Code.IMPUTED_ROWS,
            f"Rows with no response that were counted as non-responders: {len(rows.where(place, absent)):,}.",
        )
    elif all(meanings.values()) and len(rows) < len(selection.records) and options.missing_responses is None:
        raise AmbiguousTableError(
            f"{quoted(header)} marks responders only, and its other cells are empty or say that there is no value. "
            "If those are the non-responders, give `missing_responses=non_responders`. "
            "If they were not assessed, give `missing_responses=omit`.",
            question(
                "Who are the patients that are not marked?",
                [
                    choice("Non-responders", missing_responses="non_responders"),
                    choice("Not assessed: leave them out", missing_responses="omit"),
                ],
            ),
        )
    elif all(meanings.values()):
        grid.warn(Code.MEASURE_UNCERTAIN, f"Every patient in {quoted(header)} was read as a responder. Check it.")
    return meanings | dict.fromkeys(absent, False)


def _meanings(header: str, cells: list[Cell], options: ImportOptions) -> dict[Cell, bool]:
    numbers = {key_of(cell) for cell in cells if looks_numeric(cell)}
    if len(values := _values(cells)) > MOST_LABELS:
        raise UnreadableTableError(
            f"{quoted(header)} holds {len(values):,} different values, and so no yes or no. "
            "Name another column with `response`, or a column of counts with `responders`, or give `endpoint=normal`."
        )
    given = _given(header, cells, options)
    # Under `Non-responder`, a yes is no response. Beside a 2, a 1 may be either.
    is_plain = not suggests(header, "non_responders") and "fail" not in header.casefold()
    usual = {
        cell: answer
        for cell in cells
        if (answer := answer_of(cell)) is not None
        and (is_plain or "respon" in key_of(cell))
        and (key_of(cell) not in numbers or all(answer_of(number) is not None for number in numbers))
    }
    is_reversed = any(usual.get(cell, answer) != answer for cell, answer in given.items())
    meanings = given if is_reversed else usual | given
    unknown = _values(cell for cell in cells if cell not in meanings)
    if len(values) == 2 and len(unknown) == 1 and given:
        opposite = not next(iter(given.values()))
        return {cell: meanings.get(cell, opposite) for cell in cells}
    if unknown:
        raise _ask(header, unknown, is_pair=len(values) == len(unknown) == 2)
    return meanings


def _values(cells: Iterable[Cell]) -> list[str]:
    return list({key_of(cell): text_of(cell) for cell in cells}.values())


def _given(header: str, cells: list[Cell], options: ImportOptions) -> dict[Cell, bool]:
    given: dict[Cell, bool] = {}
    for answer, parameter in (True, "responder_value"), (False, "non_responder_value"):
        for value in getattr(options, parameter):
            matching = [cell for cell in cells if is_among(cell, {key_of(tidy(value))})]
            if not matching:
                raise UnreadableTableError(
                    f"`{parameter}` names {quoted(value)}, but {quoted(header)} holds {listed(_values(cells))}."
                )
            if any(given.setdefault(cell, answer) != answer for cell in matching):
                raise UnreadableTableError(f"{quoted(value)} is given both as a response and as none. Remove one.")
    return given


def _ask(header: str, values: list[str], *, is_pair: bool) -> AmbiguousTableError:
    detail = (
        f"{quoted(header)} holds {listed(values)}, which may or may not mean a response. "
        "List the values that do in `responder_value`, the others in `non_responder_value`, "
        "and any that mean no assessment in `missing`."
    )
    if header.casefold() == "avalc":
        detail += " If their codes in `AVAL` are a score to be averaged, give `response=AVAL`."
    if is_pair:
        choices = [choice(yes, responder_value=yes, non_responder_value=no) for yes, no in (values, values[::-1])]
        return AmbiguousTableError(detail, question(f"Which value of {quoted(header)} is the response?", choices))
    meanings = {"A responder": "responder_value", "A non-responder": "non_responder_value", "Not assessed": "missing"}
    questions = (
        question(f"What is {quoted(value)}?", (choice(label, **{name: value}) for label, name in meanings.items()))
        for value in values
    )
    return AmbiguousTableError(detail, *questions)


def warn_of_binary(grid: Grid, table: Table, cells: list[Cell], values: list[float]) -> None:
    """For responses that were read as normal, with no word on the endpoint."""
    if len(distinct := set(values)) > 2:
        return
    if distinct == {0, 1} or all(isinstance(cell, Coded) and answer_of(cell) is not None for cell in cells):
        header = table.name(table.places["response"])
        shown = listed(f"{value:g}" for value in sorted(distinct))
        grid.warn(
            Code.MAY_BE_BINARY,
            f"{quoted(header)} holds only {shown}, "
            "and was read as a normal response. `endpoint=binary` reads it as responders.",
        )
