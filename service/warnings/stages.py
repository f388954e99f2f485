"""Warnings that the stages and the plan may not be of one trial."""

from collections.abc import Iterator, Sequence

import numpy as np

from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.stats.endpoints.arms import Arms
from service.warnings.catalogue import Code

_FAR = 3  # times the other's top dose
_USUAL_SIZES = 0.8, 1.1  # of the plan's, with dropout and overrun


def about_doses(pilot: Arms, top: float, whose: str) -> Iterator[ResultWarning]:
    if (own := float(pilot.dose.max())) and not own / _FAR <= top <= own * _FAR:
        yield Code.DOSES_UNLIKE_PILOT(
            f"The top dose of {whose} is {top:g}, and the pilot's is {own:g}. Check that they are in one unit, and of "
            "one trial."
        )


def about_later(plan: FinalPlan | None, pilot: Arms, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    """`later` are any pending patients, and the rest of stage 2."""
    if pilot.mean.any() and any(_same(pilot, each) for each in later):
        yield Code.STAGES_IDENTICAL(
            "Stage 2 has the very data of stage 1. If the same patients were sent twice, the p-value is too small and "
            "every interval too narrow. Send each patient in one stage only."
        )
    if plan is None:
        return
    size, doses = sum(each.patients for each in later), np.setdiff1d(np.vstack([e.dose for e in later]), pilot.dose)
    if plan.n and all(each.counted for each in later) and not _USUAL_SIZES[0] <= size / plan.n <= _USUAL_SIZES[1]:
        cause = "holds none of the pilot's patients" if size > plan.n else "lacks no pending patients"
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has {size:,} responses, and the plan's `n` is {plan.n:,}. Check that it {cause}. The plan's `n` "
            "sets the test's default weights, so correct it only if it is not the protocol's."
        )
    low, high = plan.dose_range or (np.inf, 0)
    listed = np.isclose(doses[:, None], plan.doses or [], rtol=0.05, atol=0).any(axis=1)
    if (outside := doses[~listed & ((doses < 0.95 * low) | (doses > 1.05 * high))]).size:
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has doses that neither the plan nor the pilot has, such as {outside[-1]:g}. Check their unit, "
            "and that this is the plan that was used."
        )


def _same(one: Arms, other: Arms) -> bool:
    return all(np.array_equal(a, b) for a, b in ((one.dose, other.dose), (one.n, other.n), (one.mean, other.mean)))
