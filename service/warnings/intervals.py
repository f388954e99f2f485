"""Warnings about intervals and targets."""

from collections.abc import Iterator

import numpy as np

from service.schemas.outputs import ResultWarning
from service.stats.arrays import Floats, floats
from service.stats.curves.targets import Target
from service.stats.intervals.inference import Inference
from service.warnings.catalogue import Code


def about_intervals(inference: Inference, *, tested: bool) -> Iterator[ResultWarning]:
    """A test speaks for itself on whether there is an effect."""
    yield from _about_gaps(inference)
    if not tested and not inference.by_curve:
        yield from _about_no_effect(inference)
    yield from _about_targets(inference)
    yield from _about_outside(inference)
    yield from _about_signs(inference)


def _about_gaps(inference: Inference) -> Iterator[ResultWarning]:
    gaps = np.logical_or.reduce(np.broadcast_arrays(False, *(each.gaps for each in inference.limits.values())))
    if gaps.any():
        yield Code.PROFILE_HAS_GAP(
            f"For {', '.join(inference.estimands.labels[row] for row in np.flatnonzero(gaps))}, the data accept "
            "separate ranges of values and reject those between. The profile interval spans them all, so it is "
            "on the safe side. Different curves fit about equally well: more doses would tell them apart."
        )


def _about_outside(inference: Inference) -> Iterator[ResultWarning]:
    lower, upper = inference.limits[inference.recommended].ends[:, len(inference.estimands.parameters) :, 0]
    slack = 0.01 * (upper - lower) + 1e-9 * np.abs(upper)
    estimates = floats(inference.target_estimates)
    for row in np.flatnonzero((estimates < lower - slack) | (estimates > upper + slack)):
        yield Code.ESTIMATE_OUTSIDE_INTERVAL(
            f"For {inference.estimands.targets[row].label}, the estimate lies outside its {inference.recommended} "
            "interval. The curves disagree, or the arms are too small to redraw well. Rely on neither, and compare "
            "the targets of the single `candidates`."
        )


def _about_no_effect(inference: Inference) -> Iterator[ResultWarning]:
    fitted = inference.fitted
    if not (fitted.curve.nonlinear.size and fitted.sigma > 0):
        return
    p_as_intervals = fitted.flat_p(1)
    p_with_free_shape = fitted.flat_p(fitted.curve.size - 1)
    if p_as_intervals < 1 - inference.level <= p_with_free_shape:
        yield Code.EFFECT_UNCERTAIN(
            "The intervals exclude a flat curve, but a test that allows for the freedom of the curve's "
            f"shape does not (p = {p_with_free_shape:.2g}). Where a drug does nothing, they "
            "exclude it too often. Do not read them as proof of an effect: for that, send a `test`."
        )


def _about_targets(inference: Inference) -> Iterator[ResultWarning]:
    lowest = inference.fitted.arms.dose.min()
    highest = inference.fitted.arms.dose.max()
    for target, estimate in zip(inference.estimands.targets, inference.target_estimates, strict=True):
        dose = estimate if target.is_dose else target.amount
        if np.isnan(dose):
            yield Code.TARGET_NOT_REACHED(
                f"The fitted curve does not reach {target.label} at any dose up to {target.top:g}, "
                f"so the estimate and its symmetric intervals are null. A {inference.recommended} interval, if "
                f"there is one, holds the doses at which the data still allow it.{_why_not_reached(inference, target)}"
            )
        elif not lowest <= dose <= highest:
            code = Code.TARGET_BELOW_DOSES if dose < lowest else Code.TARGET_ABOVE_DOSES
            yield code(
                f"For {target.label}, dose {dose:.4g} lies outside the doses tried, {lowest:g} to "
                f"{highest:g}. It rests on the curve's form alone, so treat it with care."
            )
    if lowest > 0 and any(target.over_placebo for target in inference.estimands.targets):
        yield Code.NO_PLACEBO(
            "Targets are measured from dose 0, which no patient had. The response there rests on the "
            "curve's form alone, so treat them with care."
        )


def _why_not_reached(inference: Inference, target: Target) -> str:
    fitted = inference.fitted
    if fitted.flat or (fitted.sigma > 0 and fitted.flat_p(fitted.curve.size - 1) > 0.05):
        return " The data show no clear change of response with dose."
    means = _along_range(inference, target)
    if target.kind == "dose":
        return f" Its response runs from {means.min():.4g} to {means.max():.4g}."
    effects = means - means[0]
    largest = effects[np.abs(effects).argmax()]
    advice = " Check the sign of the effect." if largest * target.amount < 0 else ""
    return f" Its largest effect is {largest:.4g}.{advice}"


def _along_range(inference: Inference, target: Target) -> Floats:
    means = inference.mean(np.linspace(0, target.top, 200))
    return inference.candidate_fits.curves.link.predictor(means) if target.on_logit else means


def _about_signs(inference: Inference) -> Iterator[ResultWarning]:
    curve = inference.candidate_fits.curves.average
    target = next((each for each in inference.estimands.targets if each.kind == "ed"), None)
    if target is None or curve.monotone or inference.fitted.flat:
        return
    means = _along_range(inference, target)
    rise = means.max() - means[0]
    fall = means[0] - means.min()
    if min(rise, fall) > 0.2 * max(rise, fall):
        yield Code.EFFECT_CHANGES_SIGN(
            f"The fitted effect is as high as {rise:.4g} and as low as {-fall:.4g}. An `ed` refers to the larger in "
            f"size, here the {'rise' if rise > fall else 'fall'}, and its symmetric intervals ignore the other. Ask "
            "for a `td`, whose sign you choose."
        )
