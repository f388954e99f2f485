"""Where a curve cannot be computed."""

import numpy as np

from service.stats.arrays import column
from service.stats.curve import Curve
from service.stats.fitting.grid import lattice

# Beyond this a sum of squares could overflow.
_LARGEST_VALUE = 1e100


def undefined_at(curve: Curve, top: float) -> dict[str, float] | None:
    """A dose and φ at which the curve or a derivative is not a usable number, if a lattice over the box has one."""
    doses = column(top * np.array([0, 1e-6, 1e-3, 0.1, 0.5, 1]))
    start, end = curve.position_box
    theta = curve.theta(curve.phi(start + (end - start) * lattice((np.linspace(0, 1, 3),) * curve.searched.size)))
    usable = (np.abs(curve.basis(doses, theta)) < _LARGEST_VALUE).all(axis=0)
    usable &= np.isfinite(curve.curvature(doses, theta)).all(axis=0)
    if usable.all():
        return None
    dose, point = np.argwhere(~usable)[0]
    return {"dose": doses[dose, 0]} | {curve.parameters[j]: theta[j, point] for j in curve.searched}
