"""A request's targets, checked."""

import numpy as np

from service.errors import InvalidInputError
from service.schemas.inputs import TARGET_FIELDS, Criterion, Target
from service.stats.arrays import column
from service.stats.curves import targets
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.domain import undefined_at
from service.stats.curves.scaling import in_proportion

_NEAR_ZERO = np.array([0, 1e-12, 1e-9, 1e-6, 1e-4])  # of the top dose


def read_targets(given: list[Target], top: float, curves: CurveSet) -> tuple[targets.Target, ...]:
    return tuple(read_target(target, top, curves, f"/targets/{index}") for index, target in enumerate(given))


def read_target(given: Target | Criterion, top: float, curves: CurveSet, pointer: str) -> targets.Target:
    assert given.kind != "D"
    low = _lowest_searched(curves, top, pointer) if given.kind == "dose" else 0.0
    target = targets.Target(kind=given.kind, amount=given.amount, top=top, on_logit=given.scale == "logit", low=low)
    field = TARGET_FIELDS[given.kind]
    if not target.is_dose and target.amount > top:
        raise InvalidInputError(
            f"{pointer}/dose",
            f"An estimate beyond the largest dose, {top:g}, would be an extrapolation. Give a dose up to it.",
        )
    if given.scale and curves.link.is_identity:
        raise InvalidInputError(f"{pointer}/scale", 'A scale is for "endpoint": "binary". Remove it, or add that.')
    least, most = target.response_range(curves.link)
    if target.is_dose and not least < target.amount < most:
        raise InvalidInputError(
            f"{pointer}/{field}",
            f"For a binary endpoint, `{field}` is in probability: give 0.2 for 20%. For log odds, add "
            '"scale": "logit".',
        )
    return target


def _lowest_searched(curves: CurveSet, top: float, pointer: str) -> float:
    """The dose with a given response owes nothing to placebo, so a curve such as a + b·log(dose) can have one."""
    for low in top * _NEAR_ZERO:
        if all(_can_start_at(curve, low, top) for curve in curves.curves):
            return float(low)
    raise InvalidInputError(
        pointer,
        f"This dose is searched for from just above 0 up to {top:g}, and the curve is undefined or overflows somewhere "
        "there. Change the curve or its bounds.",
    )


def _can_start_at(curve: Curve, low: float, top: float) -> bool:
    """The search measures each response from that at `low`, so a vast one there would swamp the others' digits."""
    if undefined_at(curve, low, top):
        return False
    if low == 0:
        return True
    theta = in_proportion(curve, curve.samples, (top / 2, top))
    at_low, at_top = np.abs(curve.mean(column([low, top]), theta)[0])
    return bool((at_low <= 1e8 * (1 + at_top)).all())
