"""How good a design is: its criterion, and the equivalence theorem's bound on its efficiency."""

import numpy as np

from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.space import Atoms, Designs, Space
from service.stats.information import information


def criterion(curve: Curve, designs: Designs, theta: Floats) -> Floats:
    """log det M / p, so that the exponential of a difference is an efficiency."""
    return information(curve, designs.dose, designs.weight, theta).log_determinant / curve.size


def efficiency_bound(curve: Curve, space: Space, design: Designs, atoms: Atoms) -> float:
    """1 over the peak of the sensitivity, the mean of ∇ηᵀM⁻¹∇η/p."""
    theta = atoms.theta[:, :, 0]
    design_information = information(curve, design.dose, design.weight, theta)

    def sensitivity(doses: Floats) -> Floats:
        variance = design_information.variance(curve.gradient(doses[:, None], theta).transpose(1, 0, 2))
        return variance @ atoms.weight[:, 0]

    doses = np.union1d(space.nodes(400), design.dose)
    values = sensitivity(doses)
    peaks = np.flatnonzero((values >= np.roll(values, 1)) & (values > np.roll(values, -1)))
    near = np.linspace(doses[np.maximum(peaks - 1, 0)], doses[np.minimum(peaks + 1, doses.size - 1)], 257)
    return min(float(curve.size / sensitivity(np.append(near, doses)).max()), 1.0)
