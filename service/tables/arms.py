"""The numbers of the chosen rows, reduced to arms."""

import math
from collections import defaultdict

from service.errors import LimitExceededError
from service.schemas.numbers import MOST_DISTINCT_DOSES, MOST_PATIENTS
from service.schemas.tables import ImportedArm, ImportOptions
from service.tables.columns import Columns
from service.tables.doses import read_doses
from service.tables.errors import AmbiguousTableError, UnreadableTableError, listed, quoted
from service.tables.grid import Cell, Grid, Merged, Row, text_of, tidy
from service.tables.headers import unit_of
from service.tables.numbers import Numbers, share_marks
from service.tables.selection import MISSING
from service.warnings.catalogue import Code

_CURE = "Replace it with the plain number to analyse, such as -1.5, or leave such rows out by listing it in `missing`."
_MISSING_CODES = {-99.0, -999.0, -9999.0, 999.0, 9999.0}
# How far an SE may be from SD/√n, beyond the rounding of both.
_SLACK = 0.02


class Measurements:
    """Every number of the rows in use, by role."""

    def __init__(self, grid: Grid, rows: list[Row], columns: Columns, options: ImportOptions) -> None:
        _check_patients(len(rows))
        self._grid, self._rows = grid, rows
        roles = [role for role in columns.places if role not in ("stage", "subject")]
        cells = {role: [row.at(columns.places[role]) for row in rows] for role in roles}
        cells["dose"] = [cell.value if isinstance(cell, Merged) else cell for cell in cells["dose"]]
        numbers = {role: Numbers(columns.header(role), cells[role], options.decimal, grid.delimiter) for role in roles}
        share_marks(list(numbers.values()))
        numbered = [(row.number, cell) for row, cell in zip(rows, cells.pop("dose"), strict=True)]
        self._doses, self.dose_unit = read_doses(grid, numbered, numbers["dose"], options)
        if len(set(self._doses)) > MOST_DISTINCT_DOSES:
            raise LimitExceededError("", f"The limit is {MOST_DISTINCT_DOSES:,} distinct doses. Round the doses.")
        self._missing = MISSING | {tidy(each).casefold() for each in options.missing}
        self._values = {role: self._read(role, cells[role], numbers[role]) for role in cells}
        self.patients = int(sum(self._values["n"])) if "n" in cells else len(rows)
        _check_patients(self.patients)
        if not options.missing:
            self._check_for_codes(self._values[columns.outcome])

    def _read(self, role: str, cells: list[Cell], numbers: Numbers) -> list[float]:
        values: list[float] = []
        units: dict[str, int] = {}
        for row, cell in zip(self._rows, cells, strict=True):
            if role in ("sd", "se") and text_of(cell).casefold() in self._missing:
                values.append(math.nan)
                continue
            value, unit = numbers.read(cell, row.number, "Give the arm's size." if role == "n" else _CURE)
            if role == "n" and (value < 1 or not value.is_integer() or unit == "%"):
                raise UnreadableTableError(f"{numbers.place(row.number)} must be a whole number, 1 or more.")
            if role in ("sd", "se") and value < 0:
                raise UnreadableTableError(f"{numbers.place(row.number)} is negative, which an {role} cannot be.")
            if any(map(str.isdigit, unit.partition("/")[0])):
                raise AmbiguousTableError(f"{numbers.place(row.number)} holds {quoted(text_of(cell))}. {_CURE}")
            units.setdefault(unit or unit_of(numbers.header), row.number)
            values.append(value)
        if len(units) > 1:
            found = listed(f"{unit or 'none'} in row {row}" for unit, row in units.items())
            raise AmbiguousTableError(
                f"The values of {quoted(numbers.header)} mix units: {found}. Write them in one unit, "
                "or leave rows out with `filter` or `missing`."
            )
        return values

    def _check_for_codes(self, values: list[float]) -> None:
        largest = max((abs(value) for value in values if value not in _MISSING_CODES), default=math.inf)
        if codes := [f"{code:g}" for code in sorted(_MISSING_CODES.intersection(values)) if abs(code) > 2 * largest]:
            raise AmbiguousTableError(
                f"The response {listed(codes)} is far from all others, and may be a code for a missing one. If it is, "
                f"give `missing={codes[0]}`. If it is real, give `missing=none`."
            )

    def arms(self, indices: list[int]) -> list[ImportedArm]:
        if "response" in self._values:
            responses = defaultdict(list)
            for index in indices:
                responses[self._doses[index]].append(self._values["response"][index])
            return [_summary(dose, responses[dose]) for dose in sorted(responses)]
        arms = sorted(map(self._arm, indices), key=lambda arm: arm.dose)
        if len({arm.dose for arm in arms}) < len(arms):
            self._grid.warn(
                Code.DOSE_REPEATED,
                "A stage has several arms on one dose, and the analyses will pool them. If they are the same "
                "patients, at two visits say, keep one with `filter`. If they are stages, give `stage`.",
            )
        if any(arm.n > 1 and arm.sd is None and arm.se is None for arm in arms):
            self._grid.warn(Code.SPREAD_MISSING, "Some arms have no SD or SE. Name such a column with `sd` or `se`.")
        return arms

    def _arm(self, index: int) -> ImportedArm:
        row = {role: values[index] for role, values in self._values.items() if not math.isnan(values[index])}
        n, sd, se = int(row["n"]), row.get("sd"), row.get("se")
        if sd is not None and se is not None:
            if abs(sd / math.sqrt(n) - se) > _SLACK * se + _rounding(se) + _rounding(sd) / math.sqrt(n):
                raise AmbiguousTableError(
                    f"In row {self._rows[index].number:,} the SE is not SD/√n. Choose the column with `sd` or `se`."
                )
            se = None
        return ImportedArm(dose=self._doses[index], n=n, mean=row["mean"], sd=sd, se=se)


def _rounding(value: float) -> float:
    """Half a unit of the last digit written, but no more than a tenth of the value."""
    return min(0.5 * 10.0 ** -len(repr(value).partition(".")[2].rstrip("0")), 0.1 * value)


def _summary(dose: float, responses: list[float]) -> ImportedArm:
    """Exact sums, so that the order of the rows cannot change a digit."""
    n = len(responses)
    mean = math.fsum(responses) / n
    sd = math.sqrt(math.fsum((response - mean) ** 2 for response in responses) / (n - 1)) if n > 1 else None
    return ImportedArm(dose=dose, n=n, mean=mean, sd=sd)


def _check_patients(count: int) -> None:
    if count > MOST_PATIENTS:
        raise LimitExceededError("", f"The limit is {MOST_PATIENTS:,} patients. Send fewer.")
