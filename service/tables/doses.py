"""The dose column: labels, placebo and units."""

import re
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple

from service.schemas.numbers import LARGEST
from service.schemas.problems import Question, TypedAnswer
from service.schemas.tables import MOST_ENTRIES, ImportOptions
from service.tables.errors import (
    AmbiguousTableError,
    UnreadableTableError,
    as_query,
    choice,
    listed,
    one_of,
    question,
    quoted,
)
from service.tables.grid import MISSING, Cell, Coded, Grid, Unusable, text_of, tidy
from service.tables.headers import unit_of
from service.tables.labels import COMPARATOR, is_placebo, names_schedule, parse_label
from service.tables.numbers import Numbers, rough_value
from service.tables.units import FAMILIES, is_dose_unit, shared_family, split_unit
from service.warnings.catalogue import Code


class _Dose(NamedTuple):
    value: float
    unit: str
    schedule: str
    drug: str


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


def meaning_key(cell: Cell, meanings: Collection[str]) -> str:
    """What `dose_map` calls the cell. A labelled cell answers to its label, and else to its code."""
    label = text_of(cell).casefold()
    return text_of(cell.code).casefold() if isinstance(cell, Coded) and label not in meanings else label


def read_doses(
    grid: Grid,
    first_rows: dict[Cell, int],
    numbers: Numbers,
    options: ImportOptions,
    *,
    user_format: str | None,
    is_empty_for_placebo: bool,
) -> tuple[dict[Cell, float], str | None]:
    """The dose of each distinct cell, and their unit. `user_format` is the column's, if SAS shows it by one."""
    meanings = dose_map(options)
    settled: dict[Cell, float] = {}
    written: dict[Cell, _Dose] = {}
    for cell, row in first_rows.items():
        if (meaning := meanings.get(meaning_key(cell, meanings))) is not None:
            settled[cell] = meaning
        elif is_placebo(text_of(cell)):
            settled[cell] = 0.0
        elif isinstance(cell, Unusable):
            raise numbers.unusable(cell, row)
        elif label := parse_label(cell):
            value, unit = numbers.read(label.amount, row)
            if value >= 0:
                unit, schedule = split_unit(unit)
                written[cell] = _Dose(value=abs(value), unit=unit, schedule=schedule, drug=label.drug)
    unknown = [cell for cell in first_rows if cell not in settled and cell not in written]
    translates_codes = any(dose != float(text_of(cell)) for cell, dose in settled.items() if _is_code(cell))
    if translates_codes and (codes := [cell for cell in written if _is_code(cell) and written[cell].value]):
        raise _unknown(
            f"`dose_map` translates some codes, but not {_listed_labels(codes + unknown)}. Add them.", codes + unknown
        )
    # Where `dose_map` has translated codes, a 0 that it leaves alone is dose 0.
    bare = [cell for cell, dose in written.items() if _is_bare(cell) and (dose.value or not translates_codes)]
    if bare and _labels_translate(settled | {cell: dose.value for cell, dose in written.items()}):
        raise _unknown(
            f"The value labels of {quoted(numbers.header)} show that it holds codes, and {_listed_labels(bare)} "
            f"has no label. {_cure(bare + unknown)}",
            bare + unknown,
        )
    if bare and user_format:
        _check_formatted(grid, f"{quoted(numbers.header)} has the SAS format {quoted(user_format)}", bare, unknown)
    if unknown:
        raise _unknown(
            f"{quoted(numbers.header)} holds {_listed_labels(unknown)}, from row {first_rows[unknown[0]]:,} on, "
            f"where a dose belongs. {_cure(unknown)}",
            unknown,
            is_empty_for_placebo=is_empty_for_placebo,
        )
    _check_one_drug(written, numbers.header)
    converted, common = _in_one_unit(grid, written, numbers.header, options.dose_unit)
    return settled | converted, common


def _is_code(cell: Cell) -> bool:
    return re.fullmatch("[0-9]{1,9}", text_of(cell)) is not None


def _is_bare(cell: Cell) -> bool:
    """A whole number with no unit and no value label."""
    return _is_code(cell) and not isinstance(cell, Coded)


def _labels_translate(doses: dict[Cell, float]) -> bool:
    """Whether a value label gives another dose than its code, as 1 = `Placebo` does and 0 = `Placebo` does not."""
    return any(isinstance(cell, Coded) and rough_value(cell.code) != dose for cell, dose in doses.items())


def _check_formatted(grid: Grid, cause: str, bare: list[Cell], unknown: list[Cell]) -> None:
    """Under a format, 1, 2 and 3 are codes. 0, 10 and 50 are more often doses that it only prints with a unit."""
    cause += ", whose labels are not in the file"
    values = {int(text_of(cell)) for cell in bare}
    if 0 not in values or 1 in values:
        cells = bare + unknown
        raise _unknown(f"{cause}, so {_listed_labels(bare)} may be codes. {_cure(cells)}", cells)
    grid.warn(
        Code.DOSE_MAY_BE_CODE,
        f"{cause}. {_listed_labels(bare)} were read as doses. If they are codes, translate them by `dose_map`.",
    )


def _cure(cells: list[Cell]) -> str:
    label = text_of(cells[0])[:60]
    return (
        f"Give the amount with `dose_map`, as in `dose_map={label}=AMOUNT`, "
        f"or leave the rows out with `dose_map={label}=omit`."
    )


def _labels(cells: Collection[Cell]) -> list[str]:
    """Once each, as `dose_map` must have them."""
    return list({text_of(cell).casefold(): text_of(cell) for cell in cells}.values())


