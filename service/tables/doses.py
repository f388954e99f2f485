"""The dose column: labels, placebo and units."""

import re
from decimal import Decimal

from service.schemas.numbers import LARGEST
from service.schemas.tables import ImportOptions
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, quoted
from service.tables.grid import Cell, Grid, text_of, tidy
from service.tables.headers import DOSE_UNIT, MASSES, unit_of
from service.tables.numbers import Numbers, Quantity
from service.warnings.catalogue import Code

_PLACEBO = re.compile(r"(?:placebo|pbo|plac|plb)(?: arm| group| ?\(?0 ?[a-zµμ/]*\)?)?|0 ?[a-zµμ/]* \(placebo\)", re.I)
_CURE = (
    "Say what it means with `dose_map`, such as `dose_map=Vehicle=0` or `dose_map=Active comparator=omit`. "
    "For empty cells, fill them in, or give `dose_map==omit`."
)


def is_placebo(text: str) -> bool:
    return _PLACEBO.fullmatch(text) is not None


def dose_map(options: ImportOptions) -> dict[str, float | None]:
    """Each label's dose, or None where its rows are to be left out."""
    meanings: dict[str, float | None] = {}
    for entry in options.dose_map:
        label, equals, meaning = (tidy(part).casefold() for part in entry.rpartition("="))
        if not equals or not re.fullmatch(r"omit|[0-9]{0,30}\.?[0-9]{1,30}", meaning) or label in meanings:
            raise UnreadableTableError(
                f"`dose_map` holds {quoted(entry)}. Give each label once, as `Vehicle=0` or `Comparator=omit`."
            )
        meanings[label] = None if meaning == "omit" else float(meaning)
    return meanings


def read_doses(
    grid: Grid, cells: list[tuple[int, Cell]], numbers: Numbers, options: ImportOptions
) -> tuple[list[float], str | None]:
    """The dose of each numbered cell, and their unit."""
    meanings = dose_map(options)
    settled: dict[Cell, float] = {}
    written: dict[Cell, Quantity] = {}
    for row, cell in cells:
        if cell in settled or cell in written:
            continue
        if (meaning := meanings.get(text_of(cell).casefold())) is not None:
            settled[cell] = meaning
        elif is_placebo(text_of(cell)):
            settled[cell] = 0.0
        else:
            written[cell] = quantity = numbers.read(cell, row, _CURE)
            if quantity.value < 0 or not _is_unit(quantity.unit):
                raise AmbiguousTableError(f"{numbers.place(row)} holds {quoted(text_of(cell))}, not a dose. {_CURE}")
    if any(meanings.get(text_of(cell)) not in (None, float(text_of(cell))) for cell in settled if _is_code(cell)) and (
        left := [text_of(cell) for cell in written if _is_code(cell) and written[cell].value]
    ):
        raise AmbiguousTableError(f"`dose_map` translates some codes, but not {listed(left)}. Add them.")
    converted, unit = _in_one_unit(grid, written, numbers.header, options.dose_unit)
    doses = settled | converted
    return [doses[cell] for _, cell in cells], unit


def _is_code(cell: Cell) -> bool:
    return re.fullmatch("[0-9]{1,9}", text_of(cell)) is not None


def _is_unit(unit: str) -> bool:
    """A unit, perhaps with a schedule such as `mg bid`. A second number, as in `10 mg x 2`, makes it a label."""
    first, _, schedule = unit.partition(" ")
    return not unit or bool(DOSE_UNIT.fullmatch(first) and re.fullmatch(r"(?!.*placebo)[a-z ]*|q[0-9]+[hdw]", schedule))


def _in_one_unit(
    grid: Grid, written: dict[Cell, Quantity], header: str, wanted: str | None
) -> tuple[dict[Cell, float], str | None]:
    stated = unit_of(header) if _is_unit(unit_of(header)) else ""
    units = {quantity.unit or stated for quantity in written.values() if quantity.value}
    known = sorted(units - {""})
    if wanted and units:
        if "" in units or not all(unit in MASSES for unit in known):
            raise UnreadableTableError(
                f"`dose_unit` converts among {listed(MASSES)}, and not every dose has one of these. "
                "Put the unit in the header or the cells, or give the doses with `dose_map`."
            )
        doses = {
            cell: float(Decimal(repr(value)).scaleb(MASSES[unit or stated] - MASSES[wanted])) if value else 0.0
            for cell, (value, unit) in written.items()
        }
        if max(doses.values()) > LARGEST:
            raise UnreadableTableError(f"A dose in {wanted} is beyond {LARGEST:g}. Give a larger `dose_unit`.")
        return doses, wanted
    if len(every := sorted({*known, stated} - {""})) > 1:
        raise AmbiguousTableError(
            f"The doses of {quoted(header)} mix {listed(every)}. Convert masses with `dose_unit`, such as "
            "`dose_unit=mg`, or give each cell's dose with `dose_map`."
        )
    if known and "" in units:
        grid.warn(
            Code.UNIT_ASSUMED, f"Some doses have no unit, and were taken to be in {quoted(known[0])} like the rest."
        )
    return {cell: abs(quantity.value) for cell, quantity in written.items()}, next(iter(every), None)
