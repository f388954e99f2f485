"""The local rule, at the estimate less Cox and Snell's bias."""

import numpy as np

from service.stats.design.space import Atoms
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.information import cox_snell_bias
from service.stats.fitting.linear import solve_linear
from service.stats.precision import Precision
from service.stats.rules.local import Local


class BiasCorrected(Local):
    name = "bias_corrected"
    description = "allocates patients where they are best at the pilot's estimate less its first-order bias"
    without_sigma = "is that of the uncorrected estimate"
    serves_candidates = False

    def atoms(self, pilots: CurveFits, precision: Precision) -> list[Atoms]:
        """A positive φ with a positive bias b becomes φ/(1 + b/φ). That is φ − b to first order, but stays positive."""
        (curve,) = self.curves
        arms = pilots.arms_of(curve)
        if self.lacks_sigma(arms):
            return super().atoms(pilots, precision)
        phi = pilots.theta[curve.searched]
        variance = self.endpoint.variance(arms, solve_linear(curve, arms, phi).lack_of_fit, curve.size)
        bias = np.nan_to_num(cox_snell_bias(curve, arms, pilots.theta, variance)[curve.searched])
        lower, upper = curve.box[:, curve.searched]
        phi = np.clip(np.where((lower > 0) & (bias > 0), phi / (1 + bias / phi), phi - bias), lower, upper)
        corrected = curve.theta(phi, solve_linear(curve, arms, phi).beta)
        return [Atoms.at(curve, self.or_guess(curve, pilots, corrected))]  # a guess has no bias to correct
