"""Finding the header row, and the table under it."""

from collections.abc import Sequence
from itertools import pairwise

from service.errors import InvalidInputError
from service.schemas.tables import ImportOptions
from service.tables.binary.cells import are_worded_answers, is_fraction
from service.tables.decimal_commas import rejoined_rows
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, listed, question
from service.tables.grid import MISSING, Cell, Grid, Merged, Row, key_of, text_of
from service.tables.headers import ROLES, named, role_of
from service.tables.labels import amount_in, arm_size, is_placebo, states_dose
from service.tables.numbers import looks_numeric, rough_value, split_pair, unit_in
from service.tables.profiles import Profiles
from service.tables.row_widths import with_row_names
from service.tables.selection import is_description
from service.tables.table import Table
from service.tables.units import DOSE_UNIT, unit_key
from service.warnings.catalogue import Code

ROWS_SEARCHED = 100

_COLUMNS_SEARCHED = 2000
_ROWS_BELOW = 10
_HEADED_BY_DOSES = 4
_HIGHEST = 5


def find_table(grid: Grid, options: ImportOptions) -> Table:
    index = _header_index(grid, options)
    header = grid.rows[index]
    rows = grid.rows.part(index + 1)
    if not rows:
        raise UnreadableTableError("No row follows the header. Send the table with its data.")
    header = with_row_names(grid, header, rows, options)
    names = [text_of(cell) for cell in header.cells]
    if _gives_units(rows[0], names) or _gives_sizes(rows[0]):
        units = [text_of(rows[0].at(place)).strip("()[]") for place in range(len(names))]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
        rows = rows.part(1)
    rows = rejoined_rows(grid, Table(header=header, headers=names, profiles=Profiles(rows)), options)
    unheaded = max(rows.widths, default=0) - len(names)
    return Table(header=header, headers=names + [""] * unheaded, profiles=Profiles(rows))


def _gives_units(row: Row, names: list[str]) -> bool:
    if any(looks_numeric(cell) or isinstance(cell, Merged) for cell in row.cells):
        return False
    doses = [place for place, name in enumerate(names) if role_of(name) == "dose"]
    return any(DOSE_UNIT.fullmatch(unit_key(text_of(row.at(place)).strip("()[]"))) for place in doses)


def _gives_sizes(row: Row) -> bool:
    """As a report has `(N=40)` under each treatment."""
    sizes = sum(arm_size(f"({text_of(cell).strip('()[]')})") is not None for cell in row.cells[:_COLUMNS_SEARCHED])
    return sizes > 1 and not any(map(_is_datum, row.cells))


def _header_index(grid: Grid, options: ImportOptions) -> int:
    if not grid.rows:
        raise UnreadableTableError("The table is empty. Send one with a header row and data.")
    if grid.rows[0].number == 0:
        return 0
    if options.header_row:
        if options.header_row not in grid.rows.numbers:
            raise UnreadableTableError(f"Row {options.header_row:,} is empty. Correct `header_row`.")
        return grid.rows.numbers.index(options.header_row)
    rows = list(grid.rows.part(0, ROWS_SEARCHED))
    scores = header_scores(rows, options)
    if not any(scores):
        raise _no_header(rows)
    # A title such as "Dose, response and safety" scores too, but the real header follows it with no data between.
    index = scores.index(max(scores))
    while index + 1 < len(scores) and scores[index + 1] == scores[index]:
        if any(map(_is_datum, rows[index + 1].cells)):
            break
        index += 1
    if any(sum(map(looks_numeric, row.cells)) > 1 for row in rows[:index]):
        grid.warn(
            Code.NUMBERS_ABOVE_HEADER,
            f"Rows above the header in row {rows[index].number} hold numbers, and were not read. "
            "If they are data, move them under it or give `header_row`.",
        )
    return index


def _no_header(rows: list[Row]) -> InvalidInputError:
    detail = (
        f"No header row was found: the table starts with {listed(map(text_of, rows[0].cells), most=5)}. "
        "Add one, such as `dose,response`, or give `header_row`."
    )
    first = next((row for row in rows if sum(map(looks_numeric, row.cells)) > 1), rows[0])
    values = [value for cell in first.cells if (value := rough_value(cell)) is not None]
    if len(values) < 3 or values[0] < 0 or any(left >= right for left, right in pairwise(values)):
        return UnreadableTableError(detail)
    return AmbiguousTableError(
        f"{detail} If row {first.number} gives doses, with responses under each, give `dose_columns=true`.",
        question(
            f"Does row {first.number} give doses?", [choice("Yes, with responses under each", dose_columns="true")]
        ),
    )


