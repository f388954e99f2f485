"""The numbers of the chosen rows, as the stages that the analyses take."""

import math
from collections import defaultdict
from collections.abc import Sequence

from service.errors import LimitExceededError
from service.schemas.numbers import MOST_DISTINCT_DOSES, MOST_PATIENTS
from service.schemas.tables import (
    AnyImportedStage,
    ImportedArm,
    ImportedBinaryArm,
    ImportedBinaryStage,
    ImportedPatient,
    ImportedPatientStage,
    ImportedStage,
    ImportOptions,
)
from service.tables.binary.answers import read_answers, warn_of_binary
from service.tables.binary.counts import Column, Count, read_counts
from service.tables.covariates import read_covariates
from service.tables.dose_column import is_empty_for_placebo
from service.tables.doses import read_doses
from service.tables.errors import AmbiguousTableError, UnreadableTableError, choice, question
from service.tables.grid import MISSING, Cell, Grid, Merged, Unusable, key_of, text_of
from service.tables.labels import amount_in
from service.tables.numbers import Numbers, share_marks
from service.tables.selection import Selection
from service.tables.table import Table
from service.tables.values import cells_of, check_for_codes, read_values
from service.tables.weights import read_weights
from service.warnings.catalogue import Code

# How far an SE may be from SD/√n, beyond the rounding of both.
_SLACK = 0.02
# The analyses' limit on a patient's id.
_LONGEST_SUBJECT = 200


