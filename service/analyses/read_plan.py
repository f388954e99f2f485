"""A request's plan, checked."""

import numpy as np

from service.analyses.read_data import check_patients
from service.analyses.read_model import check_names, child, read_values
from service.errors import InvalidInputError
from service.schemas.inputs import FinalPlan, Model, Target
from service.stats import targets
from service.stats.arms import Arms
from service.stats.arrays import Floats, column
from service.stats.curve import Curve
from service.stats.design.anchor import implied_guess
from service.stats.design.space import Space
from service.stats.estimate import identifies
from service.stats.posterior import Prior


def top_dose(plan: FinalPlan) -> float:
    return plan.dose_range[1]


def read_space(plan: FinalPlan, curve: Curve, n: int) -> Space:
    check_patients(n, "/plan/n")
    check_prior(plan, curve)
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


def check_prior(plan: FinalPlan, curve: Curve) -> None:
    check_names(plan.prior, curve.bounds, "/plan/prior", "a parameter with bounds, which alone take a prior")
    for name, prior in plan.prior.items():
        pointer, (lower, upper) = child("/plan/prior", name), curve.bounds[name]
        if lower <= 0 and (prior.median or prior.log_sd):
            raise InvalidInputError(
                pointer, "The prior is uniform where the bounds reach zero or below. Remove it, or raise the bound."
            )
        if prior.median and not lower <= prior.median <= upper:
            raise InvalidInputError(
                f"{pointer}/median",
                f"The median lies outside the bounds, {lower:g} to {upper:g}. Change it, or widen `model.bounds`.",
            )


def read_prior(plan: FinalPlan, curve: Curve, guess: Floats, pilot: Arms | None) -> Prior:
    """With no pilot to imply one, a median that was not given stays NaN."""
    median, sd = guess[curve.searched].copy(), np.full((curve.searched.size, 1), np.inf)
    for k, j in enumerate(curve.searched):
        given = plan.prior.get(curve.parameters[j])
        if given and given.median:
            median[k] = given.median
        if j in curve.logged and (j in curve.nonlinear or np.isfinite(median[k, 0])):
            sd[k] = (given and given.log_sd) or 1.0
        elif np.isnan(median[k, 0]):
            median[k] = curve.box[:, j].mean()
    return Prior(implied_guess(curve, pilot, median) if pilot else median, sd)


def read_targets(given: list[Target], top: float) -> tuple[targets.Target, ...]:
    for index, target in enumerate(given):
        if target.kind == "effect" and target.amount > top:
            raise InvalidInputError(
                f"/targets/{index}/dose",
                f"An effect beyond the largest dose, {top:g}, would be an extrapolation. Give a dose up to it.",
            )
    return tuple(targets.Target(target.kind, target.amount, top) for target in given)
