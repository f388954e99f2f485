"""Finding the header row, and what each header says."""

import re
from functools import lru_cache

from service.schemas.tables import ImportOptions
from service.tables.errors import UnreadableTableError, listed
from service.tables.grid import Grid, Row, text_of, tidy
from service.tables.numbers import looks_numeric, unit_key
from service.warnings.catalogue import Code

ROWS_SEARCHED = 100
MASSES = {"g": 0, "mg": -3, "ug": -6, "ng": -9}
DOSE_UNIT = re.compile(r"(?:[munμ]?(?:g|l|mol|m)|iu|u|units?|%|gy)(?:/[a-z0-9²]+)*")

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SD = r"sd|s d|std|stdev|stddev|st(?:d|andard)? dev(?:iation)?"
_SE = r"se|s e|sem|s e m|stderr|st(?:d|andard)? err(?:or)?"
_OUTCOME = r"response|responses|resp|outcome|aval|chg|pchg|change|result|endpoint"
# Each is matched against the whole of a header's words.
_NAMES = {
    "dose": r"(?:(?:assigned|planned|actual|daily|total|trt|ex) ?)?(?:doses?|dosage|dosis)(?: ?[0-9]+| [^ ]+ dose)?",
    "response": rf"y|value|effect|score|(?:.* )?(?:{_OUTCOME})(?:[0-9]+| .*)?",
    "stage": r"(?:(?:trial|study) )?a?stagen?(?: no| number| id)?",
    "subject": r"id|u?subjid|pid|ptid|(?:subject|subj|patient|participant|pat|pt|animal) ?(?:id|no|nr|number)?",
    "n": r"n|nobs|count|size|sample size|(?:(?:n|no|num|number)(?: of)? )?(?:patients|subjects|participants|obs)",
    "mean": r"(?:.* )?(?:mean|average|avg|lsmean)(?: .*)?",
    "sd": rf"(?:.* )?(?:{_SD})(?: .*)?",
    "se": rf"(?:.* )?(?:{_SE})(?: .*)?",
    "label": r"(?:.* )?(?:dose|treatment|arm|group|drug|trt|trt(?:[0-9]{2})?[pa])(?: .*)?",
}
ROLES = ("dose", "response", "stage", "subject", "n", "mean", "sd", "se")
_ABOUT_ANOTHER = re.compile(r"\b(?:date|time|units?|flag|comments?|notes?)$")


@lru_cache(64)
def _pattern(role: str) -> re.Pattern[str]:
    return re.compile(_NAMES[role])


def _split(header: str) -> tuple[str, str]:
    """`Dose (mg)` and `dose_mg` are both ("dose", "mg")."""
    header = header[:200]
    bracketed = _BRACKETED.search(header)
    words = re.sub(r"[\W_]+", " ", _BRACKETED.sub(" ", header).casefold()).split()
    if bracketed:
        return " ".join(words), unit_key(bracketed[1])
    for start in range(1, len(words)):
        unit = unit_key("/".join(word for word in words[start:] if word not in ("in", "per")))
        if words[start - 1] in ("dose", "dosage", "dosis") and DOSE_UNIT.fullmatch(unit):
            return " ".join(words[:start]), unit
    return " ".join(words), ""


def words_of(header: str) -> str:
    return _split(header)[0]


def unit_of(header: str) -> str:
    return _split(header)[1]


def role_of(header: str) -> str | None:
    """What a header suggests. `SE of mean` is an SE and `Mean response` a mean, hence the order."""
    words = words_of(header)
    if _ABOUT_ANOTHER.search(words):
        return None
    order = ("dose", "stage", "subject", "n", "se", "sd", "mean", "response", "label")
    return next((role for role in order if _pattern(role).fullmatch(words)), None)


def named(headers: list[str], name: str) -> list[int]:
    """The columns that a query parameter's value may mean."""
    name = tidy(name).casefold()
    if exact := [place for place, header in enumerate(headers) if header.casefold() == name]:
        return exact
    if re.fullmatch(r"#[0-9]{1,5}", name):
        return [int(name[1:]) - 1] if 1 <= int(name[1:]) <= len(headers) else []
    return [place for place, header in enumerate(headers) if words_of(header) == name]


def header_score(row: Row, options: ImportOptions) -> int:
    """0 for a row that cannot be the header, and more for each of a dose and a response that it names."""
    headers = [cell for cell in row.cells[:2000] if isinstance(cell, str) and cell and not looks_numeric(cell)]
    if len(headers) < 2:
        return 0
    roles = {role_of(header) for header in headers}
    roles |= {role for role in ROLES if (name := getattr(options, role)) and name[0] != "#" and named(headers, name)}
    dose = 2 if "dose" in roles else "label" in roles
    return 1 + dose + 2 * bool(roles & {"response", "mean"})


def find_header(grid: Grid, options: ImportOptions) -> int:
    """The header's index among the grid's rows."""
    if not grid.rows:
        raise UnreadableTableError("The table is empty. Send one with a header row and data.")
    if grid.format == "xpt":
        return 0
    if options.header_row:
        for index, row in enumerate(grid.rows):
            if row.number == options.header_row:
                return index
        raise UnreadableTableError(f"Row {options.header_row:,} is empty. Correct `header_row`.")
    scores = [header_score(row, options) for row in grid.rows[:ROWS_SEARCHED]]
    if not any(scores):
        raise UnreadableTableError(
            f"No header row was found: the table starts with {listed(map(text_of, grid.rows[0].cells), 5)}. "
            "Add one, such as `dose,response`, or give `header_row`."
        )
    # A title such as "Dose, response and safety" scores too, but the real header follows it with no data between.
    index = scores.index(max(scores))
    while index + 1 < len(scores) and scores[index + 1] == scores[index]:
        if any(map(looks_numeric, grid.rows[index + 1].cells)):
            break
        index += 1
    if any(sum(map(looks_numeric, row.cells)) > 1 for row in grid.rows[:index]):
        grid.warn(
            Code.NUMBERS_ABOVE_HEADER,
            f"Rows above the header in row {grid.rows[index].number} hold numbers, and were not read. "
            "If they are data, move them under it or give `header_row`.",
        )
    return index
