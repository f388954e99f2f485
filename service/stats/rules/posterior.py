"""The design with the best posterior mean of the log criterion."""

import numpy as np

from service.stats.arrays import widen
from service.stats.design.closed_form import has_closed_form
from service.stats.design.optimal import best_on_average, search_seconds
from service.stats.design.space import Atoms, Designs
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.linear import solve_linear
from service.stats.fitting.posterior import (
    Distribution,
    condensed,
    fast_atoms,
    posterior,
    prior_distribution,
    weighing_seconds,
)
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule


class Posterior(Rule):
    name = "posterior"
    description = "allocates patients where they are best on average over the prior and, if there is one, the pilot"
    uses_prior = True
    without_sigma = "rests on the prior alone"

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        if has_closed_form(self.curves, self.space):  # it can afford every node, and needs no linear parameter
            (curve,) = self.curves
            shapes = self._posterior(0, pilots.fits, precision)
            atoms = [Atoms(curve, curve.theta(curve.phi(shapes.position)), shapes.weight)]
        else:
            atoms = self.atoms(pilots.fits, precision)
        return best_on_average(self.space, atoms, precision, saturated=len(atoms) == 1)

    def atoms(self, pilots: CurveFits, precision: Precision) -> list[Atoms]:
        """Each curve's posterior over φ, with the linear parameters at their best for each value."""
        atoms = []
        for k, (curve, weight) in enumerate(zip(self.curves, pilots.weights(self.curves), strict=True)):
            arms = pilots.arms_of(curve)
            shapes = condensed(curve, self._posterior(k, pilots, precision), precision)
            phi = widen(curve.phi(shapes.position), arms.size)
            owners = np.tile(np.arange(arms.size), len(shapes.weight))
            beta = solve_linear(curve, arms.take(owners), phi.reshape(len(phi), owners.size)).beta
            theta = curve.theta(phi, beta.reshape(len(beta), *phi.shape[1:]))
            atoms.append(Atoms(curve, theta, shapes.weight * weight))
        return atoms

    def seconds(self, pilot_arms: int, *, shared_space: bool = True) -> float:
        weighing = sum(weighing_seconds(curve, pilot_arms) for curve in self.curves)
        if has_closed_form(self.curves, self.space):
            return weighing
        return 3 * weighing + search_seconds(self.curves, self.space, sum(map(fast_atoms, self.curves)))

    def _posterior(self, k: int, pilots: CurveFits, precision: Precision) -> Distribution:
        curve = self.curves[k]
        prior = self.priors[k]
        if self.lacks_sigma(pilots.arms):
            return prior_distribution(curve, prior)
        return posterior(curve, prior, pilots.arms_of(curve), pilots.theta_of(curve), self.endpoint, precision)
