"""A rule's design for each trial of a batch, in whole patients; and for one trial, its efficiency."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats, pick
from service.stats.bayes.decision import Decision, Findings
from service.stats.bayes.posterior import BayesianCurve
from service.stats.bayes.prior import NormalPrior
from service.stats.curves.scaling import guessed_shape
from service.stats.design.equivalence import Proof, criterion, prove
from service.stats.design.objective import Objective, make_objective
from service.stats.design.optimal import best_on_average
from service.stats.design.rounding import block_ratios, whole_patients
from service.stats.design.space import Atoms, Designs
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.fitting.posterior import condensed, prior_distribution
from service.stats.precision import FULL, Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule


class AllocatedArms(NamedTuple):
    """The arms of one design that have patients, by ascending dose."""

    dose: Floats
    weight: Floats  # before rounding
    n: Floats
    ratio: Floats  # places in a randomisation block; 0 with none


@dataclass(frozen=True)
class Allocation:
    rule: Rule
    design: Designs
    find_atoms: Callable[[], Sequence[Atoms]]  # where its efficiency is judged. A simulation never asks
    _: KW_ONLY
    block: int | None = None  # the places that the weights are first rounded to
    resized: Integers | None = None  # [trial]: the patients to allocate, where they are not the space's

    @property
    def sizes(self) -> Integers:
        return np.array([self.rule.space.n]) if self.resized is None else self.resized

    @cached_property
    def ratios(self) -> Floats | None:
        return block_ratios(self.design.weight, self.block, self.design.limits) if self.block else None

    @cached_property
    def enrolled(self) -> Arms:
        """Whole patients, in the rows of the design."""
        if self.sizes.size == 1:
            return Arms.enrolled(self.design.dose, self._patients(int(self.sizes[0]), slice(None)))
        patients = np.empty((len(self.design.weight), self.sizes.size))
        for n in np.unique(self.sizes).tolist():
            trials = np.flatnonzero(self.sizes == n)
            patients[:, trials] = self._patients(n, trials)
        return Arms.enrolled(self.design.dose, patients)

    def _patients(self, n: int, trials: Integers | slice) -> Floats:
        weight = self.design.weight if self.ratios is None else self.ratios / self.ratios.sum(axis=0)
        return whole_patients(pick(weight, trials), n, self.design.limits)

    # The rest is for a batch of one.

    @property
    def has_criterion(self) -> bool:
        """Whether it is for curves, by whose criterion it has an efficiency."""
        return bool(self.rule.curves)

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
        return self.arms_for(int(self.sizes[0]))

    @property
    def unobserved(self) -> Arms:
        return unobserved(self.arms.dose, self.arms.n)

    def arms_for(self, n: int) -> AllocatedArms:
        doses, arm = np.unique(self.design.dose[:, 0], return_inverse=True)
        ratios = np.zeros_like(self.design.weight) if self.ratios is None else self.ratios
        by_row = (self.design.weight, self._patients(n, slice(None)), ratios)
        weight, patients, ratio = (floats(np.bincount(arm, each[:, 0])) for each in by_row)
        given = (patients > 0) | (ratio > 0)
        return AllocatedArms(dose=doses[given], weight=weight[given], n=patients[given], ratio=ratio[given])

    @cached_property
    def rounding_efficiency(self) -> float:
        return self.efficiency_of(self.arms.dose, self.arms.n / self.arms.n.sum())


def allocate(rule: Rule, pilots: Evidence, precision: Precision, *, block: int | None = None) -> Allocation:
    return Allocation(rule, rule.design(pilots, precision), lambda: rule.atoms(pilots.fits, precision), block=block)


def allocate_before_data(rule: Rule, *, block: int | None = None) -> Allocation:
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
    return Allocation(rule, best_on_average(rule.space, atoms, FULL, saturated=False), lambda: atoms, block=block)


def allocate_on_prior(
    rule: Rule, bayes: BayesianCurve, decision: Decision, *, sigma: float, placebo: float, block: int | None = None
) -> Allocation:
    """For a rule that needs a decision, before any data. `placebo` is the mean response there.

    Unless δ has a prior of its own, it is normal with a mean of twice the effect worth having, and an SD of once.
    """
    e0, with_effect = bayes.endpoint.link.predictor(floats([placebo, placebo + decision.effect]))
    effect = float(with_effect - e0)
    prior = bayes.before_data(NormalPrior(mean=2 * effect, sd=abs(effect)), placebo=float(e0))
    nobody = Arms.enrolled(np.zeros((1, 1)), np.zeros((1, 1)))
    evidence = Evidence(arms=nobody, findings=Findings(decision, prior), sigma=floats([sigma]))
    return allocate(rule, evidence, FULL, block=block)
