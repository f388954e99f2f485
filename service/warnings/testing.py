"""Warnings about the test of an effect."""

from collections.abc import Iterator

import numpy as np

from service.requests.names import listing
from service.requests.stages import Data
from service.schemas.analyses import FinalRequest
from service.schemas.outputs import ResultWarning
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.intervals.inference import Inference
from service.stats.protocol import Final, Interim
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.shift import shift_p_value
from service.warnings.catalogue import Code


def about_stage(found: Contrasts, name: str, why: str = "") -> Iterator[ResultWarning]:
    if np.isnan(found.largest[0]):
        yield Code.NOT_TESTABLE(
            f"There is no p-value for {name}: {why or _why(found)} It counts as p = 1, so the test cannot "
            "show an effect."
        )


def about_future_stage(found: Contrasts, name: str) -> Iterator[ResultWarning]:
    """For a design that has no responses yet."""
    if not found.design_suffices[0]:
        yield Code.NOT_TESTABLE(
            f"There will be no p-value for {name}: {_why(found)} It will count as p = 1, and the test could then "
            "never show an effect. Allocate more patients, or keep dose 0 and the top dose in with a `min` in "
            "`plan.shares`."
        )
    yield from about_blocks(found, name)


def about_blocks(found: Contrasts, name: str) -> Iterator[ResultWarning]:
    """What the test of a stage cannot see, planned or run."""
    if not found.design_suffices[0]:
        return
    parts = [name] if len(found.blocks) == 1 else ["the block of pending patients", f"the rest of {name}"]
    for part, block in zip(parts, found.blocks, strict=True):
        doses = block.dose[block.n > 0]
        if doses.size < 2:
            yield Code.NOT_TESTABLE(
                f"The test has no use for {part}, which is all on dose {doses[0]:g} and has its own intercept. "
                "When planning, give two doses a `min` in `plan.shares` that the pending patients do not meet already."
            )
        elif doses.all():
            yield Code.NO_PLACEBO(
                f"There is no placebo arm in {part}, so its test compares the other doses with dose {doses.min():g}, "
                "and leaves out any shape that favours that dose. A drug that works as well there shows no effect. "
                "When planning, give dose 0 a `min` in `plan.shares`."
            )


def about_shift(endpoint: Endpoint, pilot: Arms, later: Arms) -> Iterator[ResultWarning]:
    """For stages whose estimates are pooled with no `stage_effect`."""
    if shift_p_value(endpoint, pilot, later) < 0.01:
        if endpoint.can_be_adjusted:
            cure = 'Add "stage_effect": true, which is advisable after any adaptation.'
        else:
            cure = "Fit a logistic regression to each stage, and send `estimates` with `stage_effect`."
        yield Code.STAGES_DIFFER(
            "At the doses that they share, the stages differ in level by more than chance (p < 0.01). The combination "
            "test allows for that. The estimates do not: where the stages were allocated differently, they take the "
            f"shift for an effect of dose. {cure}"
        )


def _why(found: Contrasts) -> str:
    if not found.unit.any():
        return "it needs two doses over which some candidate's shape improves."
    return (
        "it needs the spread within arms, from arms of two or more patients with an `sd` or `se`, or a known `sigma`."
    )


def about_one_stage_test(final: Final) -> Iterator[ResultWarning]:
    if final.pooled_test:
        untestable = list(about_stage(final.pooled_test, "these data"))
        yield from untestable or _about_verdict(final)
        yield from about_blocks(final.pooled_test, "these data")


def about_combination(final: Final, data: Data) -> Iterator[ResultWarning]:
    if (combination := final.combination) is None:
        return
    untestable = [
        *about_stage(combination.first, "stage 1"),
        *about_stage(combination.second, "stage 2", data.untested),
    ]
    yield from untestable or _about_verdict(final)
    yield from about_blocks(combination.first, "stage 1")
    yield from about_blocks(combination.second, "stage 2")
    if data.untested and data.has_second_test:
        yield Code.NOT_TESTABLE(f"Some of stage 2 is in the estimates, but not in its test. {data.untested}")


def _about_verdict(final: Final) -> Iterator[ResultWarning]:
    test = final.protocol.test
    if test is None or final.deciding_test is None:
        return
    if np.any(final.reject):
        yield from _about_effects_including_zero(final.inference)
    else:
        yield Code.NO_EFFECT_SHOWN(
            f"The test did not show an effect (p = {final.deciding_test.p_values[0]:.2g}, against {test.alpha:g}), so "
            "the curve and its target doses may describe noise. Do not choose a dose from them."
        )


def _about_effects_including_zero(inference: Inference | None) -> Iterator[ResultWarning]:
    """After a test that showed an effect: whether no interval for an effect does."""
    if inference is None:
        return
    intervals = inference.limits[inference.recommended].ends[:, len(inference.estimands.parameters) :, 0].T
    effects = [
        (target.amount, lower <= 0 <= upper)
        for target, (lower, upper) in zip(inference.estimands.targets, intervals, strict=True)
        if target.kind == "effect" and target.amount > 0
    ]
    if effects and all(includes_zero for _, includes_zero in effects):
        doses = " and ".join(f"{dose:g}" for dose in sorted({dose for dose, _ in effects}))
        yield Code.INTERVALS_INCLUDE_ZERO(
            f"The test shows an effect, yet the {inference.recommended} interval for the effect includes 0 at dose "
            f"{doses}. They answer different questions. The test asks, on one side and of all the arms together, "
            "whether any dose works. An interval is two-sided, is for one dose, and bears the doubt about the curve. "
            "So these data show an effect somewhere, but not at any one of the doses asked about."
        )


def about_untested_model(curves: CurveSet, test: ContrastTest | None) -> Iterator[ResultWarning]:
    """With one `model` the test runs the standard contrasts. That is worth a warning if none is of its curve."""
    if test is None or curves.model is None:
        return
    family = curves.model.family
    if all(shape.curve.family is not family for shape in test.shapes):
        yield Code.MODEL_NOT_TESTED(
            f"With one `model` the test runs the {len(test.shapes)} standard contrasts, "
            f"{listing(shape.label for shape in test.shapes)}, and none is of this curve. It keeps its level, but may "
            "have less power. To test this curve's shape, send it in `candidates`, with a `guess`."
        )


def about_outlook(interim: Interim) -> Iterator[ResultWarning]:
    if interim.stopped[0]:
        yield Code.FUTILE(
            f"{_why_futile(interim)}, so its rule says to stop. The rule is not binding: if the trial goes on, the "
            "test keeps its level."
        )
    if outlook := interim.outlook:
        yield from about_stage(outlook.first, "stage 1")
        yield from about_future_stage(outlook.second, "stage 2")


def _why_futile(interim: Interim) -> str:
    futility = interim.plan.futility
    if interim.findings and futility.probability and interim.findings.probability[0] < futility.probability:
        return (
            f"The probability that some dose has the effect worth having is {interim.findings.probability[0]:.3g}, "
            f"under the plan's {futility.probability:g}"
        )
    assert interim.outlook is not None
    power = interim.outlook.predictive_power[0]
    return f"Predictive power is {power:.1%}, under the plan's {futility.predictive_power:.1%}"


def about_shapes_assumed(request: FinalRequest) -> Iterator[ResultWarning]:
    if request.plan is None and not isinstance(request.candidates, list):
        yield Code.PLAN_ASSUMED(
            "With no plan, the standard shapes follow from the doses of stage 1 alone. If the plan allowed others, "
            "these are not the shapes that `/interim` used, and the test is not the protocol's. Send the plan."
        )
