"""Warnings about the choice of curves, and about answers that hang on it."""

from collections.abc import Iterator

import numpy as np

from service.requests.candidates import standard_curves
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
    if left := [f"`{candidates.label(each)}` ({each.size})" for each in candidates.curves if each not in kept.curves]:
        yield Code.CANDIDATE_LEFT_OUT(
            f"There are too few doses to tell apart the parameters of {', '.join(left)}, so {of} without "
            f"{'them' if len(left) > 1 else 'it'}. A test keeps every candidate's contrast. Add doses, or hold a "
            "parameter with the candidate's `fixed`."
        )


def about_shape(inference: Inference, span: Span) -> Iterator[ResultWarning]:
    if not (inference.estimands.targets and inference.fitted.sigma > 0):
        return
    if reasons := [*_too_few_doses(inference), *(() if inference.by_curve else _rivals(inference, span))]:
        yield Code.SHAPE_MATTERS(" ".join([*reasons, "Add doses." if inference.by_curve else _CURE]))


def _too_few_doses(inference: Inference) -> Iterator[str]:
    curve, doses = inference.fitted.curve, inference.fitted.arms.dose[:, 0]
    between = [
        target.label
        for target, estimate in zip(inference.estimands.targets, inference.target_estimates, strict=True)
        if doses.min() < (dose := estimate if target.is_dose else target.amount) < doses.max() and dose not in doses
    ]
    if between and doses.size <= curve.size:
        yield (
            f"With {doses.size} doses for its {curve.size} parameters, the data cannot check {curve.family.title}, "
            f"so between the doses its form alone decides {' and '.join(between)}. If the form is wrong, the "
            "intervals can miss by far."
        )


def _rivals(inference: Inference, span: Span) -> Iterator[str]:
    """The standard curves that fit about as well as the model, and yet put a target outside its interval."""
    own, estimands = inference.fitted, inference.estimands
    standard = standard_curves(span, span, link=own.curve.link)
    rivals = standard.only([each for each in standard.curves if each.family is not own.curve.family])
    rough = fast(float(own.variance[0]))
    found = Fitter.near(own.arms.dose, rivals, own.endpoint, rough).fit(own.arms, rough)
    lower, upper = inference.limits[inference.recommended].ends[:, len(estimands.parameters) :, 0]
    for k in np.argsort(-found.scores[:, 0]):
        worse, curve = 2 * (inference.candidate_fits.scores[0, 0] - found.scores[k, 0]), rivals.curves[k]
        values = [target.value(curve, found.fits[k].theta)[0] for target in estimands.targets]
        outside = [
            _outside(target, value)
            for target, value, low, high in zip(estimands.targets, values, lower, upper, strict=True)
            if (high < target.top if np.isnan(value) else value < low or value > high)
        ]
        if worse <= _NEARLY_AS_GOOD and outside:
            gap = f"{abs(worse):.1f} {'higher' if worse > 0 else 'lower'}" if abs(worse) > 0.05 else "the same"
            yield (
                f"The `{curve.family.name}` curve fits about as well or better (its AIC is {gap}), yet "
                f"{' and '.join(outside)}, outside the {inference.recommended} interval."
            )


def _outside(target: Target, value: float) -> str:
    if np.isnan(value):
        return f"never reaches {target.label}"
    return f"reaches {target.label} at dose {value:.4g}" if target.is_dose else f"puts {target.label} at {value:.4g}"


def about_unchecked(allocation: Allocation, earlier: Arms | None, name: str) -> Iterator[ResultWarning]:
    """`earlier` are the patients that will be analysed with the design's."""
    curve, doses = allocation.rule.largest, allocation.arms.dose.size
    if doses <= curve.size and (earlier is None or len(earlier.dose) <= curve.size):
        yield Code.CURVE_UNCHECKED(
            f"With {doses} doses for the {curve.size} parameters of {curve.family.title}, {name} cannot check that "
            "curve: other shapes would fit its data as well, and differ between the doses. If the shape is in "
            f"doubt, {'design over `candidates`, or ' * (len(allocation.rule.curves) == 1)}keep more doses in with a "
            "`min` in `plan.shares`."
        )
