"""Warnings about the choice of curves, and about answers that hang on it."""

from collections.abc import Iterator

import numpy as np

from service.requests.candidates import standard_curves
from service.requests.names import listing
from service.requests.span import Span
from service.schemas.outputs import ResultWarning
from service.stats.curves.candidates import CurveSet
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import Fitter
from service.stats.intervals.inference import Inference
from service.stats.precision import fast
from service.stats.rules.allocation import Allocation
from service.warnings.catalogue import Code

_NEARLY_AS_GOOD = 2  # in AIC
_CURE = "To allow for the doubt, send `candidates` in place of `model`."


def about_left_out(candidates: CurveSet, kept: CurveSet, of: str) -> Iterator[ResultWarning]:
    """`of` names what the curves were kept for."""
    left = [f"`{candidates.label(each)}` ({each.size})" for each in candidates.curves if each not in kept.curves]
    if left:
        yield Code.CANDIDATE_LEFT_OUT(
            f"There are too few doses to tell apart the parameters of {', '.join(left)}, so {of} without "
            f"{'them' if len(left) > 1 else 'it'}. A test keeps every candidate's contrast. Add doses, or hold a "
            "parameter with the candidate's `fixed`."
        )


def about_shape(inference: Inference, candidates: CurveSet, span: Span) -> Iterator[ResultWarning]:
    """`candidates` are all that were asked for, fitted or not."""
    if not (inference.estimands.targets and inference.fitted.sigma > 0):
        return
    if inference.by_curve:
        reasons = list(_unchecked_candidates(inference, candidates))
        cure = "Add doses."
    else:
        reasons = [*_too_few_doses(inference), *_rivals(inference, span)]
        cure = _CURE
    if reasons:
        yield Code.SHAPE_MATTERS(" ".join([*reasons, cure]))


def _unchecked_candidates(inference: Inference, candidates: CurveSet) -> Iterator[str]:
    """A curve that is saturated or left out may be the true one, however little weight the data give it."""
    doses = inference.fitted.arms.dose[:, 0]
    fitted = inference.candidate_fits.curves.curves
    unchecked = [candidates.label(each) for each in candidates.curves if each.size >= doses.size or each not in fitted]
    off_the_arms = [each.label for each in inference.estimands.targets if each.is_dose or each.amount not in doses]
    if unchecked and off_the_arms:
        yield (
            f"With {doses.size} doses the data cannot check {listing(unchecked)}, so they say little of the shape "
            f"between the doses. For {' and '.join(off_the_arms)}, the intervals rest on that shape, and can cover "
            "far less often than they claim."
        )


def _too_few_doses(inference: Inference) -> Iterator[str]:
    curve = inference.fitted.curve
    doses = inference.fitted.arms.dose[:, 0]
    between = []
    for target, estimate in zip(inference.estimands.targets, inference.target_estimates, strict=True):
        dose = estimate if target.is_dose else target.amount
        if doses.min() < dose < doses.max() and dose not in doses:
            between.append(target.label)
    if between and doses.size <= curve.size:
        yield (
            f"With {doses.size} doses for its {curve.size} parameters, the data cannot check {curve.family.title}, "
            f"so between the doses its form alone decides {' and '.join(between)}. If the form is wrong, the "
            "intervals can miss by far."
        )


def _rivals(inference: Inference, span: Span) -> Iterator[str]:
    """The standard curves that fit about as well as the model, and yet put a target outside its interval."""
    own = inference.fitted
    estimands = inference.estimands
    standard = standard_curves(span, span, link=own.curve.link)
    rivals = standard.only([each for each in standard.curves if each.family is not own.curve.family])
    rough = fast(float(own.variance[0]))
    found = Fitter.near(own.arms.dose, rivals, own.endpoint, rough).fit(own.arms, rough)
    lower, upper = inference.limits[inference.recommended].ends[:, len(estimands.parameters) :, 0]
    for k in np.argsort(-found.scores[:, 0]):
        curve = rivals.curves[k]
        aic_excess = 2 * (inference.candidate_fits.scores[0, 0] - found.scores[k, 0])
        values = [target.value(curve, found.fits[k].theta)[0] for target in estimands.targets]
        outside = [
            _outside(target, value)
            for target, value, low, high in zip(estimands.targets, values, lower, upper, strict=True)
            if _is_outside(target, value, low, high)
        ]
        if aic_excess <= _NEARLY_AS_GOOD and outside:
            yield (
                f"The `{curve.family.name}` curve fits about as well or better (its AIC is {_gap(aic_excess)}), yet "
                f"{' and '.join(outside)}, outside the {inference.recommended} interval."
            )


def _gap(aic_excess: float) -> str:
    if abs(aic_excess) <= 0.05:
        return "the same"
    return f"{abs(aic_excess):.1f} {'higher' if aic_excess > 0 else 'lower'}"


def _is_outside(target: Target, value: float, lower: float, upper: float) -> bool:
    """A target that is never reached agrees with an interval that runs to the top dose."""
    if np.isnan(value):
        return upper < target.top
    return value < lower or value > upper


def _outside(target: Target, value: float) -> str:
    if np.isnan(value):
        return f"never reaches {target.label}"
    return f"reaches {target.label} at dose {value:.4g}" if target.is_dose else f"puts {target.label} at {value:.4g}"


def about_unchecked(allocation: Allocation, earlier: Arms | None, name: str) -> Iterator[ResultWarning]:
    """`earlier` are the patients that will be analysed with the design's."""
    if not allocation.has_criterion:
        return
    curve = allocation.rule.largest
    doses = allocation.arms.dose.size
    if doses <= curve.size and (earlier is None or len(earlier.dose) <= curve.size):
        other_cure = "design over `candidates`, or " if len(allocation.rule.curves) == 1 else ""
        yield Code.CURVE_UNCHECKED(
            f"With {doses} doses for the {curve.size} parameters of {curve.family.title}, {name} cannot check that "
            "curve: other shapes would fit its data as well, and differ between the doses. If the shape is in "
            f"doubt, {other_cure}keep more doses in with a `min` in `plan.shares`."
        )
