"""The locally optimal design."""

import numpy as np

from service.stats.arrays import Floats, column
from service.stats.curve import Curve
from service.stats.design.space import Designs, Space
from service.stats.models.emax import middle_dose


def locally_optimal(curve: Curve, space: Space, theta: Floats) -> Designs:
    middle = middle_dose(theta[curve.parameters.index("ed50")], space.low, space.high)
    dose = np.empty((3, middle.size))
    dose[0], dose[1], dose[2] = space.low, middle, space.high
    return Designs(dose, column([1 / 3] * 3))
