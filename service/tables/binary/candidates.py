"""Which columns could hold responders, by their headers and their cells."""

import re
from itertools import permutations

from service.schemas.problems import Choice
from service.tables.arm_columns import count_candidates
from service.tables.binary.cells import answer_of, fits_percent, is_date, is_fraction, tally_of
from service.tables.errors import choice
from service.tables.grid import MISSING, Coded, Rows, key_of, text_of
from service.tables.headers import COUNT_ROLES, counts_responders, suggests, words_of
from service.tables.measures import stated_spread
from service.tables.numbers import looks_numeric, rough_value, split_pair, unit_in
from service.tables.table import Table

MOST_LABELS = 12

_MOST_PAIRED = 4


def holds_fractions(table: Table, place: int) -> bool:
    """A spreadsheet may have made dates of some."""
    cells = table[place].cells
    return any(map(is_fraction, cells)) and 2 * sum(is_fraction(cell) or is_date(cell) for cell in cells) >= len(cells)


def holds_answers(table: Table, place: int) -> bool:
    """Mostly yes and no, in words or as 1 and 0, and no other number."""
    cells = table[place].cells
    others = [cell for cell in cells if answer_of(cell) is None]
    return 2 * len(others) < len(cells) and not any(map(looks_numeric, others))


def holds_words(table: Table, place: int) -> bool:
    """Answers or a few other labels, which cannot be a normal response."""
    if table[place].holds_numbers:
        return False
    cells = set(table[place].cells)
    are_labels = all(isinstance(cell, str | Coded) and not re.search("^#|[0-9]", text_of(cell)) for cell in cells)
    return holds_answers(table, place) or (are_labels and 0 < len(set(map(key_of, cells))) <= MOST_LABELS)


def holds_two_values(table: Table, place: int) -> bool:
    return holds_answers(table, place) or len(set(map(key_of, table[place].cells))) == 2


def holds_whole_numbers(table: Table, place: int) -> bool:
    return table[place].holds_numbers and all(value >= 0 and value.is_integer() for value in table[place].values)


def holds_shares(table: Table, place: int) -> bool:
    """Percentages or proportions alone. Under `n (%)`, a bare number is a count."""
    header = table.headers[place].casefold()
    cells = table[place].cells
    if any(map(tally_of, cells)):
        return False
    if any(unit_in(cell) == "%" for cell in cells):
        return True
    is_count = re.search(r"\b(?:n|no\.?|number|count) ?[(\[] ?%", header)
    return not is_count and (says_percent(header) or suggests(header, "share"))


def says_percent(header: str) -> bool:
    return re.search(r"%|per ?cent|pct", header, re.I) is not None


def size_candidates(table: Table) -> list[int]:
    """The columns whose headers may mean the number of patients."""
    places = set(table.free("n"))
    places.update(place for place in count_candidates(table) if not suggests(table.headers[place], *COUNT_ROLES))
    places.update(place for place in table.free(None) if suggests(table.headers[place], "denominator"))
    return [
        place for place in sorted(places) if not holds_fractions(table, place) and not _splits_patients(table, place)
    ]


def _splits_patients(table: Table, place: int) -> bool:
    """`12 (30%)` is some of an arm, and `40 (100%)` is all of it."""
    return any(
        tally.percent and float(tally.percent) != 100 for tally in filter(None, map(tally_of, table[place].cells))
    )


def _sizes(table: Table, place: int) -> list[int]:
    return [table.places["n"]] if "n" in table.places else [other for other in size_candidates(table) if other != place]


def holds_tallies(table: Table, place: int) -> bool:
    """Fractions, or counts with the percentages that they are of the arms' sizes, as no mean and SD would be."""
    header = table.headers[place]
    cells = table[place].cells
    if stated_spread(header) or table.roles[place] == "mean":
        return False
    if holds_fractions(table, place):
        return True
    if not _splits_patients(table, place) or not all(tally_of(cell) or key_of(cell) == "0" for cell in cells):
        return False
    if any("%" in text_of(cell) for cell in cells):
        return True
    rows = table.rows.part(0, 100)
    tallies = [tally_of(cell) for cell in rows.column(place)]

    def are_out_of(sizes: int) -> bool:
        return all(
            fits_percent(tally.part, rough_value(size) or 0, tally.percent)
            for tally, size in zip(tallies, rows.column(sizes), strict=True)
            if tally and tally.percent
        )

    return any(map(are_out_of, _sizes(table, place)))


