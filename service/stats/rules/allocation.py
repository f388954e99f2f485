"""A rule's design for each trial of a batch, in whole patients; and for one trial, its efficiency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats
from service.stats.curves.scaling import guessed_shape
from service.stats.design.equivalence import Proof, criterion, prove
from service.stats.design.objective import Objective, make_objective
from service.stats.design.optimal import best_on_average
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Atoms, Designs
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.posterior import condensed, prior_distribution
from service.stats.precision import FULL, Precision
from service.stats.rules.rule import Rule


class AllocatedArms(NamedTuple):
    """The arms of one design that have patients, by ascending dose."""

    dose: Floats
    weight: Floats  # before rounding
    n: Floats


@dataclass(frozen=True)
class Allocation:
    rule: Rule
    design: Designs
    find_atoms: Callable[[], Sequence[Atoms]]  # where its efficiency is judged. A simulation never asks

    @cached_property
    def enrolled(self) -> Arms:
        """Whole patients, in the rows of the design."""
        return Arms.enrolled(
            self.design.dose, whole_patients(self.design.weight, self.rule.space.n, self.design.limits)
        )

    # The rest is for a batch of one.

    @cached_property
    def atoms(self) -> Sequence[Atoms]:
        return self.find_atoms()

    @cached_property
    def objective(self) -> Objective:
        return make_objective(self.rule.space.met_by(self.design), self.atoms)

    @cached_property
    def proof(self) -> Proof:
        return prove(self.objective, self.design)

    @cached_property
    def value(self) -> float:
        return criterion(self.objective, self.design.dose, self.design.weight)

    def efficiency_of(self, dose: Floats, weight: Floats) -> float:
        """Of another design, relative to this one before rounding."""
        return float(np.exp(criterion(self.objective, dose, weight) - self.value))

    @cached_property
    def arms(self) -> AllocatedArms:
        return self.arms_for(self.rule.space.n)

    @property
    def unobserved(self) -> Arms:
        return unobserved(self.arms.dose, self.arms.n)

    def arms_for(self, n: int) -> AllocatedArms:
        doses, arm = np.unique(self.design.dose[:, 0], return_inverse=True)
        weight = np.bincount(arm, self.design.weight[:, 0]).astype(float)
        patients = np.bincount(arm, whole_patients(self.design.weight, n, self.design.limits)[:, 0]).astype(float)
        given = patients > 0
        return AllocatedArms(doses[given], weight[given], patients[given])

    @cached_property
    def rounding_efficiency(self) -> float:
        return self.efficiency_of(self.arms.dose, self.arms.n / self.rule.space.n)


def allocate(rule: Rule, pilots: CurveFits, precision: Precision) -> Allocation:
    return Allocation(rule, rule.design(pilots, precision), lambda: rule.atoms(pilots, precision))


def allocate_before_data(rule: Rule) -> Allocation:
    """Each of the rule's curves is listed once, and is taken at its guess or, if the rule has priors, over its own."""
    candidates = rule.beliefs.candidates.candidates
    total_weight = sum(each.weight for each in candidates)
    atoms = []
    for k, candidate in enumerate(candidates):
        curve = candidate.curve
        share = candidate.weight / total_weight
        theta = guessed_shape(curve, candidate.guess, (rule.space.low, rule.space.high))
        if rule.priors:
            prior = condensed(curve, prior_distribution(curve, rule.priors[k]), FULL)
            thetas = curve.theta(curve.phi(prior.position), theta[curve.linear, None])
            atoms.append(Atoms(curve, thetas, share * prior.weight))
        else:
            atoms.append(Atoms.at(curve, theta, share))
    return Allocation(rule, best_on_average(rule.space, atoms, FULL, saturated=False), lambda: atoms)
