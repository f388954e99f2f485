"""Numbers as people write them: with either decimal mark, grouped digits and a unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple, cast

from service.schemas.numbers import LARGEST
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question, quoted
from service.tables.grid import MISSING, Cell, Coded, Merged, Unusable, text_of
from service.tables.units import unit_key

_LONGEST = 100
_WRITTEN = re.compile(r"'?([+-]?(?:[.,]?[0-9]+(?:[.,' ][0-9]+)*[.,]?))([eE][+-]?[0-9]+)? ?((?:%|°|[^\W\d_]).*)?")
_FORMS = {
    mark: re.compile(rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:[{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}
_BRACKETED = re.compile(r"\( ?([0-9.,][0-9.,' ]*?(?:[eE][+-]?[0-9]+)? ?%?) ?\)( ?%)?")
_PAIR = re.compile(r"(\([^()]+\)|[^()±\[]+?) ?(?:\(±? ?([^()]+)\)|\[([^\[\]]+)\]|(?:±|\+ ?/? ?-) ?(.+))")
_WITH_INTERVAL = re.compile(r"([^()\[]+?) ?[(\[][-+0-9.,]+ ?(?:[,;]|to|-) ?[-+0-9.,]+[)\]]")
_PLAIN = {mark: str.maketrans("", "", f"0123456789eE+-\n{mark}") for mark in ".,"}
# A line with a mark, other than one like 1.234, whose mark may also group thousands.
_PLAINLY_DECIMAL = re.compile(r"^(?![+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$).*[.,].*", re.MULTILINE)


class Quantity(NamedTuple):
    value: float
    unit: str


class _Written(NamedTuple):
    readings: dict[str, float]  # by decimal mark
    digits: str
    unit: str


def _parse(text: str) -> _Written | None:
    if is_bracketed(text):
        text = f"-{unbracketed(text)}"
    if re.fullmatch(r"[0-9][0-9.,]*-", text):
        text = f"-{text[:-1]}"
    if len(text) > _LONGEST or not (match := _WRITTEN.fullmatch(text)):
        return None
    digits, exponent, unit = match.groups("")
    readings = {
        mark: float(re.sub(rf"[^0-9+\-{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, form in _FORMS.items()
        if form.fullmatch(digits) and (mark in digits or not exponent or not re.search("[.,]", digits))
    }
    return _Written(readings, digits, unit_key(unit)) if readings else None


def _is_one_number(written: _Written | None) -> bool:
    """In `3 to 5`, what passes for a unit holds a second."""
    return written is not None and not any(map(str.isdigit, written.unit.partition("/")[0]))


def is_bracketed(cell: Cell) -> bool:
    """`(2.1)`, as accounts write -2.1."""
    return isinstance(cell, str) and len(cell) <= _LONGEST and _BRACKETED.fullmatch(cell) is not None


def unbracketed(cell: Cell) -> Cell:
    return _BRACKETED.sub(r"\1\2", text_of(cell)) if is_bracketed(cell) else cell


def split_pair(cell: Cell) -> tuple[str, str] | None:
    """The mean and the spread of `2.5 (5.8)` or `2.5 ± 5.8`. A single patient's spread may be `NA`."""
    match = _PAIR.fullmatch(cell) if isinstance(cell, str) and len(cell) <= _LONGEST else None
    if not match or not looks_numeric(match[1]):
        return None
    spread = (match[2] or match[3] or match[4]).strip()
    return (match[1], spread) if _is_one_number(_parse(spread)) or spread.casefold() in MISSING else None


def mean_in(cell: Cell) -> Cell:
    """The first number of `2.5 (5.8)`, `2.5 ± 5.8` or `2.5 (1.2, 3.8)`."""
    if pair := split_pair(cell):
        mean, _ = pair
        return mean
    match = _WITH_INTERVAL.fullmatch(cell) if isinstance(cell, str) and len(cell) <= _LONGEST else None
    return match[1] if match else cell


def looks_numeric(cell: Cell) -> bool:
    if isinstance(cell, Coded):
        return looks_numeric(cell.code)
    return isinstance(cell, float) or (isinstance(cell, str) and _parse(cell) is not None)


def unit_in(cell: Cell) -> str:
    written = _parse(text_of(cell))
    return written.unit if written else ""


def rough_value(cell: Cell) -> float | None:
    """For judging a column's shape. Only `Numbers` settles the decimal mark of a value that is used."""
    if isinstance(cell, float):
        return cell
    written = _parse(text_of(cell))
    return min(written.readings.values(), key=abs) if written else None


class _Plain(NamedTuple):
    """A column of bare numbers with at most one kind of mark, which `float` can read with no work for each cell."""

    values: list[float]
    mark: str
    example: str  # the cell that tells most about the mark


