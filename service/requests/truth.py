"""A scenario's truth, checked."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from service.errors import InvalidInputError
from service.requests.formula import searched_in
from service.requests.model import read_curve, read_values, require
from service.requests.names import child, model_at
from service.requests.scenarios import StatedTruth
from service.requests.span import Span
from service.schemas.inputs import Model
from service.schemas.simulation import TrueArm
from service.stats.arrays import Floats, column, floats
from service.stats.bayes.shapes import DEFAULT_ED50, ShapePrior
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import largest_effect, with_effect
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.simulation.scenario import ArmScenario, CurveScenario, DrugsScenario

Pointers = Mapping[str, str]


def read_curve_scenario(
    stated: StatedTruth,
    pointers: Pointers,
    *,
    endpoint: SimulatedEndpoint,
    fitted: CurveSet,
    model: Model | None,
    span: Span,
) -> CurveScenario:
    """Only a truth of the fitted `model` must lie within its bounds: another curve is never searched for."""
    sigma = _read_sigma(stated.sigma, endpoint, pointers["sigma"])
    if not fitted or stated.curve not in (None, model):
        own = stated.curve or model or Model()
        with model_at(pointers["curve"], lambda text: text.replace("`model.", "`curve.")):
            curve = read_curve(_with_bounds(own, stated.parameters, pointers), span, link=fitted.link)
        bounded = list(own.bounds)
    elif fitted.averaged:
        raise InvalidInputError(
            pointers["curve"],
            'With `candidates`, say which curve the truth follows, such as {"name": "emax"}. For no effect, give '
            '{"name": "linear"} with a `slope` of 0.',
        )
    else:
        curve = fitted.curves[0]
        bounded = list(curve.bounds)
    truth = Truth(curve, read_values(curve, stated.parameters, pointers["truth"], bounded))
    require(curve, truth.theta, range(curve.size), pointers["truth"], "the simulated responses depend on it")
    if not np.isfinite(truth.mean(column(np.linspace(span.low, span.top, 50)))).all():
        raise InvalidInputError(pointers["truth"], "The curve is undefined or overflows at these values. Change them.")
    if stated.effect is not None:
        truth = _stretched(truth, stated.effect, span, bounded, pointers)
    _check_noise(sigma, truth.mean(column([span.low, span.top])), pointers["sigma"])
    return CurveScenario(endpoint=endpoint, sigma=sigma, truth=truth)


def read_arm_scenario(
    stated: StatedTruth, pointers: Pointers, *, endpoint: SimulatedEndpoint, doses: Floats | None
) -> ArmScenario:
    """`doses` are those that the trial may use; None for a whole range."""
    arms = stated.arms or ()
    pointer = pointers["arms"]
    if doses is None:
        raise InvalidInputError(
            pointer,
            "On a `dose_range` any dose may be given, and arms say nothing of those between. Give the plan a list of "
            "`doses`, or the scenario a `curve` and its `truth`.",
        )
    given = floats([arm.dose for arm in arms]) + 0.0
    means = floats([arm.mean for arm in arms])
    least, most = endpoint.link.response_range
    for index, arm in enumerate(arms):
        if arm.dose in given[:index]:
            raise InvalidInputError(f"{pointer}/{index}/dose", "This dose has a truth already. Give each dose once.")
        if not least <= arm.mean <= most:
            raise InvalidInputError(
                f"{pointer}/{index}/mean", "For a binary endpoint this is a probability. Give 0.2 for 20%."
            )
    if (lacking := np.setdiff1d(doses, given)).size:
        listed = ", ".join(f"{dose:g}" for dose in lacking[:12])
        raise InvalidInputError(pointer, f"The trial may give doses that have no truth here: {listed}. Add their arms.")
    sds = _read_sds(arms, stated.sigma, endpoint, pointers)
    _check_noise(float(sds.min()), means, pointers["sigma"] if stated.sigma else f"{pointer}/{sds.argmin()}/sd")
    order = np.argsort(given)
    return ArmScenario(
        endpoint=endpoint,
        sigma=float(np.sqrt(np.mean(sds**2)) if np.ptp(sds) else sds[0]),
        doses=given[order],
        means=means[order],
        sds=sds[order],
    )


def read_drugs_scenario(
    stated: StatedTruth, pointers: Pointers, *, endpoint: SimulatedEndpoint, top: float
) -> DrugsScenario:
    drugs = stated.drugs
    assert drugs is not None
    pointer = pointers["drugs"]
    sigma = _read_sigma(stated.sigma, endpoint, pointers["sigma"])
    if drugs.placebo is None and not endpoint.has_sigma:
        raise InvalidInputError(f"{pointer}/placebo", "Give the true response rate on placebo: 0.2 for 20%.")
    on_placebo = drugs.placebo or 0.0
    least, most = endpoint.link.response_range
    if not least < on_placebo < most:
        raise InvalidInputError(f"{pointer}/placebo", "For a binary endpoint this is a probability. Give 0.2 for 20%.")
    if not least < on_placebo + drugs.effect < most:
        raise InvalidInputError(
            f"{pointer}/effect",
            "For a binary endpoint this is a difference of probabilities, and from placebo's rate it leaves 0 to 1. "
            "Give 0.2 for 20 points.",
        )
    responses = floats([on_placebo, on_placebo + drugs.effect])
    _check_noise(sigma, responses, pointers["sigma"])
    placebo, at_best = endpoint.link.predictor(responses)
    return DrugsScenario(
        endpoint=endpoint,
        sigma=sigma,
        shapes=ShapePrior(top=top, ed50=DEFAULT_ED50 * top),
        placebo=placebo,
        median_effect=at_best - placebo,
        log_sd=drugs.log_sd,
        inactive=drugs.inactive,
    )


def _read_sigma(sigma: float | None, endpoint: SimulatedEndpoint, pointer: str) -> float:
    if endpoint.has_sigma and sigma is None:
        raise InvalidInputError(pointer, "Give the true SD of a response.")
    if not endpoint.has_sigma and sigma is not None:
        raise InvalidInputError(pointer, "A binary endpoint has no σ. Remove `sigma`.")
    return sigma or 1.0


def _read_sds(arms: Sequence[TrueArm], sigma: float | None, endpoint: SimulatedEndpoint, pointers: Pointers) -> Floats:
    if all(arm.sd is None for arm in arms):
        return np.full(len(arms), _read_sigma(sigma, endpoint, pointers["sigma"]))
    for index, arm in enumerate(arms):
        pointer = f"{pointers['arms']}/{index}/sd"
        if arm.sd is not None and not endpoint.has_sigma:
            raise InvalidInputError(pointer, "A binary arm's variance follows from its rate. Remove `sd`.")
        if arm.sd is None and endpoint.has_sigma:
            raise InvalidInputError(pointer, "Give every arm its `sd`, or none of them and the scenario a `sigma`.")
    if sigma is not None:
        raise InvalidInputError(pointers["sigma"], "The arms have their own `sd`. Remove those, or `sigma`.")
    return floats([arm.sd or math.nan for arm in arms])


def _check_noise(sd: float, means: Floats, pointer: str) -> None:
    if sd < 1e-9 * np.abs(means).max():
        raise InvalidInputError(
            pointer, "This noise would be lost in rounding. Give at least 1e-9 of the size of the means."
        )


def _stretched(truth: Truth, effect: float, span: Span, bounded: list[str], pointers: Pointers) -> Truth:
    ends = (span.low, span.top)
    signed = effect if effect < 0 else math.copysign(effect, largest_effect(truth, ends))
    stretched = with_effect(truth, ends, signed)
    if stretched is None:
        raise InvalidInputError(
            pointers["effect"],
            "The truth cannot be stretched to this effect: it is level, a parameter that would do it is fixed, or a "
            "rate would leave 0 to 1. Give a truth with the shape that you want.",
        )
    values = dict(zip(truth.curve.parameters, stretched.theta[:, 0].tolist(), strict=True))
    return Truth(truth.curve, read_values(truth.curve, values, pointers["truth"], bounded))


def _with_bounds(model: Model, parameters: Mapping[str, float], pointers: Pointers) -> Model:
    """A formula's parameters need bounds only to be fitted, so a true one gets them close around its values."""
    if model.name != "formula":
        return model
    bounds = dict(model.bounds)
    for name in searched_in(model):
        if name in bounds:
            continue
        if name not in parameters:
            raise InvalidInputError(
                child(pointers["truth"], name), f"Give a value for `{name}`: the simulated responses depend on it."
            )
        value = parameters[name]
        bounds[name] = (value - 1e-3 * abs(value), value + 1e-3 * (abs(value) or 1))
    return model.model_copy(update={"bounds": bounds})