def header_scores(rows: Sequence[Row], options: ImportOptions) -> list[int]:
    """0 for a row that cannot be the header, and more for each of a dose and a response that it names."""
    scores: list[int] = []
    has_data = False
    for index, row in enumerate(rows):
        best = max(scores, default=0)
        if best == _HIGHEST and scores[-1] < best:
            break
        cells = row.cells[:_COLUMNS_SEARCHED]
        below = rows[index + 1 : index + 1 + _ROWS_BELOW]
        score = max(_score_of_words(cells, options), _score_of_doses(cells, below, options))
        has_data = has_data or (best > 0 and any(_is_datum(cell) or states_dose(cell) for cell in cells))
        is_rival = has_data and (score > best or score == best == scores[-1])
        # A patient's comment can read like a header. But it does not stand over a column of numbers.
        scores.append(0 if is_rival and not _heads_numbers(cells, below, options) else score)
    return scores


def _score_of_words(cells: Sequence[Cell], options: ImportOptions) -> int:
    words = [cell for cell in cells if isinstance(cell, str) and cell.strip("-") and not _is_datum(cell)]
    if len(words) < 2 or are_worded_answers(words):
        return 0
    roles = _roles(words, options)
    score = 1
    if "dose" in roles:
        score += 2
    elif "label" in roles:
        score += 1
    if roles & {"response", "mean"}:
        score += 2
    return score


def _roles(words: list[str], options: ImportOptions) -> set[str]:
    given = {role for role in ROLES if (name := getattr(options, role)) and name[0] != "#" and named(words, name)}
    return given | {role for word in words if (role := role_of(word))}


def _score_of_doses(cells: Sequence[Cell], below: Sequence[Row], options: ImportOptions) -> int:
    """For headers that are doses, or are only numbers or blanks beside the word `Dose`."""
    numbers = sum(map(looks_numeric, cells))
    stated = {place: cell for place, cell in enumerate(cells) if isinstance(cell, str) and states_dose(cell)}
    is_beside_dose = (
        numbers != 1 and numbers + 1 == sum(cell != "" for cell in cells) and role_of(text_of(cells[0])) == "dose"
    )
    if not (stated or is_beside_dose or options.dose_columns):
        return 0
    below = [row for row in below if sum(cell != "" for cell in row.cells) > 1]  # and no title of a block
    below = [row for row in below if not is_description(row)]
    if below and _gives_sizes(below[0]):
        below = below[1:]
    if len(set(stated.values())) > 1 and are_worded_answers(row.at(place) for row in below for place in stated):
        return _HEADED_BY_DOSES
    if not below or not any(map(_is_datum, below[0].cells)):
        return 0
    if _are_over_responses(stated, below[:3]):
        if len(set(stated.values())) > 1:
            return _HEADED_BY_DOSES
        # `Placebo,10,50` may as well be a patient.
        return 1 if numbers > 1 and is_placebo(min(stated.values())) else 0
    is_declared = options.dose_columns and numbers > 1
    is_implied = is_beside_dose and len(below[0].cells) > 2
    return 2 if is_declared or is_implied else 0


def _are_over_responses(doses: dict[int, str], below: Sequence[Row]) -> bool:
    """And not over more doses, as a patient's treatment is. A response may have a unit too, but another one."""
    units = {unit_in(amount_in(cell)) for cell in doses.values()} - {""}
    cells = (row.at(place) for row in below for place in doses)
    if any(states_dose(cell) and (not units or unit_in(amount_in(cell)) in {*units, ""}) for cell in cells):
        return False
    return any(_is_over_numbers(place, below) for place in doses)


def _heads_numbers(cells: Sequence[Cell], below: Sequence[Row], options: ImportOptions) -> bool:
    words = {place: cell for place, cell in enumerate(cells) if isinstance(cell, str) and key_of(cell) not in MISSING}
    heads = [cell for place, cell in words.items() if not _is_datum(cell) and _is_over_numbers(place, below)]
    if not any(_is_datum(cell) or states_dose(cell) for cell in cells):
        return bool(heads)
    return bool(_roles(heads, options) - {"label"}) or _score_of_doses(cells, below, options) > 0


def _is_over_numbers(place: int, below: Sequence[Row]) -> bool:
    cells = [cell for row in below if key_of(cell := row.at(place)) not in MISSING]
    numbers = sum(map(_is_datum, cells))
    return numbers > 0 and 2 * numbers >= len(cells)


def _is_datum(cell: Cell) -> bool:
    return looks_numeric(cell) or split_pair(cell) is not None or is_fraction(cell)
