"""One trial's design: a rule applied to the pilot that was seen, in whole patients, with its efficiency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats
from service.stats.curves.candidates import CurveSet
from service.stats.design.equivalence import Proof, criterion, prove
from service.stats.design.implied_guess import implied_guess
from service.stats.design.objective import Objective, make_objective
from service.stats.design.optimal import best_on_average
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Atoms, Designs
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.estimate import Estimate
from service.stats.fitting.posterior import condensed, prior_distribution
from service.stats.fitting.search import Fits
from service.stats.rules.rule import Rule


@dataclass(frozen=True)
class Placement:
    rule: Rule
    design: Designs
    atoms: Sequence[Atoms]  # where its efficiency is judged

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
    def arms(self) -> Floats:
        return self.arms_for(self.rule.space.n)

    @property
    def unobserved(self) -> Arms:
        return unobserved(self.arms[0], self.arms[2])

    def arms_for(self, n: int) -> Floats:
        """[dose, weight or patients; arm], for the arms that have patients, by ascending dose."""
        patients = whole_patients(self.design.weight, n, self.design.limits)
        doses, arm = np.unique(self.design.dose[:, 0], return_inverse=True)
        arms = np.stack([doses, np.bincount(arm, self.design.weight[:, 0]), np.bincount(arm, patients[:, 0])])
        return np.asarray(arms[:, arms[2] > 0])

    @cached_property
    def rounding_efficiency(self) -> float:
        return self.efficiency_of(self.arms[0], self.arms[2] / self.rule.space.n)


def place_before_data(rule: Rule, curves: CurveSet) -> Placement:
    """Each of the rule's curves is listed once, and is taken at its guess or, if the rule has priors, over its own."""
    atoms, listed = [], [curves.listings(curve)[0] for curve in rule.curves]
    for k, each in enumerate(listed):
        curve, share = each.curve, each.weight / sum(other.weight for other in listed)
        theta = curve.completed(each.guess)
        if rule.priors:
            spread = condensed(curve, prior_distribution(curve, rule.priors[k]))
            thetas = curve.theta(curve.phi(spread.position), theta[curve.linear, None])
            atoms.append(Atoms(curve, thetas, share * spread.weight))
        else:
            atoms.append(Atoms.at(curve, theta, share))
    return Placement(rule, best_on_average(rule.space, atoms, saturated=False), atoms)


def place_stage2(rule: Rule, pilot: CurveFits) -> Placement:
    applied = rule
    if any(each.flat for each in pilot.estimates) and not rule.uses_prior:
        applied = rule.for_flat_pilot()
        pilot = replace(pilot, fits=tuple(_or_guess(pilot.curves, each) for each in pilot.estimates))
    return Placement(rule, applied.design(pilot), applied.atoms(pilot))


def _or_guess(curves: CurveSet, fitted: Estimate) -> Fits:
    """A flat fit has no estimate to trust, so the guess stands."""
    if not fitted.flat:
        return fitted.fits
    curve, guess = fitted.curve, curves.listings(fitted.curve)[0].guess
    phi = implied_guess(curve, fitted.arms, guess[curve.searched])
    # A logit curve's level sets the variance, so it stays where the pilot put it.
    beta = np.where(np.isnan(guess), fitted.theta * curve.logit, guess)[curve.linear]
    return replace(fitted.fits, theta=curve.theta(phi, beta))
