"""One trial's design: a rule applied to the pilot that was seen, in whole patients, with its efficiency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats
from service.stats.design.equivalence import Proof, criterion, prove
from service.stats.design.implied_guess import implied_guess
from service.stats.design.objective import Objective, make_objective
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Atoms, Designs
from service.stats.fitting.estimate import Estimate
from service.stats.rules.rule import Rule


@dataclass(frozen=True)
class Placement:
    rule: Rule
    design: Designs
    atoms: Atoms  # where its efficiency is judged

    @cached_property
    def objective(self) -> Objective:
        return make_objective(self.rule.curve, self.rule.space.met_by(self.design), self.atoms)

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
    def arms(self) -> Floats:
        return self.arms_for(self.rule.space.n)

    def arms_for(self, n: int) -> Floats:
        """[dose, weight or patients; arm], for the arms that have patients, by ascending dose."""
        patients = whole_patients(self.design.weight, n, self.design.limits)
        doses, arm = np.unique(self.design.dose[:, 0], return_inverse=True)
        arms = np.stack([doses, np.bincount(arm, self.design.weight[:, 0]), np.bincount(arm, patients[:, 0])])
        return np.asarray(arms[:, arms[2] > 0])

    @cached_property
    def rounding_efficiency(self) -> float:
        return self.efficiency_of(self.arms[0], self.arms[2] / self.rule.space.n)


def place_stage2(rule: Rule, fitted: Estimate, guess: Floats) -> Placement:
    curve, pilot, theta, applied = fitted.curve, fitted.arms, fitted.theta, rule
    if fitted.flat and not rule.uses_prior:  # there is no estimate to trust, so the guess stands
        theta = curve.theta(implied_guess(curve, pilot, guess[curve.searched]), np.nan_to_num(guess[curve.linear]))
        applied = rule.for_flat_pilot()
    return Placement(rule, applied.design(pilot, theta), applied.atoms(pilot, theta))
