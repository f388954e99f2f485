"""A request's plan, checked."""

from service.analyses.read_data import check_patients
from service.analyses.read_model import read_values
from service.errors import InvalidInputError
from service.schemas.inputs import FinalPlan, Model
from service.stats.arms import Arms
from service.stats.arrays import Floats, column
from service.stats.curve import Curve
from service.stats.design.space import Space
from service.stats.estimate import identifies


def top_dose(plan: FinalPlan) -> float:
    return plan.dose_range[1]


def read_space(plan: FinalPlan, curve: Curve, n: int) -> Space:
    check_patients(n, "/plan/n")
    space = Space(n, *plan.dose_range)
    if not identifies(curve, column(space.nodes(16))):
        raise InvalidInputError(
            "/plan/dose_range",
            f"This range is too narrow to show the shape of {curve.family.title}. Widen it.",
        )
    return space


def check_enough(curve: Curve, n: int, pointer: str) -> None:
    if n < curve.size:
        raise InvalidInputError(
            pointer,
            f"{curve.family.title} has {curve.size} parameters, so its design has at least {curve.size} doses, "
            f"each with a patient. Place at least {curve.size}.",
        )


def check_repeatable(pilot: Arms, n: int) -> None:
    if n < len(pilot.dose):
        raise InvalidInputError(
            "/plan/n",
            f"The `fixed` rule repeats the {len(pilot.dose)} doses of stage 1, each with a patient. "
            f"Place at least {len(pilot.dose)}.",
        )


def read_guess(model: Model, curve: Curve, guess: dict[str, float], pointer: str) -> Floats:
    """A guess may leave the default bounds, which the caller did not choose, but not the caller's own."""
    return read_values(curve, guess, pointer, model.bounds)
