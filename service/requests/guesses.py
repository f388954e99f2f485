"""A request's guess and prior, checked."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from service.errors import InvalidInputError
from service.requests.model import read_values, require
from service.requests.names import check_names, child
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats
from service.stats.curves.candidates import Candidate, CurveSet
from service.stats.curves.curve import Curve
from service.stats.fitting.posterior import Prior


def read_guess(curve: Curve, guess: dict[str, float], pointer: str) -> Floats:
    """A guess may leave default bounds, which the caller did not choose, by a factor of 10."""
    theta = read_values(curve, guess, pointer, curve.bounds.keys() - curve.default_bounds)
    lower, upper = curve.box
    for j in curve.logged:  # far outside, a curve can overflow
        if theta[j, 0] < lower[j, 0] / 10 or theta[j, 0] > upper[j, 0] * 10:
            read_values(curve, guess, pointer, bounded=[curve.parameters[j]])  # which refuses it
    return theta


def with_guess(curves: CurveSet, guess: dict[str, float], pointer: str) -> CurveSet:
    """A guess that is no candidate's own fills in what each of them leaves open."""
    if curves.averaged:
        names = dict.fromkeys(name for curve in curves.curves for name in curve.parameters)
        check_names(guess, names, pointer, "a parameter of any candidate")

    def filled(each: Candidate) -> Candidate:
        lacking = {name for name, value in zip(each.curve.parameters, each.guess[:, 0], strict=True) if np.isnan(value)}
        used = {name: value for name, value in guess.items() if name in lacking or not curves.averaged}
        return replace(each, guess=np.where(np.isnan(each.guess), read_guess(each.curve, used, pointer), each.guess))

    return replace(curves, candidates=tuple(map(filled, curves.candidates))) if guess else curves


def require_guesses(
    curves: CurveSet, needed: Callable[[Curve], Iterable[int]], pointer: str, reason: str, among: CurveSet | None = None
) -> None:
    """`pointer` is to the guess of one model. With `among`, only its curves need one."""
    for index, each in enumerate(curves.candidates):
        if among is None or each.curve in among.curves:
            own = f"/candidates/{index}/guess" if curves.averaged else pointer
            require(each.curve, each.guess, needed(each.curve), own, reason)


def check_prior(plan: FinalPlan, curves: CurveSet) -> None:
    """A prior is for every curve that has a parameter of its name."""
    bounded = [each for curve in curves.curves for each in curve.bounds.items()]
    check_names(plan.prior, dict(bounded), "/plan/prior", "a parameter with bounds, which alone take a prior")
    for name, (lower, upper) in bounded:
        if name not in plan.prior:
            continue
        prior = plan.prior[name]
        pointer = child("/plan/prior", name)
        if lower <= 0 and (prior.median or prior.log_sd):
            raise InvalidInputError(
                pointer, "The prior is uniform where the bounds reach zero or below. Remove it, or raise the bound."
            )
        if prior.median and not lower <= prior.median <= upper:
            raise InvalidInputError(
                f"{pointer}/median",
                f"The median lies outside the bounds, {lower:g} to {upper:g}. Change it, or widen `model.bounds`.",
            )


def read_priors(plan: FinalPlan, curves: CurveSet) -> tuple[Prior, ...]:
    """By curve. A median that was not given is NaN, for the first stage to imply."""
    return tuple(_read_prior(plan, curves.listings(curve)) for curve in curves.curves)


def _read_prior(plan: FinalPlan, listings: list[Candidate]) -> Prior:
    curve = listings[0].curve
    median, scatter = _among_guesses(listings)
    sd = np.full((curve.searched.size, 1), np.inf)  # flat, unless set below
    for k, j in enumerate(curve.searched):
        given = plan.prior.get(curve.parameters[j])
        if given and given.median:
            median[k] = given.median
        if j in curve.logged and (j in curve.nonlinear or np.isfinite(median[k, 0])):
            sd[k] = given.log_sd if given and given.log_sd else np.hypot(1.0, scatter[k])
        elif np.isnan(median[k, 0]):
            median[k] = curve.box[:, j].mean()
    return Prior(median, sd)


def _among_guesses(listings: list[Candidate]) -> tuple[Floats, Floats]:
    """The centre of a curve's guesses of φ, and their SD on the scale of its prior. Both are [parameter, 1]."""
    curve = listings[0].curve
    guesses = np.hstack([each.guess[curve.searched] for each in listings])
    if len(listings) == 1:
        return guesses, np.zeros_like(guesses)
    weights = np.isfinite(guesses) * [each.weight for each in listings]
    weights = weights / weights.sum(axis=1, keepdims=True)
    positions = np.nan_to_num(curve.position(guesses))
    centre = (weights * positions).sum(axis=1, keepdims=True)
    variance = (weights * (positions - centre) ** 2).sum(axis=1, keepdims=True)
    return curve.phi(centre), np.nan_to_num(np.sqrt(variance))
