"""Warnings that the stages and the plan may not be of one trial."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.schemas.stages import Stage
from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.warnings.catalogue import Code

_FAR = 3  # times the other's top dose
_LEAST_SIZE = 0.8  # of the plan's, with dropout
_MOST_SIZE = 1.1  # with overrun
_ROUNDING = 0.05  # of a dose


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
        yield from _about_shares(plan, later)


def _about_size(plan: FinalPlan, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    size = sum(each.patients for each in later)
    if not (plan.n and all(each.counted for each in later)):
        return
    least, most = (plan.resize.min or plan.n, plan.resize.max) if plan.resize else (plan.n, plan.n)
    if not min(_LEAST_SIZE, 0.95 - (plan.dropout or 0)) * least <= size <= _MOST_SIZE * most:
        cause = "holds none of the pilot's patients" if size > plan.n else "lacks nobody, pending or not"
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has {size:,} responses, and the plan's `n` is {plan.n:,}. Check that it {cause}. The plan's `n` "
            "sets the test's default weights, so correct it only if it is not the protocol's."
        )


def _about_new_doses(plan: FinalPlan, pilot: Arms, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    outside = _unknown_doses(plan, pilot, later, tolerance=_ROUNDING)
    if outside.size:
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Stage 2 has doses that neither the plan nor the pilot has, such as {outside[-1]:g}. Check their unit, "
            "and that this is the plan that was used."
        )


def _about_shares(plan: FinalPlan, later: Sequence[Arms]) -> Iterator[ResultWarning]:
    """The shares are of those enrolled, so dropout and overrun get the room that they have in the stage's size."""
    if not all(each.counted for each in later):
        return
    doses = _as_planned(plan, np.concatenate([each.dose[:, 0] for each in later]))
    n = np.concatenate([each.n[:, 0] for each in later])
    size = n.sum()
    for share in plan.shares:
        given = n[np.isclose(doses, share.dose, rtol=1e-3, atol=0)].sum()
        if given > math.ceil(_MOST_SIZE * share.max * max(size, plan.n or 0)):
            limit = f"at most {100 * share.max:g}%"
        elif given < math.floor(_LEAST_SIZE * share.min * size):
            limit = f"at least {100 * share.min:g}%"
        else:
            continue
        yield Code.STAGE2_DIFFERS_FROM_PLAN(
            f"Dose {share.dose:g} has {given:,.0f} of stage 2's {size:,.0f} responses, or {given / size:.0%}, and the "
            f"plan's `shares` give it {limit}. Check the doses, and that this is the plan that was used."
        )


def _as_planned(plan: FinalPlan, doses: Floats) -> Floats:
    """A dose that is a listed one, but for rounding, becomes that one."""
    if not plan.doses:
        return doses
    listed = floats(plan.doses)
    nearest = listed[np.abs(doses[:, None] - listed).argmin(axis=1)]
    return np.where(np.abs(doses - nearest) <= _ROUNDING * nearest, nearest, doses)


def about_pending(plan: FinalPlan, pilot: Arms, pending: Arms) -> Iterator[ResultWarning]:
    outside = _unknown_doses(plan, pilot, [pending], tolerance=1e-9)
    if outside.size:
        yield Code.PENDING_DOSE_UNKNOWN(
            f"Some pending patients are on a dose that neither the pilot nor the plan has, such as {outside[-1]:g}. "
            "The design and the outlook count them there. Check the doses in `pending`, and their unit."
        )


def _unknown_doses(plan: FinalPlan, pilot: Arms, later: Sequence[Arms], *, tolerance: float) -> Floats:
    """Those that neither the pilot has nor the plan allows, to within a relative `tolerance`."""
    doses = np.setdiff1d(np.vstack([each.dose for each in later]), pilot.dose)
    if plan.dose_range:
        low, high = plan.dose_range
        return doses[(doses < (1 - tolerance) * low) | (doses > (1 + tolerance) * high)]
    listed = np.isclose(doses[:, None], plan.doses or [], rtol=tolerance, atol=0).any(axis=1)
    return doses[~listed]


def about_subjects(stages: Mapping[str, Stage]) -> Iterator[ResultWarning]:
    """`stages` are by pointer. The message points at the rows, so as not to echo an identifier."""
    first_seen: dict[str, str] = {}
    repeats: dict[str, tuple[str, str]] = {}
    for pointer, stage in stages.items():
        for index, patient in enumerate(stage.patients or ()):
            if patient.subject is None:
                continue
            subject = str(patient.subject).strip()
            row = f"{pointer}/patients/{index}"
            if subject in first_seen:
                repeats.setdefault(subject, (first_seen[subject], row))
            else:
                first_seen[subject] = row
    if repeats:
        earlier, later = next(iter(repeats.values()))
        who = "One subject is" if len(repeats) == 1 else f"{len(repeats):,} subjects are"
        yield Code.SUBJECT_REPEATED(
            f"{who} sent more than once, as at `{earlier}` and `{later}`. Each row counts as a patient of its own, so "
            "a p-value is too small and every interval too narrow. Send each patient once, in one stage only."
        )


def _same(one: Arms, other: Arms) -> bool:
    return all(np.array_equal(a, b) for a, b in ((one.dose, other.dose), (one.n, other.n), (one.mean, other.mean)))
