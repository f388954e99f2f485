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
from service.stats.design.rounding import block_ratios, patient_limits, whole_patients, within_limits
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
    limits_for: Callable[[int], Floats] | None = None  # the limits on the shares, where they depend on that number

    @property
    def sizes(self) -> Integers:
        return np.array([self.rule.space.n]) if self.resized is None else self.resized

    @cached_property
    def has_listed_rows(self) -> bool:
        """Whether the design's rows are the plan's list of doses, with limits on each."""
        listed = self.rule.space.doses
        return listed is not None and self.design.limits is not None and np.array_equal(self.design.dose.T, [listed])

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
        weight, limits = self._shares(n, trials)
        if self.block:
            weight = self._ratios(n, trials) / self.block
            limits = self._attainable(limits, self.block)
        return whole_patients(weight, n, self._attainable(limits, n))

    def _ratios(self, n: int, trials: Integers | slice) -> Floats:
        weight, limits = self._shares(n, trials)
        if not self.block:
            return np.zeros_like(weight)
        return block_ratios(weight, self.block, self._attainable(limits, self.block))

    def _shares(self, n: int, trials: Integers | slice) -> tuple[Floats, Floats | None]:
        """The weights for n patients, and their limits."""
        weight = pick(self.design.weight, trials)
        if self.limits_for is None or n == self.rule.space.n:
            return weight, self.design.limits
        limits = self.limits_for(n)
        return within_limits(weight, limits), limits

    def _attainable(self, limits: Floats | None, n: int) -> Floats | None:
        """Where whole patients cannot meet the limits, a rule's own give way to the plan's, and then those do too."""
        choices = [limits]
        if self.has_listed_rows:
            choices.append(self.rule.space.limits_by_dose())
        return next((each for each in choices if each is None or _can_hold(each, n)), None)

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
        weights, _ = self._shares(n, slice(None))
        by_row = (weights, self._patients(n, slice(None)), self._ratios(n, slice(None)))
        weight, patients, ratio = (floats(np.bincount(arm, each[:, 0])) for each in by_row)
        given = (patients > 0) | (ratio > 0)
        return AllocatedArms(dose=doses[given], weight=weight[given], n=patients[given], ratio=ratio[given])

    @cached_property
    def rounding_efficiency(self) -> float:
        return self.efficiency_of(self.arms.dose, self.arms.n / self.arms.n.sum())


def _can_hold(limits: Floats, n: int) -> bool:
    fewest, most = patient_limits(limits, n)
    return bool((fewest <= most).all() and fewest.sum() <= n <= most.sum())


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
