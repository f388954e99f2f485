"""A request's targets, checked."""

from service.errors import InvalidInputError
from service.schemas.inputs import Target
from service.stats.curves import targets


def read_targets(given: list[Target], top: float) -> tuple[targets.Target, ...]:
    for index, target in enumerate(given):
        if target.dose is not None and target.dose > top:
            raise InvalidInputError(
                f"/targets/{index}/dose",
                f"An estimate beyond the largest dose, {top:g}, would be an extrapolation. Give a dose up to it.",
            )
    return tuple(targets.Target(target.kind, target.amount, top) for target in given)
