"""A request's guess and prior, checked."""

import numpy as np

from service.errors import InvalidInputError
from service.requests.model import read_values
from service.requests.names import check_names, child
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats
from service.stats.curves.curve import Curve
from service.stats.design.implied_guess import implied_guess
from service.stats.endpoints.arms import Arms
from service.stats.fitting.posterior import Prior


def read_guess(curve: Curve, guess: dict[str, float], pointer: str) -> Floats:
    """A guess may leave default bounds, which the caller did not choose, by a factor of 10."""
    theta = read_values(curve, guess, pointer, curve.bounds.keys() - curve.default_bounds)
    for j in curve.logged:  # far outside, a curve can overflow
        if theta[j, 0] < curve.box[0, j, 0] / 10 or theta[j, 0] > curve.box[1, j, 0] * 10:
            read_values(curve, guess, pointer, [curve.parameters[j]])
    return theta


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
