"""From a pilot to the design of stage 2. One implementation serves the interim, the mixture and simulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats, floats, widen
from service.stats.curve import Curve
from service.stats.design.optimal import best_on_average, has_closed_form, locally_optimal
from service.stats.design.space import Atoms, Designs, Space
from service.stats.design.table import DesignTable, can_tabulate, tabulate
from service.stats.fitting.linear import solve_linear
from service.stats.information import cox_snell_bias
from service.stats.posterior import Belief, Prior, condensed, posterior, prior_belief


@dataclass(frozen=True)
class Rule:
    name: str
    curve: Curve
    space: Space
    variance: float | None = None  # σ², where it is known
    prior: Prior | None = None
    truth: Floats | None = None  # only the oracle reads it

    @property
    def adapts(self) -> bool:
        return self.name not in ("fixed", "oracle")

    @property
    def estimates_sigma(self) -> bool:
        return self.name in ("bias_corrected", "posterior") and self.variance is None

    def lacks_sigma(self, pilots: Arms) -> bool:
        return self.estimates_sigma and pilots.observations <= self.curve.size

    def design(self, pilots: Arms, estimates: Floats) -> Designs:
        if self.name == "fixed":
            return Designs(pilots.dose, pilots.n / pilots.patients)
        if self.name == "posterior":
            if has_closed_form(self.curve, self.space):  # it can afford every node, and needs no linear parameter
                belief = self._belief(pilots, estimates)
                atoms = Atoms(self.curve.theta(self.curve.phi(belief.position)), belief.weight)
            else:
                atoms = self.atoms(pilots, estimates)
            return best_on_average(self.curve, self.space, atoms, saturated=True)
        theta = self._trusted(pilots, estimates)
        if pilots.size > 1 and self.adapts and self._table:
            return self._table.at(theta)
        return locally_optimal(self.curve, self.space, theta) if self.adapts else self._oracle

    @cached_property
    def _table(self) -> DesignTable | None:
        return tabulate(self.curve, self.space) if can_tabulate(self.curve, self.space) else None

    @cached_property
    def _oracle(self) -> Designs:
        assert self.truth is not None
        return locally_optimal(self.curve, self.space, self.truth)

    def atoms(self, pilots: Arms, estimates: Floats) -> Atoms:
        """The values of θ for which the rule's design is meant."""
        if self.name != "posterior":
            return Atoms.at(self._trusted(pilots, estimates))
        belief = condensed(self.curve, self._belief(pilots, estimates))
        phi = widen(self.curve.phi(belief.position), pilots.size)
        owners = np.tile(np.arange(pilots.size), len(belief.weight))
        beta = solve_linear(self.curve, pilots.take(owners), phi.reshape(len(phi), owners.size)).beta
        return Atoms(self.curve.theta(phi, beta.reshape(len(beta), *phi.shape[1:])), belief.weight)

    def _belief(self, pilots: Arms, estimates: Floats) -> Belief:
        assert self.prior is not None
        if self.lacks_sigma(pilots):  # the pilot cannot be weighed, so the prior stands
            return prior_belief(self.curve, self.prior)
        return posterior(self.curve, self.prior, pilots, estimates, self.variance)

    def _trusted(self, pilots: Arms, estimates: Floats) -> Floats:
        if self.name == "bias_corrected" and not self.lacks_sigma(pilots):
            return self._without_bias(pilots, estimates)
        return estimates

    def _without_bias(self, pilots: Arms, estimates: Floats) -> Floats:
        """A positive φ with a positive bias b becomes φ/(1 + b/φ). That is φ − b to first order, but stays positive."""
        curve, phi = self.curve, estimates[self.curve.searched]
        if self.variance is None:
            rss = solve_linear(curve, pilots, phi).lack_of_fit + pilots.within
            variance = rss / (pilots.observations - curve.size)
        else:
            variance = floats([self.variance])
        bias = np.nan_to_num(cox_snell_bias(curve, pilots.dose, pilots.n, estimates, variance)[curve.searched])
        lower, upper = curve.box[:, curve.searched]
        phi = np.clip(np.where((lower > 0) & (bias > 0), phi / (1 + bias / phi), phi - bias), lower, upper)
        return curve.theta(phi, solve_linear(curve, pilots, phi).beta)
