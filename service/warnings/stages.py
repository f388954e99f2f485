"""Warnings that the stages and the plan may not be of one trial."""

from collections.abc import Iterator, Sequence

import numpy as np

from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.stats.arrays import Floats
from service.stats.endpoints.arms import Arms
from service.warnings.catalogue import Code

_FAR = 3  # times the other's top dose
_LEAST_SIZE = 0.8  # of the plan's, with dropout
_MOST_SIZE = 1.1  # with overrun


def about_doses(pilot: Arms, top: float, whose: str) -> Iterator[ResultWarning]:
    own = float(pilot.dose.max())
    if own and not own / _FAR <= top <= own * _FAR:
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
    if plan:
        yield from _about_size(plan, later)
        yield from _about_new_doses(plan, pilot, later)


def _about_size(plan: FinalPlan, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    size = sum(each.patients for each in later)
    if plan.n and all(each.counted for each in later) and not _LEAST_SIZE <= size / plan.n <= _MOST_SIZE:
        cause = "holds none of the pilot's patients" if size > plan.n else "lacks no pending patients"
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has {size:,} responses, and the plan's `n` is {plan.n:,}. Check that it {cause}. The plan's `n` "
            "sets the test's default weights, so correct it only if it is not the protocol's."
        )


def _about_new_doses(plan: FinalPlan, pilot: Arms, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    outside = _unknown_doses(plan, pilot, later)
    if outside.size:
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has doses that neither the plan nor the pilot has, such as {outside[-1]:g}. Check their unit, "
            "and that this is the plan that was used."
        )


def _unknown_doses(plan: FinalPlan, pilot: Arms, later: Sequence[Arms]) -> Floats:
    """Those that neither the pilot has nor the plan allows, give or take 5% for rounding."""
    doses = np.setdiff1d(np.vstack([each.dose for each in later]), pilot.dose)
    if plan.dose_range:
        low, high = plan.dose_range
        return doses[(doses < 0.95 * low) | (doses > 1.05 * high)]
    listed = np.isclose(doses[:, None], plan.doses or [], rtol=0.05, atol=0).any(axis=1)
    return doses[~listed]


def _same(one: Arms, other: Arms) -> bool:
    return all(np.array_equal(a, b) for a, b in ((one.dose, other.dose), (one.n, other.n), (one.mean, other.mean)))
