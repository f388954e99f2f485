"""A request's plan, checked."""

import numpy as np

from service.errors import InvalidInputError
from service.requests.candidates import passing
from service.requests.data import check_patients
from service.requests.guesses import check_prior
from service.requests.targets import read_target
from service.schemas.analyses import TrialRequest
from service.schemas.inputs import FinalPlan, Plan
from service.stats.arrays import Floats, column
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.design.rounding import patient_limits
from service.stats.design.space import Share, Space
from service.stats.endpoints.arms import Arms
from service.stats.fitting.estimate import identifies

_SHARES = "/plan/shares"


def read_space(plan: FinalPlan, curves: CurveSet, *, n: int, top: float, treated: Arms | None) -> Space:
    check_patients(n, "/plan/n")
    check_prior(plan, curves)
    named = np.unique(plan.doses or plan.dose_range or ()) + 0.0
    criterion = plan.criterion
    target = None if criterion.kind == "D" else read_target(criterion, top, curves, "/plan/criterion")
    shares = tuple(Share(share.dose + 0.0, share.min, share.max) for share in plan.shares)
    space = Space(
        n=n,
        low=float(named[0]),
        high=float(named[-1]),
        doses=named if plan.doses else None,
        shares=shares,
        target=target,
        treated=treated,
    )
    _check_shares(space)
    return space


def designable(curves: CurveSet, space: Space) -> CurveSet:
    """The curves that a design in this space can fit."""
    return passing(curves, lambda curve: _check_informative(curve, space))


def _check_informative(curve: Curve, space: Space) -> None:
    title = curve.family.title
    if not _identifies(curve, space, space.nodes(16)):
        if space.doses is None:
            raise InvalidInputError(
                "/plan/dose_range", f"This range is too narrow to show the shape of {title}. Widen it."
            )
        raise InvalidInputError(
            "/plan/doses",
            f"{title} has {curve.size} parameters, and these {space.doses.size} distinct doses cannot tell them apart. "
            "Add doses, or hold a parameter with `model.fixed`.",
        )
    if space.shares and not _identifies(curve, space, _open_doses(space, space.limits(), 1.0)):
        raise InvalidInputError(
            _SHARES, f"These shares leave too few doses for the {curve.size} parameters of {title}. Loosen them."
        )


def _identifies(curve: Curve, space: Space, doses: Floats) -> bool:
    doses = np.union1d(doses, space.treated.dose if space.treated else [])
    return doses.size >= curve.size and identifies(curve, column(doses))


def _open_doses(space: Space, limits: Floats, total: float) -> Floats:
    """The doses that can have patients at all."""
    with_share = np.array([share.dose for share in space.shares])
    least, most = limits
    if least.sum() > total - 1e-9:
        return np.asarray(with_share[least > 0])
    return np.setdiff1d(space.nodes(16), with_share[most <= 0])


def _min_shares(space: Space) -> str:
    return ", ".join(f"{share.least:g} at dose {share.dose:g}" for share in space.shares if share.least > 0)


def _max_shares(space: Space) -> str:
    return ", ".join(f"{share.most:g} at dose {share.dose:g}" for share in space.shares if share.most < 1)


def _all_doses_have_shares(space: Space) -> bool:
    return space.doses is not None and len(space.shares) == space.doses.size


def _check_shares(space: Space) -> None:
    for index, share in enumerate(space.shares):
        allowed = space.low <= share.dose <= space.high if space.doses is None else share.dose in space.doses
        if not allowed:
            raise InvalidInputError(
                f"{_SHARES}/{index}/dose",
                "The plan does not allow this dose. Give one that it allows, or add it there.",
            )
        if share.dose in [other.dose for other in space.shares[:index]]:
            raise InvalidInputError(f"{_SHARES}/{index}/dose", "This dose has a share already. Merge the two.")
    least, most = space.limits().sum(axis=1)
    if least > 1 + 1e-12:
        raise InvalidInputError(_SHARES, f"The `min` shares ({_min_shares(space)}) sum to more than 1. Lower them.")
    if _all_doses_have_shares(space) and most < 1 - 1e-12:
        raise InvalidInputError(_SHARES, f"The `max` shares ({_max_shares(space)}) sum to less than 1. Raise them.")


def check_allocatable(curves: CurveSet, space: Space, pointer: str) -> None:
    """Whether whole patients can meet the shares and still fit the curves. `pointer` is the field for their number."""
    n = space.n
    limits = patient_limits(space.limits(), n)
    least, most = limits
    impossible = np.flatnonzero(least > most)
    if impossible.size:
        index = impossible[0]
        share = space.shares[index]
        raise InvalidInputError(
            f"{_SHARES}/{index}",
            f"No whole number of the {n} patients is a share between {share.least:g} and {share.most:g} at dose "
            f"{share.dose:g}. Widen the share, or change `{pointer[1:].replace('/', '.')}`.",
        )
    if least.sum() > n:
        raise InvalidInputError(
            _SHARES,
            f"In whole patients the `min` shares ({_min_shares(space)}) need more than {n}. Lower them.",
        )
    if _all_doses_have_shares(space) and most.sum() < n:
        raise InvalidInputError(
            _SHARES,
            f"In whole patients the `max` shares ({_max_shares(space)}) hold fewer than {n}. Raise them.",
        )
    if space.may_be_singular or not curves:
        return
    curve = curves.largest
    if n < curve.size:
        raise InvalidInputError(
            pointer,
            f"{curve.family.title} has {curve.size} parameters, so its design has at least {curve.size} doses, "
            f"each with a patient. Allocate at least {curve.size}.",
        )
    most_arms = n - least.sum() + np.count_nonzero(least)
    if space.shares and (most_arms < curve.size or not _identifies(curve, space, _open_doses(space, limits, n))):
        raise InvalidInputError(
            _SHARES,
            f"With {n} patients these shares leave too few doses to fit the curve. Loosen them, or allocate more.",
        )


def check_repeatable(pilot: Arms, n: int, pointer: str) -> None:
    if n < len(pilot.dose):
        raise InvalidInputError(
            pointer,
            f"The `fixed` rule repeats the {len(pilot.dose)} doses of stage 1, each with a patient. "
            f"Allocate at least {len(pilot.dose)}.",
        )


def check_futility(plan: FinalPlan, request: TrialRequest) -> None:
    if plan.futility and plan.futility.predictive_power and not request.test:
        raise InvalidInputError(
            "/test", 'A `futility` rule is about the final test. Give one, such as {"direction": "increasing"}.'
        )
    if plan.futility and plan.futility.probability and not request.decision:
        raise InvalidInputError(
            "/plan/futility/probability",
            'This is the probability of the effect worth having. Add a `decision`, such as {"effect": 0.4}.',
        )


def check_pending(pending: Arms | None, plan: Plan) -> None:
    n = max(plan.n, plan.resize.max) if plan.resize else plan.n
    if pending and pending.patients > n:
        field = "resize.max" if n > plan.n else "n"
        raise InvalidInputError(
            "/pending",
            f"The plan's `{field}` is all of stage 2, and its {n:,} are fewer than these {pending.patients:,} pending "
            f"patients. Raise `plan.{field}` to count them.",
        )