def _listed_labels(cells: Collection[Cell]) -> str:
    labels = _labels(cells)
    parts = [listed(filter(None, labels), most=MOST_ENTRIES)]
    if "" in labels:
        parts.append("an empty cell")
    return " and ".join(filter(None, parts))


def _unknown(detail: str, cells: list[Cell], *, is_empty_for_placebo: bool = False) -> AmbiguousTableError:
    labels = _labels(cells)[:MOST_ENTRIES]
    return AmbiguousTableError(detail, *(_meaning_question(label, is_empty_for_placebo) for label in labels))


def _meaning_question(label: str, is_empty_for_placebo: bool) -> Question:
    numbers = re.findall(r"[0-9]+(?:\.[0-9]+)?", label)
    if len(numbers) == 1 and re.fullmatch(r"(?:dose|conc)[ _.]?[0-9.]+", label, re.I):
        doses = numbers
    elif label == "0" or (not label and is_empty_for_placebo):
        doses = ["0"]
    else:
        # No choice makes placebo of what is unrecorded or plainly active. A dose can still be typed.
        is_active = numbers or COMPARATOR.search(label) or re.search("low|mid|med|high", label, re.I)
        doses = [] if is_active or label.casefold() in MISSING - {"none"} else ["0"]
    choices = [choice(f"Dose {dose}", dose_map=f"{label}={dose}") for dose in doses]
    return question(
        f"Which dose is {quoted(label) if label else 'an empty cell'}?",
        [*choices, choice("Leave these rows out", dose_map=f"{label}=omit")],
        typed=TypedAnswer(parameter="dose_map", prefix=f"{label}="),
    )


def _check_one_drug(written: dict[Cell, _Dose], header: str) -> None:
    """Labels that differ in more than their amounts are other drugs or schedules, and share no curve."""
    has_drugs = any(dose.drug for dose in written.values())
    groups: dict[str, list[Cell]] = defaultdict(list)
    for cell, dose in written.items():
        if dose.value and (dose.unit or has_drugs):
            groups["".join(f"{dose.drug} {dose.schedule}".split())].append(cell)
    if len(groups) < 2:
        return
    kinds = sorted(groups.values(), key=len, reverse=True)[:MOST_ENTRIES]
    all_cells = [cell for cells in groups.values() for cell in cells][: 3 * MOST_ENTRIES]
    omissions = [[f"{label}=omit" for label in _labels(set(all_cells) - set(cells))] for cells in kinds]
    choices = [
        choice(f"Only {', '.join(_labels(cells))}", dose_map=sorted(omitted))
        for cells, omitted in zip(kinds, omissions, strict=True)
    ]
    found = "; ".join(map(_listed_labels, kinds[:10]))
    example = as_query(choices[0])
    raise AmbiguousTableError(
        f"The doses of {quoted(header)} mix drugs or schedules: {found}. Keep one, as with `{example}`. "
        "If they share a curve, give each its dose with `dose_map`.",
        question("Which doses belong on the curve?", choices),
    )


def _in_one_unit(
    grid: Grid, written: dict[Cell, _Dose], header: str, wanted: str | None
) -> tuple[dict[Cell, float], str | None]:
    in_header = unit_of(header) if is_dose_unit(unit_of(header)) else ""
    stated, schedule = split_unit(in_header)
    given = [dose for dose in written.values() if dose.value]
    units = {dose.unit or stated for dose in given}
    known = sorted(units - {""})
    if wanted and units:
        return _converted(written, stated, units, wanted)
    all_units = sorted({*known, stated} - {""})
    if len(all_units) > 1:
        numerators = {unit.partition("/")[0] for unit in all_units}
        targets = [unit for unit in shared_family(set(all_units)) if unit in numerators]
        cure = f"Convert them with `dose_unit`, such as `dose_unit={targets[0]}`, or give" if targets else "Give"
        raise AmbiguousTableError(
            f"The doses of {quoted(header)} mix {listed(all_units)}. {cure} each cell's dose with `dose_map`.",
            one_of("In which unit should the doses be?", "dose_unit", targets),
        )
    if known and "" in units:
        grid.warn(
            Code.UNIT_ASSUMED, f"Some doses have no unit, and were taken to be in {quoted(known[0])} like the rest."
        )
    schedule = next((dose.schedule for dose in given if names_schedule(dose.schedule)), schedule)
    doses = {cell: dose.value for cell, dose in written.items()}
    common_unit = f"{all_units[0]} {schedule}".strip() if all_units else None
    return doses, common_unit


def _converted(written: dict[Cell, _Dose], stated: str, units: set[str], wanted: str) -> tuple[dict[Cell, float], str]:
    powers = shared_family(units)
    if wanted not in powers:
        raise UnreadableTableError(
            f"`dose_unit` converts among {' and among '.join(map(listed, FAMILIES))}, "
            f"and not every dose has a unit that converts to {wanted}. "
            "Put the unit in the header or the cells, or give the doses with `dose_map`."
        )
    doses = dict.fromkeys(written, 0.0)
    for cell, dose in written.items():
        if dose.value:
            power = powers[(dose.unit or stated).partition("/")[0]] - powers[wanted]
            doses[cell] = float(Decimal(repr(dose.value)).scaleb(power))
    if max(doses.values()) > LARGEST:
        raise UnreadableTableError(f"A dose in {wanted} is beyond {LARGEST:g}. Give a larger `dose_unit`.")
    _, slash, denominator = min(units).partition("/")
    return doses, f"{wanted}{slash}{denominator}"
