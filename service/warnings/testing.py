"""Warnings about the test of an effect."""

from collections.abc import Iterator

import numpy as np

from service.schemas.analyses import FinalRequest
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.schemas.testing import Outlook
from service.stats.testing.contrasts import Contrasts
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
            "never show an effect. Place more patients, or keep dose 0 and the top dose in with a `min` in "
            "`plan.shares`."
        )


def _why(found: Contrasts) -> str:
    if not found.unit.any():
        return "it needs two doses at which some candidate's shape differs."
    return (
        "it needs the spread within arms, from arms of two or more patients with an `sd` or `se`, or a known `sigma`."
    )


def about_verdict(p_value: float, alpha: float) -> Iterator[ResultWarning]:
    if p_value > alpha:
        yield Code.NO_EFFECT_SHOWN(
            f"The test did not show an effect (p = {p_value:.2g}, against {alpha:g}), so the curve and its target "
            "doses may describe noise. Do not choose a dose from them."
        )


def about_outlook(outlook: Outlook, plan: FinalPlan) -> Iterator[ResultWarning]:
    if outlook.stop and plan.futility:
        yield Code.FUTILE(
            f"Predictive power is {outlook.predictive_power:.1%}, under the plan's "
            f"{plan.futility.predictive_power:.1%}, so its rule says to stop. The rule is not binding: if the trial "
            "goes on, the test keeps its level."
        )


def about_untested(why: str) -> Iterator[ResultWarning]:
    if why:
        yield Code.NOT_TESTABLE(f"Some of stage 2 is in the estimates, but not in its test. {why}")


def about_shapes_assumed(request: FinalRequest) -> Iterator[ResultWarning]:
    if request.plan is None and not isinstance(request.candidates, list):
        yield Code.PLAN_ASSUMED(
            "With no plan, the standard shapes follow from the doses of stage 1 alone. If the plan allowed others, "
            "these are not the shapes that `/interim` used, and the test is not the protocol's. Send the plan."
        )
