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
    atoms_in_batch,
    condensed,
    posterior,
    prior_distribution,
    weighing_seconds,
)
from service.stats.rules.rule import Rule


class Posterior(Rule):
    name = "posterior"
    description = "places patients where they are best on average over the prior and, if there is one, the pilot"
    uses_prior = True
    without_sigma = "rests on the prior alone"

    def design(self, pilots: CurveFits) -> Designs:
        if has_closed_form(self.curves, self.space):  # it can afford every node, and needs no linear parameter
            (curve,), found = self.curves, self._posterior(0, pilots)
            atoms = [Atoms(curve, curve.theta(curve.phi(found.position)), found.weight)]
        else:
            atoms = self.atoms(pilots)
        return best_on_average(self.space, atoms, saturated=len(atoms) == 1)

    def atoms(self, pilots: CurveFits) -> list[Atoms]:
        atoms = []
        for k, (curve, weight) in enumerate(zip(self.curves, pilots.weights(self.curves), strict=True)):
            arms, found = pilots.arms_of(curve), condensed(curve, self._posterior(k, pilots))
            phi = widen(curve.phi(found.position), arms.size)
            owners = np.tile(np.arange(arms.size), len(found.weight))
            beta = solve_linear(curve, arms.take(owners), phi.reshape(len(phi), owners.size)).beta
            atoms.append(Atoms(curve, curve.theta(phi, beta.reshape(len(beta), *phi.shape[1:])), found.weight * weight))
        return atoms

    def seconds(self, pilot_arms: int) -> float:
        weighing = sum(weighing_seconds(curve, pilot_arms) for curve in self.curves)
        if has_closed_form(self.curves, self.space):
            return weighing
        return 3 * weighing + search_seconds(self.curves, self.space, sum(map(atoms_in_batch, self.curves)))

    def _posterior(self, k: int, pilots: CurveFits) -> Distribution:
        curve, prior = self.curves[k], self.priors[k]
        if self.lacks_sigma(pilots.arms):
            return prior_distribution(curve, prior)
        return posterior(curve, prior, pilots.arms_of(curve), pilots.theta_of(curve), self.endpoint)
