"""A column of responses, means, spreads or sizes, read and checked."""

import math
from collections.abc import Sequence

from service.schemas.tables import MOST_ENTRIES, ImportOptions
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question, quoted
from service.tables.grid import Cell, Coded, Grid, Rows, is_among, text_of
from service.tables.headers import COUNT_ROLES, unit_of
from service.tables.numbers import Numbers, is_bracketed, mean_in, split_pair, unbracketed
from service.tables.selection import missing_keys
from service.tables.table import Table
from service.warnings.catalogue import Code

_MISSING_CODES = {-99.0, -999.0, -9999.0, 999.0, 9999.0}
_SPREADS = ("sd", "se")


def cells_of(table: Table, rows: Rows, role: str) -> list[Cell]:
    """A role's cells, or its half of cells such as `2.5 (5.8)`. Brackets around a spread or a size are no minus."""
    place = table.places[role]
    cells = rows.column(place)
    if role in ("response", *COUNT_ROLES):
        return cells
    if role == "n":
        # As in `40 (100%)`.
        return [
            pair[0] if (pair := split_pair(cell)) and "%" in pair[1] + table.headers[place] else unbracketed(cell)
            for cell in cells
        ]
    if role == "mean":
        return list(map(mean_in, cells))
    if place == table.places["mean"]:
        pairs = (split_pair(cell) or ("", "") for cell in cells)
        return [spread for _, spread in pairs]
    return [unbracketed(cell.removeprefix("±").strip()) if isinstance(cell, str) else cell for cell in cells]


def read_values(
    grid: Grid, role: str, rows: Sequence[int], cells: list[Cell], numbers: Numbers, options: ImportOptions
) -> list[float]:
    if role == "response" and (plain := numbers.read_plain()) is not None:
        return plain
    missing = missing_keys(options) if role in _SPREADS else frozenset()
    first_rows = dict(zip(reversed(cells), reversed(rows), strict=True))
    distinct = [cell for cell in dict.fromkeys(cells) if not (missing and is_among(cell, missing))]
    _check_all_numbers(role, {cell: first_rows[cell] for cell in distinct}, numbers)
    values: dict[Cell, float] = {}
    units: dict[str, int] = {}
    in_header = unit_of(numbers.header)
    for cell in distinct:
        row = first_rows[cell]
        value, unit = numbers.read(cell, row)
        values[cell] = value
        if role == "n" and (value < 1 or not value.is_integer() or unit == "%"):
            raise UnreadableTableError(f"{numbers.place(row)} must be a whole number, 1 or more.")
        if role in _SPREADS and value < 0:
            raise UnreadableTableError(f"{numbers.place(row)} is negative, which an {role} cannot be.")
        units.setdefault(unit or in_header, row)
    if len(units) > 1:
        found = listed(f"{unit or 'none'} in row {row}" for unit, row in units.items())
        raise AmbiguousTableError(
            f"The values of {quoted(numbers.header)} mix units: {found}. Write them in one unit, "
            "or leave rows out with `filter` or `missing`."
        )
    _warn_of_conventions(grid, values, numbers.header)
    return [values.get(cell, math.nan) for cell in cells]


def _check_all_numbers(role: str, first_rows: dict[Cell, int], numbers: Numbers) -> None:
    texts = [cell for cell in first_rows if isinstance(cell, str)]
    odd = [text for text in texts if not numbers.is_number(text)]
    cure = "Replace each with the plain number to analyse, such as -1.5"
    if not odd and any(text.startswith("-") for text in texts):
        odd = list(filter(is_bracketed, texts))
        cure = f"Other cells have a minus sign, so the brackets may mean something else. {cure}"
    if not odd:
        return
    first, *others = odd
    fault = f"holds {quoted(first)}, which is not a number" if first else "is empty"
    found = f"{numbers.place(first_rows[first])} {fault}."
    if others:
        found += f" Nor are {listed(others, most=MOST_ENTRIES)}."
    if role == "n":
        raise AmbiguousTableError(f"{found} Give the arm's size.")
    if len(odd) == len(first_rows) and role not in _SPREADS:
        raise AmbiguousTableError(f"{found} {cure}, or name another column with `{role}`.")
    raise AmbiguousTableError(
        f"{found} {cure}, or leave such cells out by listing them in `missing`. "
        "Leaving out censored values biases the fit.",
        question("What of the cells that are not numbers?", [choice("Treat them as missing", missing=odd)]),
    )


def _warn_of_conventions(grid: Grid, values: dict[Cell, float], header: str) -> None:
    if bracketed := next(filter(is_bracketed, values), None):
        grid.warn(
            Code.BRACKETS_NEGATIVE,
            f"In {quoted(header)}, numbers in brackets were read as negative, as accounts write them: "
            f"{quoted(text_of(bracketed))} is {values[bracketed]:g}. If brackets mean something else, remove them.",
        )
    if labelled := [f"{text_of(cell.code)} = {cell.label}" for cell in values if isinstance(cell, Coded)]:
        grid.warn(
            Code.RESPONSES_LABELLED,
            f"In {quoted(header)}, labelled values were read as their numbers: {listed(labelled)}. "
            "If one means that there is no response, list it in `missing`. "
            "If they are categories, and some of them are responders, give `endpoint=binary`.",
        )


def check_for_codes(values: list[float], what: str = "response") -> None:
    if not (suspects := sorted(_MISSING_CODES.intersection(values))):
        return
    largest = max((abs(value) for value in values if value not in _MISSING_CODES), default=math.inf)
    if codes := [f"{code:g}" for code in suspects if abs(code) > 2 * largest]:
        raise AmbiguousTableError(
            f"The {what} {listed(codes)} is far from all others, and may be a code for a missing one. If it is, "
            f"give `missing={'&missing='.join(codes)}`. If it is real, give `missing=none`.",
            question(
                f"Does {listed(codes)} mean that there is no {what}?",
                [choice("Yes", missing=codes), choice("No, it is real", missing="none")],
            ),
        )