def named_counts(table: Table) -> list[int]:
    """The columns that say that they count responders. A count outranks its own percentage."""
    places = [place for place in table.free() if _is_named_count(table, place)]
    return [place for place in places if not holds_shares(table, place)] or places


def _is_named_count(table: Table, place: int) -> bool:
    profile = table[place]
    if not profile.cells or holds_words(table, place):
        return False
    if profile.holds_pairs and not all(tally_of(cell) for cell in profile.cells if split_pair(cell)):
        return False
    if counts_responders(table.headers[place]):
        return True
    return table.roles[place] == "response" and holds_tallies(table, place)


def possible_counts(table: Table) -> list[int]:
    """Whatever their headers, the columns whose cells could count some of each arm."""
    places = [
        place for place in table.free(None, "response", "n", "label") if not suggests(table.headers[place], "covariate")
    ]
    return [place for place in places if holds_tallies(table, place) or _is_within_sizes(table, place)]


def _is_within_sizes(table: Table, place: int) -> bool:
    if not table[place].holds_numbers or not (sizes := _sizes(table, place)):
        return False
    if holds_shares(table, place):
        return all(0 <= value <= 100 for value in table[place].values)
    return holds_whole_numbers(table, place) and any(_are_at_most(table, place, size) for size in sizes)


def _are_at_most(table: Table, counts: int, sizes: int) -> bool:
    rows = table.rows.part(0, 100)
    pairs = zip(rows.column(counts), rows.column(sizes), strict=True)
    return all((rough_value(count) or 0) <= (rough_value(size) or 0) for count, size in pairs)


def named_answers(table: Table) -> list[int]:
    """The filled columns whose headers say that they hold a patient's outcome."""
    return [
        place
        for place in table.free()
        if (table.roles[place] == "response" or suggests(table.headers[place], "responder")) and table[place].cells
    ]


def category_column(table: Table, rows: Rows, codes: int) -> int | None:
    """ADaM's `AVALC`, if it holds the categories whose codes are in `AVAL`. A 0 and a 1 speak for themselves."""
    labels = [place for place in table.free() if words_of(table.headers[place]) == "avalc"]
    if words_of(table.headers[codes]) != "aval" or not labels or len(rows.distinct(codes)) > MOST_LABELS + 1:
        return None
    cells = set(zip(rows.column(codes), rows.column(labels[0]), strict=True))
    pairs = {(key_of(code), key_of(label)) for code, label in cells if key_of(code) not in MISSING}
    numbers = {code for code, _ in pairs}
    names = {label for _, label in pairs}
    are_words = "" not in names and not any(map(looks_numeric, names))
    return labels[0] if are_words and len(names) == len(pairs) and not numbers <= {"0", "1"} else None


def count_pair_choices(table: Table) -> list[Choice]:
    """For a row an arm, where no header says which whole numbers are the sizes: each way to read two of them."""
    if "n" in table.places or size_candidates(table):
        return []
    places = [
        place
        for place in table.free(None, "response", "label")
        if holds_whole_numbers(table, place) and not suggests(table.headers[place], "covariate", "time", "statistic")
    ]
    choices = []
    for first, second in permutations(places if len(places) <= _MOST_PAIRED else [], 2):
        label = f"{table.label(first)} counts the responders"
        responders = table.reference(first)
        other = table.reference(second)
        if table[second].holds_counts and _are_at_most(table, first, second):
            choices.append(choice(f"{label}, out of {table.label(second)}", responders=responders, n=other))
        if len(places) == 2:
            label += f", and {table.label(second)} the non-responders"
            choices.append(choice(label, responders=responders, non_responders=other))
    return choices


def binary_choices(table: Table, counts: list[int], answers: list[int]) -> list[Choice]:
    choices = [
        choice(f"{table.label(place)} gives each arm's responders", responders=table.reference(place))
        for place in counts
    ]
    words = {words_of(table.headers[place]): place for place in table.free()}
    if "y" in words and "n" in words and holds_whole_numbers(table, words["y"]):
        yes = words["y"]
        no = words["n"]
        choices.append(
            choice(
                f"{table.label(yes)} counts the responders, and {table.label(no)} the non-responders",
                responders=table.reference(yes),
                non_responders=table.reference(no),
            )
        )
    return choices + [
        choice(
            f"{table.label(place)} says whether a patient responded", response=table.reference(place), endpoint="binary"
        )
        for place in answers
    ]