class Measurements:
    """Every number of the rows in use, by role."""

    def __init__(self, grid: Grid, table: Table, selection: Selection, options: ImportOptions) -> None:
        rows = selection.rows
        _check_patients(len(rows))
        self._grid = grid
        self._table = table
        self._rows = rows
        dose_cells = rows.column(table.places["dose"])
        first_rows: dict[Cell, int] = dict.fromkeys(rows.distinct(table.places["dose"]), 0)
        first_rows.update(zip(reversed(dose_cells), reversed(rows.numbers), strict=True))
        unmerged = {cell: cell.value if isinstance(cell, Merged) else cell for cell in first_rows}
        roles = [role for role in table.places if role not in ("dose", "stage", "subject")]
        cells = {role: cells_of(table, rows, role) for role in roles if table.endpoint == "normal"}
        amounts = [amount_in(cell) for cell in unmerged.values()]
        numbers = {
            role: Numbers(table.name(table.places[role]), column, decimal=options.decimal, delimiter=grid.delimiter)
            for role, column in {"dose": amounts, **cells}.items()
        }
        share_marks(list(numbers.values()))
        labels = {unmerged[cell]: row for cell, row in first_rows.items()}
        doses, self.dose_unit = read_doses(
            grid,
            labels,
            numbers["dose"],
            options,
            user_format=grid.user_formats.get(table.places["dose"]),
            is_empty_for_placebo=is_empty_for_placebo(table, rows),
        )
        if len(set(doses.values())) > MOST_DISTINCT_DOSES:
            raise LimitExceededError("", f"The limit is {MOST_DISTINCT_DOSES:,} distinct doses. Round the doses.")
        dose_of = {cell: doses[label] for cell, label in unmerged.items()}
        self._doses = [dose_of[cell] for cell in dose_cells]
        self._values = {
            role: read_values(grid, role, table.row_numbers(rows, role), cells[role], numbers[role], options)
            for role in cells
        }
        self.responder_values: list[str] = []
        if table.endpoint == "binary":
            self._counts = self._read_counts(selection, options)
            self.patients = sum(count.n for count in self._counts)
        else:
            self.patients = int(sum(self._values["n"])) if "n" in cells else len(rows)
        self._weights = read_weights(grid, table, rows, options)
        if self._weights:
            self.patients = sum(self._weights)
        _check_patients(self.patients)
        if cells and not options.missing:
            check_for_codes(self._values[table.outcome])
        if "response" in cells and not options.endpoint:
            warn_of_binary(grid, table, cells["response"], self._values["response"])
        marks = {mark for column in numbers.values() for mark in column.marks}
        self.covariates = read_covariates(grid, table, rows, options, marks)

    def _read_counts(self, selection: Selection, options: ImportOptions) -> list[Count]:
        """The patients that each row stands for, and the responders among them."""
        grid = self._grid
        table = self._table
        rows = self._rows
        if table.outcome != "response":
            return read_counts(grid, table, rows, options)
        meanings = read_answers(grid, table, selection, options)
        self.responder_values = sorted({text_of(cell) for cell, answer in meanings.items() if answer})
        sizes = [1] * len(rows)
        if "n" in table.places:
            column = Column(grid, table, rows, "n", options)
            sizes = [column.whole(index) for index in range(len(rows))]
        cells = rows.column(table.places["response"])
        return [
            Count(n=size, responders=size if meanings[cell] else 0) for size, cell in zip(sizes, cells, strict=True)
        ]

    def stage(self, indices: Sequence[int]) -> AnyImportedStage:
        if self._weights:
            indices = [index for index in indices for _ in range(self._weights[index])]
        if self._table.endpoint == "binary":
            return ImportedBinaryStage(arms=self._binary_arms(indices))
        if self.covariates:
            return ImportedPatientStage(patients=list(map(self._patient, indices)))
        return ImportedStage(arms=self._arms(indices))

    def _patient(self, index: int) -> ImportedPatient:
        covariates = {name: covariate.values[index] for name, covariate in self.covariates.items()}
        return ImportedPatient(
            dose=self._doses[index],
            response=self._values["response"][index],
            covariates=covariates,
            subject=self._subject(index),
        )

    def _subject(self, index: int) -> str | None:
        """None where the row has no id that the analyses would take, or stands for several patients."""
        if "subject" not in self._table.places or (self._weights and self._weights[index] > 1):
            return None
        cell = self._rows.column(self._table.places["subject"])[index]
        is_id = not isinstance(cell, Unusable) and key_of(cell) not in MISSING
        return text_of(cell) if is_id and len(text_of(cell)) <= _LONGEST_SUBJECT else None

    def _binary_arms(self, indices: Sequence[int]) -> list[ImportedBinaryArm]:
        by_dose = defaultdict(list)
        for index in indices:
            by_dose[self._doses[index]].append(self._counts[index])
        if self._table.outcome != "response" and len(by_dose) < len(indices):
            self._warn_of_repeats()
        arms = [
            ImportedBinaryArm(
                dose=dose, n=sum(count.n for count in counts), responders=sum(count.responders for count in counts)
            )
            for dose, counts in sorted(by_dose.items())
        ]
        arms = [arm for arm in arms if arm.n]
        if not arms:
            raise UnreadableTableError("Every count of a stage is 0. Check `n`, or drop its rows with `filter`.")
        return arms

    def _warn_of_repeats(self) -> None:
        self._grid.warn(
            Code.DOSE_REPEATED,
            "A stage has several arms on one dose, and the analyses will pool them. If they are the same patients, "
            "at two visits say, keep one with `filter`. If they are stages, give `stage`.",
        )

    def _arms(self, indices: Sequence[int]) -> list[ImportedArm]:
        if "response" in self._values:
            responses = defaultdict(list)
            values = self._values["response"]
            for index in indices:
                responses[self._doses[index]].append(values[index])
            return [_summary(dose, responses[dose]) for dose in sorted(responses)]
        arms = sorted(map(self._arm, indices), key=lambda arm: arm.dose)
        if len({arm.dose for arm in arms}) < len(arms):
            self._warn_of_repeats()
        if any(arm.n > 1 and arm.sd is None and arm.se is None for arm in arms):
            self._grid.warn(Code.SPREAD_MISSING, "Some arms have no SD or SE. Name such a column with `sd` or `se`.")
        return arms

    def _arm(self, index: int) -> ImportedArm:
        row = {role: values[index] for role, values in self._values.items() if not math.isnan(values[index])}
        n = int(row["n"])
        sd = row.get("sd")
        se = row.get("se")
        if sd is not None and se is not None:
            tolerance = _SLACK * se + _rounding(se) + _rounding(sd) / math.sqrt(n)
            if abs(sd / math.sqrt(n) - se) > tolerance:
                names = {role: self._table.reference(self._table.places[role]) for role in ("sd", "se")}
                raise AmbiguousTableError(
                    f"In row {self._rows.numbers[index]:,} the SE is not SD/√n. Choose the column with `sd` or `se`.",
                    question("Which is right?", (choice(name, **{role: name}) for role, name in names.items())),
                )
            se = None
        return ImportedArm(dose=self._doses[index], n=n, mean=row["mean"], sd=sd, se=se)


def _rounding(value: float) -> float:
    """Half a unit of the last digit written, but no more than a tenth of the value."""
    _, _, fraction = repr(value).partition(".")
    decimals = len(fraction.rstrip("0"))
    return min(0.5 * 10.0**-decimals, 0.1 * value)


def _summary(dose: float, responses: list[float]) -> ImportedArm:
    """Exact sums, so that the order of the rows cannot change a digit."""
    n = len(responses)
    mean = math.fsum(responses) / n
    sum_of_squares = math.fsum([(response - mean) ** 2 for response in responses])
    sd = math.sqrt(sum_of_squares / (n - 1)) if n > 1 else None
    return ImportedArm(dose=dose, n=n, mean=mean, sd=sd)


def _check_patients(count: int) -> None:
    if count > MOST_PATIENTS:
        raise LimitExceededError("", f"The limit is {MOST_PATIENTS:,} patients. Send fewer.")
