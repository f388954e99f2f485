"""The design with the best posterior mean of the log criterion."""

import numpy as np

from service.stats.arrays import Floats, widen
from service.stats.design.closed_form import has_closed_form
from service.stats.design.optimal import best_on_average, search_seconds
from service.stats.design.space import Atoms, Designs
from service.stats.endpoints.arms import Arms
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

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        if has_closed_form(self.curve, self.space):  # it can afford every node, and needs no linear parameter
            found = self._posterior(pilots, estimates)
            atoms = Atoms(self.curve.theta(self.curve.phi(found.position)), found.weight)
        else:
            atoms = self.atoms(pilots, estimates)
        return best_on_average(self.curve, self.space, atoms, saturated=True)

    def atoms(self, pilots: Arms, estimates: Floats) -> Atoms:
        found = condensed(self.curve, self._posterior(pilots, estimates))
        phi = widen(self.curve.phi(found.position), pilots.size)
        owners = np.tile(np.arange(pilots.size), len(found.weight))
        beta = solve_linear(self.curve, pilots.take(owners), phi.reshape(len(phi), owners.size)).beta
        return Atoms(self.curve.theta(phi, beta.reshape(len(beta), *phi.shape[1:])), found.weight)

    def seconds(self, pilot_arms: int) -> float:
        weighing = weighing_seconds(self.curve, pilot_arms)
        if has_closed_form(self.curve, self.space):
            return weighing
        return 3 * weighing + search_seconds(self.curve, self.space, atoms_in_batch(self.curve))

    def _posterior(self, pilots: Arms, estimates: Floats) -> Distribution:
        assert self.prior is not None
        if self.lacks_sigma(pilots):
            return prior_distribution(self.curve, self.prior)
        return posterior(self.curve, self.prior, pilots, estimates, self.endpoint)
