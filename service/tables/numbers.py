"""Numbers as people write them: with either decimal mark, grouped digits and a unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from service.schemas.numbers import LARGEST
from service.tables.errors import AmbiguousTableError, UnreadableTableError, quoted
from service.tables.grid import Cell, Merged, Unusable, text_of

_LONGEST = 100
_WRITTEN = re.compile(r"'?([+-]?(?:[.,]?[0-9]+(?:[.,' ][0-9]+)*[.,]?))([eE][+-]?[0-9]+)? ?((?:%|°|[^\W\d_]).*)?")
_FORMS = {
    mark: re.compile(rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:[{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}
_SYNONYMS = {"mcg": "ug", "μg": "ug", "milligram": "mg", "milligrams": "mg", "mgs": "mg"}


class Quantity(NamedTuple):
    value: float
    unit: str


class _Written(NamedTuple):
    readings: dict[str, float]  # by decimal mark
    digits: str
    unit: str


def unit_key(text: str) -> str:
    return "/".join(_SYNONYMS.get(part.strip(), part.strip()) for part in text.casefold().rstrip(".").split("/"))


def _parse(text: str) -> _Written | None:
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


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and _parse(cell) is not None)


def has_unit(cell: Cell) -> bool:
    written = _parse(text_of(cell))
    return written is not None and bool(written.unit)


class Numbers:
    """Reads one column. `1,234` is settled by the option, or by what the numbers around it can only mean."""

    def __init__(self, header: str, cells: Iterable[Cell], decimal: str | None, delimiter: str | None) -> None:
        self.header, self._delimiter = header, delimiter
        self._given = {"point": ".", "comma": ",", None: None}[decimal]
        self._written = {text: _parse(text) for text in {cell for cell in cells if isinstance(cell, str)}}
        sure = [each for each in self._written.values() if each and len(each.readings) == 1]
        self.marks = {mark for each in sure for mark in each.readings}
        self._grouping = {sign for each in sure for sign in ".," if sign in each.digits and sign not in each.readings}

    def read(self, cell: Cell, row: int, cure: str) -> Quantity:
        if isinstance(cell, float):
            quantity = Quantity(cell, "")
        elif isinstance(cell, Unusable):
            raise UnreadableTableError(f"{self.place(row)} holds {cell.what}. {cell.cure}")
        elif isinstance(cell, Merged):
            raise UnreadableTableError(f"{self.place(row)} is merged with the row above. Give each row its own value.")
        elif written := self._written[cell]:
            quantity = Quantity(written.readings[self._mark(written, cell, row)], written.unit)
        else:
            what = f"holds {quoted(cell)}, which is not a number" if cell else "is empty"
            raise AmbiguousTableError(f"{self.place(row)} {what}. {cure}")
        if not abs(quantity.value) <= LARGEST:
            raise UnreadableTableError(f"{self.place(row)} holds a number beyond {LARGEST:g}. Correct it.")
        return quantity

    def place(self, row: int) -> str:
        return f"Row {row:,} of {quoted(self.header)}"

    def _mark(self, written: _Written, text: str, row: int) -> str:
        if self._given:
            if self._given not in written.readings:
                raise UnreadableTableError(f"{self.place(row)} holds {quoted(text)}, against `decimal`. Correct one.")
            return self._given
        if len(set(written.readings.values())) == 1:
            return next(iter(written.readings))
        sign, other = ".," if "." in written.digits else ",."
        if self.marks == {sign} or (sign == "." and not self.marks and self._delimiter != ";"):
            return sign
        if self.marks == {other} and sign in self._grouping:
            return other
        raise AmbiguousTableError(
            f"{self.place(row)} holds {quoted(text)}, which may be {written.readings['.']:.15g} or "
            f"{written.readings[',']:.15g}. Give `decimal=point` for the first, or `decimal=comma` for the second."
        )


def share_marks(columns: list[Numbers]) -> None:
    """A column with no evidence of its own follows the rest of the table."""
    marks = {mark for column in columns for mark in column.marks}
    for column in columns:
        column.marks = column.marks or marks
