"""The local rule, at the estimate less Cox and Snell's bias."""

import numpy as np

from service.stats.design.space import Atoms
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.information import cox_snell_bias
from service.stats.fitting.linear import solve_linear
from service.stats.rules.local import Local
from service.stats.rules.rule import Rule


class BiasCorrected(Local):
    name = "bias_corrected"
    description = "places patients where they are best at the pilot's estimate less its first-order bias"
    without_sigma = "is that of the uncorrected estimate"
    serves_candidates = False

    def atoms(self, pilots: CurveFits) -> list[Atoms]:
        """A positive φ with a positive bias b becomes φ/(1 + b/φ). That is φ − b to first order, but stays positive."""
        (curve,), arms, estimates = self.curves, pilots.arms_of(self.curves[0]), pilots.theta
        if self.lacks_sigma(arms):
            return super().atoms(pilots)
        phi = estimates[curve.searched]
        variance = self.endpoint.variance(arms, solve_linear(curve, arms, phi).lack_of_fit, curve.size)
        bias = np.nan_to_num(cox_snell_bias(curve, arms, estimates, variance)[curve.searched])
        lower, upper = curve.box[:, curve.searched]
        phi = np.clip(np.where((lower > 0) & (bias > 0), phi / (1 + bias / phi), phi - bias), lower, upper)
        return [Atoms.at(curve, curve.theta(phi, solve_linear(curve, arms, phi).beta))]

    def for_flat_pilot(self) -> Rule:
        """A guess has no bias to correct."""
        return Local(self.curves, self.space)