def _plain(cells: Sequence[Cell]) -> _Plain | None:
    try:
        lines = "\n".join(cast("Sequence[str]", cells))
        mark = "," if "," in lines else "."
        if lines.translate(_PLAIN[mark]):
            return None
        with_points = cast("Sequence[str]", cells) if mark == "." else lines.replace(",", ".").split("\n")
        values = list(map(float, with_points))
    except (TypeError, ValueError):
        return None
    if not values or max(values) > LARGEST or min(values) < -LARGEST:
        return None
    marked = (_PLAINLY_DECIMAL.search(lines) or re.search("(?m)^.*[.,].*", lines)) if mark in lines else None
    return _Plain(values=values, mark=mark, example=marked[0] if marked else "0")


class Numbers:
    """Reads one column. `1,234` is settled by the option, or by what the numbers around it can only mean."""

    def __init__(
        self, header: str, cells: Sequence[Cell], *, decimal: str | None = None, delimiter: str | None = None
    ) -> None:
        self.header = header
        self._delimiter = delimiter
        self._given = {"point": ".", "comma": ",", None: None}[decimal]
        self._plain = _plain(cells)
        texts = {self._plain.example} if self._plain else {cell for cell in cells if isinstance(cell, str)}
        self._written = {text: _parse(text) for text in texts}
        sure = [each for each in self._written.values() if each and len(each.readings) == 1]
        self.marks = {mark for each in sure for mark in each.readings}
        self._grouping = {sign for each in sure for sign in ".," if sign in each.digits and sign not in each.readings}

    def read_plain(self) -> list[float] | None:
        """All the values at once, or None if the cells must be read one by one."""
        if self._plain is None or not (written := self._written[self._plain.example]):
            return None
        is_whole = self._plain.mark not in self._plain.example
        return self._plain.values if is_whole or self._mark(written) == self._plain.mark else None

    def is_number(self, text: str) -> bool:
        return _is_one_number(self._written.get(text) or _parse(text))

    def read(self, cell: Cell, row: int) -> Quantity:
        if isinstance(cell, Coded):
            quantity = self.read(cell.code, row)
        elif isinstance(cell, float):
            quantity = Quantity(cell, "")
        elif isinstance(cell, Unusable):
            raise self.unusable(cell, row)
        elif isinstance(cell, Merged):
            raise UnreadableTableError(f"{self.place(row)} is merged with the row above. Give each row its own value.")
        elif written := self._written.get(cell) or _parse(cell):
            if (mark := self._mark(written)) is None:
                raise self._unsettled(written, cell, row)
            quantity = Quantity(written.readings[mark], written.unit)
        else:
            what = f"holds {quoted(cell)}, which is not a number" if cell else "is empty"
            raise AmbiguousTableError(f"{self.place(row)} {what}. Correct it.")
        if not abs(quantity.value) <= LARGEST:
            raise UnreadableTableError(f"{self.place(row)} holds a number beyond {LARGEST:g}. Correct it.")
        return quantity

    def unusable(self, cell: Unusable, row: int) -> UnreadableTableError:
        return UnreadableTableError(f"{self.place(row)} holds {cell.what}. {cell.cure}")

    def place(self, row: int) -> str:
        return f"Row {row:,} of {quoted(self.header)}"

    def _mark(self, written: _Written) -> str | None:
        if self._given:
            return self._given if self._given in written.readings else None
        if len(set(written.readings.values())) == 1:
            return next(iter(written.readings))
        sign = "." if "." in written.digits else ","
        other = "," if sign == "." else "."
        if self.marks == {sign} or (sign == "." and not self.marks and self._delimiter != ";"):
            return sign
        if self.marks == {other} and sign in self._grouping:
            return other
        return None

    def _unsettled(self, written: _Written, text: str, row: int) -> Exception:
        if self._given:
            return UnreadableTableError(f"{self.place(row)} holds {quoted(text)}, against `decimal`. Correct one.")
        point, comma = (f"{written.readings[mark]:.15g}" for mark in ".,")
        return AmbiguousTableError(
            f"{self.place(row)} holds {quoted(text)}, which may be {point} or {comma}. "
            "Give `decimal=point` for the first, or `decimal=comma` for the second.",
            question(f"What is {quoted(text)}?", [choice(point, decimal="point"), choice(comma, decimal="comma")]),
        )


def share_marks(columns: list[Numbers]) -> None:
    """A column with no evidence of its own follows the rest of the table."""
    marks = {mark for column in columns for mark in column.marks}
    for column in columns:
        column.marks = column.marks or marks
