"""A request for a size, checked."""

import numpy as np

from service.errors import InvalidInputError
from service.requests.endpoint import read_plain_endpoint
from service.requests.guesses import require_guesses
from service.requests.span import Span
from service.requests.targets import read_target
from service.schemas.numbers import MOST_PATIENTS, SMALLEST
from service.schemas.size import SizeRequest
from service.stats.arrays import column, floats
from service.stats.curves import targets
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import guessed_shape, with_effect
from service.stats.links import Link
from service.stats.testing.contrasts import needed_for_shape
from service.stats.testing.size import FixedTrial


def read_trial(request: SizeRequest, curves: CurveSet, span: Span) -> FixedTrial:
    doses = floats(request.doses) + 0.0
    endpoint = read_plain_endpoint(request)
    if np.unique(doses).size < doses.size:
        raise InvalidInputError("/doses", "A dose is repeated. List it once, and give it more patients with `ratios`.")
    if request.ratios is not None and len(request.ratios) != doses.size:
        raise InvalidInputError("/ratios", f"There are {doses.size} doses. Give a ratio for each.")
    if endpoint.has_sigma and request.sigma is None:
        raise InvalidInputError("/sigma", "Give the SD of a response.")
    if not endpoint.has_sigma and request.sigma is not None:
        raise InvalidInputError("/sigma", "A binary endpoint has no σ. Give `placebo` instead.")
    least, most = endpoint.link.response_range
    if not least < (request.placebo or 0) < most:
        raise InvalidInputError("/placebo", "Give the rate of response on placebo, between 0 and 1: 0.1 for 10%.")
    ends = (span.low, span.top)
    require_guesses(curves, lambda curve: needed_for_shape(curve, ends), "/guess", "the power depends on the shape")
    effect = _effect(request, link=endpoint.link)
    truths = []
    for index, each in enumerate(curves.candidates):
        # A curve with no intercept has the placebo response that its form gives it.
        placebo = 0.0 if request.placebo is None and each.curve.intercept is not None else request.placebo
        guessed = Truth(each.curve, guessed_shape(each.curve, each.guess, ends))
        truth = with_effect(guessed, ends, effect, placebo)
        if truth is None:
            raise InvalidInputError(
                f"/candidates/{index}" if curves.averaged else "/model",
                "This curve cannot be stretched to that effect and placebo response: it is level at its guess, or a "
                "parameter that would do it is fixed. Change the guess, or free the parameter.",
            )
        truths.append(truth)
    ratios = floats(request.ratios or np.ones(doses.size))
    order = np.argsort(doses)
    return FixedTrial(
        doses=column(doses[order]),
        ratios=column(ratios[order]),
        dropout=request.dropout,
        truths=tuple(truths),
        sigma=request.sigma or 1.0,
        endpoint=endpoint,
    )


def _effect(request: SizeRequest, *, link: Link) -> float:
    """With its sign."""
    direction = request.test.direction if request.test else None
    if abs(request.effect) < SMALLEST:
        raise InvalidInputError(
            "/effect", "With no effect, no size has more power than the test's level. Give its size."
        )
    if request.effect < 0 and direction == "increasing":
        raise InvalidInputError("/effect", "The effect is a fall, and the test is for a rise. Change one of them.")
    effect = -abs(request.effect) if direction == "decreasing" else request.effect
    least, most = link.response_range
    rate = (request.placebo or 0) + effect
    if not least < rate < most:
        raise InvalidInputError(
            "/effect", f"With placebo's rate this makes a rate of {rate:g}. Give 0.2 for 20 points."
        )
    return effect


def read_wanted_target(request: SizeRequest, trial: FixedTrial, curves: CurveSet, span: Span) -> targets.Target | None:
    if not (request.wanted and request.wanted.target):
        if request.test is None:
            raise InvalidInputError("/test", 'Power is that of a test. Give one, such as {"direction": "increasing"}.')
        return None
    target = read_target(request.wanted.target, span.top, curves, "/wanted/target")
    if target.kind == "dose" and request.placebo is None:
        raise InvalidInputError("/placebo", "The dose with a given response depends on placebo's. Give it.")
    widths = trial.half_widths(target, request.level, MOST_PATIENTS)
    if not widths.any():
        raise InvalidInputError(
            "/wanted/target",
            "The shape of the curve alone fixes this target, so no data bear on it. Choose another target or curve.",
        )
    for each, width in zip(curves.candidates, widths, strict=True):
        if not np.isfinite(width):
            raise InvalidInputError(
                "/wanted/target",
                f"No size can estimate this under `{each.label}`: that curve does not reach the target, or has more "
                "parameters than these doses can tell apart. Change the target or the doses, or leave the curve out.",
            )
    return target
