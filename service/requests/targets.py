"""A request's targets, checked."""

from service.errors import InvalidInputError
from service.schemas.inputs import TARGET_FIELDS, Criterion, Target
from service.stats.curves import targets
from service.stats.curves.candidates import CurveSet


def read_targets(given: list[Target], top: float, curves: CurveSet) -> tuple[targets.Target, ...]:
    return tuple(read_target(target, top, curves, f"/targets/{index}") for index, target in enumerate(given))


def read_target(given: Target | Criterion, top: float, curves: CurveSet, pointer: str) -> targets.Target:
    assert given.kind != "D"
    target = targets.Target(kind=given.kind, amount=given.amount, top=top, on_logit=given.scale == "logit")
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
