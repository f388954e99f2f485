"""The optimal design, at one θ or on average over several."""

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.curve import Curve
from service.stats.design.objective import make_objective
from service.stats.design.on_list import on_list
from service.stats.design.on_range import on_range
from service.stats.design.space import Atoms, Designs, Space
from service.stats.models.emax import EMAX, average_middle_dose, middle_dose


def locally_optimal(curve: Curve, space: Space, theta: Floats) -> Designs:
    return best_on_average(curve, space, Atoms.at(theta), saturated=False)


def best_on_average(curve: Curve, space: Space, atoms: Atoms, *, saturated: bool) -> Designs:
    """On a range, `saturated` picks among designs with as many doses as the curve has parameters."""
    if has_closed_form(curve, space) and (saturated or len(atoms.weight) == 1):
        return _three_doses(space, atoms.theta[curve.parameters.index("ed50")], atoms.weight)
    if space.doses is None:
        return on_range(curve, space, atoms, saturated=saturated)
    return on_list(make_objective(curve, space, atoms))


def has_closed_form(curve: Curve, space: Space) -> bool:
    unconstrained = space.doses is None and not space.shares and not space.may_be_singular
    return curve.family is EMAX and not curve.fixed and unconstrained


def _three_doses(space: Space, ed50: Floats, weight: Floats) -> Designs:
    low, high = space.low, space.high
    middle = middle_dose(ed50[0], low, high) if len(weight) == 1 else average_middle_dose(ed50, weight, low, high)
    dose = np.empty((3, middle.size))
    dose[0], dose[1], dose[2] = low, middle, high
    return Designs(dose, column([1 / 3] * 3))
