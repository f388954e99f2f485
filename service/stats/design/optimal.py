"""The optimal design, at one θ or on average over several."""

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.curve import Curve
from service.stats.design.space import Atoms, Designs, Space
from service.stats.models.emax import average_middle_dose, middle_dose


def locally_optimal(curve: Curve, space: Space, theta: Floats) -> Designs:
    return _thirds(space, middle_dose(theta[curve.parameters.index("ed50")], space.low, space.high))


def best_on_average(curve: Curve, space: Space, atoms: Atoms) -> Designs:
    ed50 = atoms.theta[curve.parameters.index("ed50")]
    return _thirds(space, average_middle_dose(ed50, atoms.weight, space.low, space.high))


def _thirds(space: Space, middle: Floats) -> Designs:
    dose = np.empty((3, middle.size))
    dose[0], dose[1], dose[2] = space.low, middle, space.high
    return Designs(dose, column([1 / 3] * 3))
