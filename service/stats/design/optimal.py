"""The optimal design, at one θ or on average over several."""

from collections.abc import Sequence

import numpy as np

from service.stats.arrays import Floats
from service.stats.curves.curve import Curve
from service.stats.design.closed_form import has_closed_form, three_doses
from service.stats.design.objective import make_objective
from service.stats.design.on_list import SHORT_LIST, on_list
from service.stats.design.on_range import on_range
from service.stats.design.space import Atoms, Designs, Space
from service.stats.precision import Precision


def locally_optimal(curve: Curve, space: Space, theta: Floats, precision: Precision) -> Designs:
    return best_on_average(space, [Atoms.at(curve, theta)], precision, saturated=False)


def best_on_average(space: Space, atoms: Sequence[Atoms], precision: Precision, *, saturated: bool) -> Designs:
    """On a range, `saturated` picks among designs with as many doses as the curve has parameters."""
    first = atoms[0]
    if has_closed_form([each.curve for each in atoms], space) and (saturated or len(first.weight) == 1):
        return three_doses(space, first.theta[first.curve.half_effect_dose], first.weight)
    if precision.is_full:  # its searches fill the lanes with the starts and doses of one member
        size = max(space.size, *(each.theta.shape[2] for each in atoms))
        members = np.arange(size)[:, None]
        return Designs.side_by_side(
            [
                _search(space.take(member), [each.take(member) for each in atoms], precision, saturated=saturated)
                for member in members
            ]
        )
    return _search(space, atoms, precision, saturated=saturated)


def _search(space: Space, atoms: Sequence[Atoms], precision: Precision, *, saturated: bool) -> Designs:
    if space.doses is None:
        return on_range(space, atoms, precision, saturated=saturated)
    return on_list(make_objective(space, atoms), precision)


def arms_of_design(curves: Sequence[Curve], space: Space) -> int:
    """About how many arms a design has, for estimating running times."""
    if space.doses is not None and space.doses.size <= SHORT_LIST:
        return space.doses.size
    return 2 * max(curve.size for curve in curves) - 3 * (len(curves) == 1) + len(space.shares)


def search_seconds(curves: Sequence[Curve], space: Space, atoms: int) -> float:
    """For one design of a batch."""
    curve, listed = max(curves, key=lambda curve: curve.size), 0 if space.doses is None else space.doses.size
    short = 0 < listed <= SHORT_LIST
    k = listed if short else (24 if len(curves) == 1 else 40) + len(space.shares)
    rows = k + (len(space.treated.dose) if space.treated else 0)
    step = 1e-10 * (k**3 / 3 + atoms * (k * k * (curve.size + 4) + 3 * rows * curve.size**2))
    solves = 1 if short else 3 * (1 + any(share.most < 1 for share in space.shares))
    tracing = 0 if short else atoms * max(256, listed) * 4 * curve.evaluation_seconds
    return tracing + solves * step * (30 if space.target else 15) + atoms * 5e-7
