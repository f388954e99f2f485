"""Which column holds the doses, and whether each dose has just one row."""

import re
from collections import Counter

from service.schemas.numbers import MOST_DISTINCT_DOSES
from service.schemas.tables import MOST_ENTRIES, ImportOptions
from service.tables.doses import dose_map, meaning_key
from service.tables.errors import AmbiguousTableError, choice, question
from service.tables.filters import Filters
from service.tables.grid import Cell, Rows, key_of, text_of
from service.tables.headers import suggests, unit_of
from service.tables.labels import is_placebo, is_zero, states_dose
from service.tables.numbers import looks_numeric, unit_in
from service.tables.table import Table
from service.tables.units import is_dose_unit


def with_dose(table: Table, options: ImportOptions) -> Table:
    if "dose" in table.places:
        return table
    given = table.given(options)
    free = [place for place in table.free() if place not in given.values()]
    places = [given["dose"]] if "dose" in given else dose_candidates(table, free)
    if "dose" not in given and not _is_settled(table, places, options):
        places = _adam_doses(table, free) or places
    if len(places) != 1:
        raise _which_dose(table, places, [place for place in free if table[place].cells])
    return table.taking("dose", places)


def dose_candidates(table: Table, places: list[int]) -> list[int]:
    """Those of the first kind that there is. A treatment column of bare numbers may hold codes, and is never one."""
    labels = [place for place in places if table.roles[place] == "label"]
    unknown = [place for place in places if table.roles[place] is None]
    # Beside a treatment column, a concentration may be what was measured.
    may_be_assay = not labels or bool(table.free("response", "mean"))
    return (
        [place for place in places if table.roles[place] == "dose"]
        or [place for place in labels if _names_doses(table.rows.distinct(place))]
        or [place for place in unknown if _has_placebo_and_doses(table[place].cells)]
        or [place for place in unknown if may_be_assay and _is_concentration(table.headers[place])]
        or [place for place in labels if table[place].holds_numbers and _is_amount_of_drug(table.headers[place])]
    )


def _is_settled(table: Table, candidates: list[int], options: ImportOptions) -> bool:
    """Whether these are headed as doses, or are one column of treatments whose doses it or `dose_map` gives."""
    if any(table.roles[place] == "dose" for place in candidates):
        return True
    if len(candidates) != 1:
        return False
    cells = table.rows.distinct(candidates[0])
    meanings = dose_map(options)
    is_mapped = any(meaning_key(cell, meanings) in meanings for cell in cells if cell != "")
    return is_mapped or all(map(states_dose, cells))


def _adam_doses(table: Table, places: list[int]) -> list[int]:
    """ADaM's planned dose, `DOSEP` or `DOSE01P`, and else its actual one."""
    numeric = [place for place in places if table.headers[place][:4].upper() == "DOSE" and table[place].holds_numbers]
    planned = [place for place in numeric if re.fullmatch("DOSE(?:[0-9]{2})?P", table.headers[place], re.I)]
    actual = [place for place in numeric if re.fullmatch("DOSE(?:[0-9]{2})?A", table.headers[place], re.I)]
    return planned or actual


def is_empty_for_placebo(table: Table, rows: Rows) -> bool:
    """Whether a treatment column says placebo in every row that has no dose."""
    empty = rows.where(table.places["dose"], {""}.intersection(rows.distinct(table.places["dose"])))
    return bool(empty) and any(
        all(is_placebo(text_of(cell)) for cell in {rows.column(place)[index] for index in empty})
        for place in table.free("label")
    )


def _names_doses(cells: list[Cell]) -> bool:
    texts = list(map(text_of, cells))
    has_codes = any(looks_numeric(text) and not unit_in(text) and text != "0" for text in texts)
    return not has_codes and any(unit_in(text) or states_dose(text) for text in texts)


def _is_concentration(header: str) -> bool:
    """`Conc`, or `[Drug] (nM)`."""
    return suggests(header, "concentration") or (header.startswith("[") and is_dose_unit(unit_of(header)))


def _is_amount_of_drug(header: str) -> bool:
    """`Treatment (mg)`."""
    return suggests(header, "treatment") and is_dose_unit(unit_of(header))


def _has_placebo_and_doses(cells: list[Cell]) -> bool:
    return {is_placebo(text_of(cell)) for cell in set(cells) if states_dose(cell)} == {True, False}


def _which_dose(table: Table, candidates: list[int], filled: list[int]) -> AmbiguousTableError:
    if candidates:
        detail = table.several(candidates, "dose").detail
    else:
        detail = (
            f"No column is plainly the dose. Choose it with `dose`, from {table.names(filled, most=60)}. "
            "A column such as `TRTPN` may hold codes, which `dose_map` turns into doses."
        )
        possible = [
            place
            for place in filled
            if table.roles[place] in (None, "label") and not suggests(table.headers[place], "covariate")
        ]
        candidates = sorted(possible, key=lambda place: (table.roles[place] is None, not table[place].holds_numbers))
    choices = table.which("dose", candidates[: MOST_ENTRIES - 1]).choices
    numbered = [
        place for place in candidates if re.search("[0-9]", table.headers[place]) and table[place].holds_numbers
    ]
    if len(numbered) > 1:
        detail += " If each column is a dose, with responses under it, give `dose_columns=true`."
        choices.append(choice("Each column is a dose", dose_columns="true"))
    return AmbiguousTableError(detail, question("Which column is the dose?", choices))


def has_one_row_a_dose(table: Table, options: ImportOptions, rows: Rows | None = None) -> bool:
    """In each stage, among the rows that pass the filters. Beside two doses or more, placebo may have several."""
    if rows is None:
        rows = table.rows.without(Filters(table, options.filter).failing(table.rows))
    if len(rows) > 2 * MOST_DISTINCT_DOSES:
        return False
    stages = [table.places["stage"]] if "stage" in table.places else table.free("stage")[:1]
    doses = rows.column(table.places["dose"])
    counts = Counter(
        (key_of(dose), *(key_of(row.at(place)) for place in stages))
        for dose, row in zip(doses, rows, strict=True)
        if dose != "" and any(cell != "" for cell in row.cells[1:])
    )
    repeated = [dose for (dose, *_), count in counts.items() if count > 1]
    fewest_arms = 3 if repeated else 2
    return len(counts) >= fewest_arms and all(map(is_zero, repeated))
