"""The patients' covariates, checked and coded as columns of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidInputError, LimitExceededError
from service.requests.names import child, listing
from service.schemas.numbers import MOST_COEFFICIENTS, MOST_COVARIATES, SMALLEST
from service.schemas.stages import Stage
from service.stats.arrays import Floats, floats
from service.stats.endpoints.regression import STAGE

_Values = Floats | NDArray[np.object_]  # numbers, or labels


@dataclass(frozen=True)
class Covariates:
    values: Mapping[str, Mapping[str, _Values]]  # by name, then by the pointer of a stage

    def __bool__(self) -> bool:
        return bool(self.values)

    def coded(self, stages: list[str]) -> tuple[dict[str, Floats], dict[str, str]]:
        """The columns for these stages, and the covariate that each is of.

        One that does not vary among their patients has none: a stage at a single site needs no term for it.
        """
        columns: dict[str, Floats] = {}
        names: dict[str, str] = {}
        for name, by_stage in self.values.items():
            values = np.concatenate([by_stage[pointer] for pointer in stages])
            if values.dtype == object:
                levels = {label: index for index, label in enumerate(sorted(set(values)))}
                codes = np.fromiter(map(levels.get, values), np.int64, values.size)
                own = {f"{name}={label}": floats(codes == index) for label, index in levels.items() if index}
            else:
                own = {name: floats(values)} if _varies(values) else {}
            if clash := own.keys() & {*columns, STAGE}:
                pointer = child(f"{stages[0]}/patients/0/covariates", name)
                raise InvalidInputError(pointer, f"Another coefficient is called `{min(clash)}` too. Rename this one.")
            columns |= own
            names |= dict.fromkeys(own, name)
        return columns, names


def read_covariates(stages: Mapping[str, Stage]) -> Covariates:
    given = {pointer: [each.covariates or {} for each in stage.patients or ()] for pointer, stage in stages.items()}
    names = sorted(set().union(*chain.from_iterable(given.values())))
    if len(names) > MOST_COVARIATES:
        raise LimitExceededError(next(iter(stages)), f"The limit is {MOST_COVARIATES} covariates. Send fewer.")
    for pointer, patients in given.items():
        if names and not patients:
            raise InvalidInputError(
                pointer,
                f"The other stage has the covariates {listing(names)}. Send this one as `patients` with them too.",
            )
    values = {name: _read(name, given) for name in names}
    first_stage = next(iter(stages))
    coefficients = 0
    for name, by_stage in values.items():
        pointer = child(f"{first_stage}/patients/0/covariates", name)
        pooled = np.concatenate([*by_stage.values()])
        count = len(set(pooled)) - 1 if pooled.dtype == object else int(_varies(pooled))
        if not count:
            raise InvalidInputError(pointer, f"The covariate `{name}` is the same for every patient. Leave it out.")
        coefficients += count
        if coefficients > MOST_COEFFICIENTS:
            raise LimitExceededError(
                pointer,
                f"The limit is {MOST_COEFFICIENTS} coefficients for all covariates, and `{name}` needs {count:,}: one "
                "for each label but the first. Merge rare labels. Send numbers without quotes.",
            )
    return Covariates(values)


def _read(name: str, given: Mapping[str, list[dict[str, float | str]]]) -> dict[str, _Values]:
    cells = {pointer: [each.get(name) for each in patients] for pointer, patients in given.items()}
    is_label = isinstance(next(cell for cell in chain.from_iterable(cells.values()) if cell is not None), str)
    allowed: set[type] = {str} if is_label else {float, bool}
    for pointer, own in cells.items():
        if not set(map(type, own)) <= allowed:
            index = next(index for index, cell in enumerate(own) if type(cell) not in allowed)
            if own[index] is None:
                detail = (
                    f"The covariate `{name}` is missing for {own.count(None):,} of this stage's {len(own):,} patients, "
                    "and nobody is dropped for that. Fill it in as the protocol says, or leave it out for everyone."
                )
            else:
                detail = (
                    f"The covariate `{name}` is a number for some patients and a label for others. Make it one kind."
                )
            raise InvalidInputError(child(f"{pointer}/patients/{index}/covariates", name), detail)
    return {pointer: np.array(own, dtype=object if is_label else float) for pointer, own in cells.items()}


def _varies(values: _Values) -> bool:
    return bool(np.ptp(values) > max(1e-12 * np.abs(values).max(), SMALLEST))
