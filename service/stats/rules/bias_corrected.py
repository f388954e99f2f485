"""The local rule, at the estimate less Cox and Snell's bias."""

import numpy as np

from service.stats.arrays import Floats
from service.stats.design.space import Atoms
from service.stats.endpoints.arms import Arms
from service.stats.fitting.information import cox_snell_bias
from service.stats.fitting.linear import solve_linear
from service.stats.rules.local import Local
from service.stats.rules.rule import Rule


class BiasCorrected(Local):
    name = "bias_corrected"
    description = "places patients where they are best at the pilot's estimate less its first-order bias"
    without_sigma = "is that of the uncorrected estimate"

    def atoms(self, pilots: Arms, estimates: Floats) -> Atoms:
        """A positive φ with a positive bias b becomes φ/(1 + b/φ). That is φ − b to first order, but stays positive."""
        if self.lacks_sigma(pilots):
            return Atoms.at(estimates)
        curve, phi = self.curve, estimates[self.curve.searched]
        variance = self.endpoint.variance(pilots, solve_linear(curve, pilots, phi).lack_of_fit, curve.size)
        bias = np.nan_to_num(cox_snell_bias(curve, pilots.dose, pilots.n, estimates, variance)[curve.searched])
        lower, upper = curve.box[:, curve.searched]
        phi = np.clip(np.where((lower > 0) & (bias > 0), phi / (1 + bias / phi), phi - bias), lower, upper)
        return Atoms.at(curve.theta(phi, solve_linear(curve, pilots, phi).beta))

    def for_flat_pilot(self) -> Rule:
        """A guess has no bias to correct."""
        return Local(self.curve, self.space)
