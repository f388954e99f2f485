"""How a cell says that a patient responded, or how many did."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from service.tables.grid import MISSING, Cell, Coded, Unusable, key_of

# Not `positive`, `alive` or `NR`: which of such a pair is the response depends on the trial.
_YES = re.compile(r"1|y|yes|t|true|ja|oui|s[ií]|respon(?:der|ded|se)|success")
_NO = re.compile(r"0|n|no|f|false|nein|non|(?:no|non|not)[-_ ]?respon(?:der|ded|se)|failure")
_COUNT = r"[0-9]{1,9}|[1-9][0-9]{0,2}(?:[,.' ][0-9]{3})+"
_FRACTION = rf"(?P<count>{_COUNT}) ?(?:/|of|out of) ?(?P<size>{_COUNT})"
_PERCENT = r"(?P<percent>[0-9]{1,3}(?:[.,][0-9]+)?)"
_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"'?{_FRACTION}(?: ?[(\[] ?{_PERCENT} ?%? ?[)\]])?",
        rf"{_PERCENT} ?%? ?[(\[]{_FRACTION}[)\]]",
        rf"(?P<count>{_COUNT}) ?[(\[] ?{_PERCENT} ?%? ?[)\]]",
        rf"{_PERCENT} ?% ?[(\[](?P<count>{_COUNT})[)\]]",
    )
]
_MONTH = r"(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"{_MONTH}[-/ ][0-9]{{1,4}}|[0-9]{{1,2}}[-/. ]+{_MONTH}(?:[-/ ][0-9]{{2,4}})?"
    r"|[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:[ T][0-9:]+)?",
    re.I,
)
_LONGEST = 100


class Tally(NamedTuple):
    """What a cell such as `12/40 (30%)` says: some patients, and perhaps out of how many."""

    part: int
    size: int | None = None
    percent: str | None = None  # as written, with a decimal point, since its digits give its precision


def answer_of(cell: Cell) -> bool | None:
    """Whether the cell says yes, or None if it says neither yes nor no."""
    key = key_of(cell)[:_LONGEST]
    if _YES.fullmatch(key):
        return True
    if _NO.fullmatch(key):
        return False
    if isinstance(cell, Coded) and isinstance(cell.code, str) and cell.code.isalpha():
        return answer_of(cell.code)
    return None


def are_worded_answers(cells: Iterable[Cell]) -> bool:
    """Some cells are filled, and each of them is a word such as `Y` or `No`."""
    filled = [cell for cell in cells if key_of(cell) not in MISSING]
    return bool(filled) and all(
        isinstance(cell, str) and not cell[0].isdigit() and answer_of(cell) is not None for cell in filled
    )


def tally_of(cell: Cell) -> Tally | None:
    """`12/40`, `12/40 (30%)`, `30% (12/40)` or `12 (30.0)`."""
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return None
    match = next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)
    if not match:
        return None
    count, size = (re.sub("[^0-9]", "", match.groupdict().get(part) or "") for part in ("count", "size"))
    percent = match["percent"] and match["percent"].replace(",", ".")
    return Tally(part=int(count), size=int(size) if size else None, percent=percent)


def is_fraction(cell: Cell) -> bool:
    tally = tally_of(cell)
    return tally is not None and tally.size is not None


def is_date(cell: Cell) -> bool:
    """What a spreadsheet makes of `12/40`: a date, which it saves in a CSV file as `Dec-40` or `12/1/1940`."""
    if isinstance(cell, Unusable):
        return "date" in cell.what
    return isinstance(cell, str) and _DATE.fullmatch(cell[:_LONGEST]) is not None


def fits_percent(count: int, size: float, percent: str) -> bool:
    """To within a unit of the last digit, since some programs truncate."""
    _, _, decimals = percent.partition(".")
    return size > 0 and abs(100 * count / size - float(percent)) < 10.0 ** -len(decimals)
