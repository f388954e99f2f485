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
        designs = []
        for member in np.arange(size)[:, None]:
            own_atoms = [each.take(member) for each in atoms]
            designs.append(_search(space.take(member), own_atoms, precision, saturated=saturated))
        return Designs.side_by_side(designs)
    return _search(space, atoms, precision, saturated=saturated)


def _search(space: Space, atoms: Sequence[Atoms], precision: Precision, *, saturated: bool) -> Designs:
    if space.doses is None:
        return on_range(space, atoms, precision, saturated=saturated)
    return on_list(make_objective(space, atoms), precision)


def arms_of_design(curves: Sequence[Curve], space: Space) -> int:
    """About how many arms a design has, for estimating running times."""
    if space.doses is not None and space.doses.size <= SHORT_LIST:
        return space.doses.size
    p = max(curve.size for curve in curves)
    points = 2 * p - 3 if len(curves) == 1 else 2 * p
    return points + len(space.shares)


def search_seconds(curves: Sequence[Curve], space: Space, atoms: int) -> float:
    """About how long the search takes for one member of a batch, at fast precision."""
    curve = max(curves, key=lambda curve: curve.size)
    listed = 0 if space.doses is None else space.doses.size
    if 0 < listed <= SHORT_LIST:
        k = listed  # doses that are weighed together
        solves = 1
        tracing = 0.0
    else:
        k = (24 if len(curves) == 1 else 40) + len(space.shares)
        solves = 6 if any(share.most < 1 for share in space.shares) else 3
        tracing = atoms * max(256, listed) * 4 * curve.evaluation_seconds
    rows = k + (len(space.treated.dose) if space.treated else 0)
    newton_step = 1e-10 * (k**3 / 3 + atoms * (k * k * (curve.size + 4) + 3 * rows * curve.size**2))
    steps = 30 if space.target else 15
    return tracing + solves * newton_step * steps + atoms * 5e-7
