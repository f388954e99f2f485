"""The design that best settles which dose is right.

Each dose that phase 3 could use poses a question: is its L positive, where L is its effect less the effect worth
having? With p the probability that it is, the design minimises Σ p(1 − p)·Var_after(L)/Var_now(L). The posterior is
treated as normal, so n new patients turn its covariance C into (C⁻¹ + I(n))⁻¹, and the criterion is convex in n.
"""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats, widen
from service.stats.bayes.decision import Findings
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, least, load, most, spread, sqrt, store
from service.stats.design.rounding import within_limits
from service.stats.design.space import Designs
from service.stats.endpoints.arms import Arms
from service.stats.precision import Precision
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule

_STEPS = 30
_FEWEST_PATIENTS = 2.5  # an arm that would have fewer is closed
_UNKNOWN_LEVEL = 1e5  # the variance that stands for a flat prior on a block's level, over one patient's
# Of stage 2, where it has a level of its own. The criterion alone would starve placebo once history is borrowed, and
# the test, which borrows nothing, would lose its power.
_PLACEBO_SHARE = 0.25


class _Questions(NamedTuple):
    contrasts: Floats  # [trial, question, dose]: each L, in the doses' responses
    doubt: Floats  # [trial, question]: p(1 − p)


class _Beliefs(NamedTuple):
    """Over the doses of the problem. Arrays have the trials first."""

    covariance: Floats  # of the responses
    variance: Floats  # of one patient's response
    level: Floats  # the covariance that a block's own level adds


class ForDecision(Rule):
    name = "decision"
    description = "allocates patients where they best settle which doses have the effect worth having"
    needs_curves = False
    needs_decision = True

    def design(self, pilots: Evidence, precision: Precision) -> Designs:
        findings = pilots.findings
        allowed = self.space.doses
        pending = self.space.pending
        assert findings is not None
        assert allowed is not None
        doses = np.unique(
            np.concatenate([[0], allowed, findings.decision.doses, pending.dose[:, 0] if pending else []])
        )
        # Where only differences inform and the variance is constant, the effects alone matter.
        over_placebo = pilots.has_own_level and self.endpoint.link.is_identity
        mean, covariance = findings.posterior.moments(doses, over_placebo=over_placebo)
        beliefs = self._beliefs(pilots, doses, np.nan_to_num(mean), np.nan_to_num(covariance))
        questions = _questions(findings, doses, mean)
        variance_now = np.einsum("tqa,tqa->tq", questions.contrasts @ beliefs.covariance, questions.contrasts)
        importance = np.nan_to_num(questions.doubt + 1e-9) / np.maximum(variance_now, 1e-300)
        if pending:
            beliefs = _after(beliefs, np.searchsorted(doses, pending.dose[:, 0]), pending)
        limits = self._limits(pilots)
        weight = _best_weights(
            beliefs, questions.contrasts, importance, np.searchsorted(doses, allowed), self.space.n, limits
        )
        too_few = (weight < min(_FEWEST_PATIENTS / self.space.n, 0.5 / allowed.size)) & (limits[0, :, None] == 0)
        return Designs(allowed[:, None], within_limits(np.where(too_few, 0.0, weight), limits), limits)

    def seconds(self, pilot_arms: int, *, shared_space: bool = True) -> float:
        doses = len(self.space.nodes(0))
        return 5e-6 + 2e-8 * doses**3

    def _beliefs(self, pilots: Evidence, doses: Floats, mean: Floats, covariance: Floats) -> _Beliefs:
        assert pilots.sigma is not None
        link = self.endpoint.link
        predictor = link.predictor(mean if link.is_identity else np.clip(mean, 1e-6, 1 - 1e-6))
        slope = link.slope(predictor)
        on_link = pilots.sigma**2 * self.endpoint.patient_variance(pilots.arms, predictor, doses[:, None])
        on_link = np.nan_to_num(widen(on_link, mean.shape[1]), nan=1.0)
        level = _UNKNOWN_LEVEL * on_link.min(axis=0) if pilots.has_own_level else np.zeros(1)
        return _Beliefs(
            covariance=covariance.transpose(2, 0, 1),
            variance=(on_link * slope**2).T,
            level=(level * slope[:, None] * slope).transpose(2, 0, 1),
        )

    def _limits(self, pilots: Evidence) -> Floats:
        limits = self.space.limits_by_dose()
        if pilots.has_own_level and self.space.low == 0:
            room = 1 - limits[0, 1:].sum()
            limits[0, 0] = max(limits[0, 0], min(_PLACEBO_SHARE, limits[1, 0], room))
        return limits


def _questions(findings: Findings, doses: Floats, mean: Floats) -> _Questions:
    """With a fraction of the largest effect, L is the effect less that fraction of the best dose's, whose own stays."""
    decision = findings.decision
    rows = np.searchsorted(doses, decision.doses)
    effects = np.eye(doses.size)[rows] - np.eye(doses.size)[0]
    contrasts = np.broadcast_to(effects, (mean.shape[1], *effects.shape))
    chance = findings.reaches.T
    if decision.fraction:
        best = np.nan_to_num(decision.direction * mean[rows]).argmax(axis=0)
        is_other = np.arange(rows.size) != best[:, None]
        contrasts = contrasts - decision.fraction * is_other[:, :, None] * effects[best][:, None]
        chance = np.where(is_other, findings.has_fraction_of(best).T, chance)
    return _Questions(contrasts, chance * (1 - chance))


def _after(beliefs: _Beliefs, rows: Integers, block: Arms) -> _Beliefs:
    """Once a block's responses are in, whatever they are."""
    noise = np.eye(rows.size) * (beliefs.variance[:, rows] / block.n[:, 0])[:, None]
    of_block = (beliefs.covariance + beliefs.level)[:, rows][:, :, rows] + noise
    crossed = beliefs.covariance[:, rows]
    return beliefs._replace(
        covariance=beliefs.covariance - crossed.transpose(0, 2, 1) @ np.linalg.solve(of_block, crossed)
    )


def _best_weights(
    beliefs: _Beliefs, contrasts: Floats, importance: Floats, rows: Integers, n: int, limits: Floats
) -> Floats:
    """[allowed dose, trial]. `rows` are the allowed doses among those of the problem."""
    signals = (contrasts @ beliefs.covariance[:, :, rows]) * np.sqrt(importance)[:, :, None]
    prior = (beliefs.covariance + beliefs.level)[:, rows][:, :, rows]
    noise = beliefs.variance[:, rows] / n
    k = rows.size
    weight = np.empty((k, len(prior)))
    work = _Work(factor=scratch(k, k), solution=scratch(k), wanted=scratch(k), weight=scratch(k))
    _multiply(
        floats(prior.transpose(1, 2, 0)), floats(signals.transpose(1, 2, 0)), floats(noise.T), limits, work, weight
    )
    return np.nan_to_num(weight, nan=1 / k)


class _Work(NamedTuple):
    factor: Floats
    solution: Floats
    wanted: Floats
    weight: Floats


@kernel
def _multiply(prior: Floats, signals: Floats, noise: Floats, limits: Floats, work: _Work, weight: Floats) -> None:
    """The multiplicative algorithm (Silvey, Titterington and Torsney 1978).

    The new arm means have the covariance M = prior + diag(noise/w), and the criterion is a constant less Σ bᵀM⁻¹b over
    the signals b. Each weight is multiplied by the root of that sum's derivative, which makes it √(noise·Σ (M⁻¹b)²).
    """
    k = len(noise)
    for start in range(0, weight.shape[1], WIDTH):
        for i in range(k):
            store(work.weight[i], 1.0 / k)
        for _ in range(_STEPS):
            _factorise(prior, noise, start, work)
            for i in range(k):
                store(work.wanted[i], 1e-300)
            for question in range(len(signals)):
                _add_squared_solution(signals[question], start, work)
            for i in range(k):
                store(work.wanted[i], sqrt(load(work.wanted[i]) * read(noise[i], start)))
            _scale_into_limits(limits, work)
        for i in range(k):
            write(weight[i], start, load(work.weight[i]))


@inline
def _factorise(prior: Floats, noise: Floats, start: int, work: _Work) -> None:
    """M = L·D·Lᵀ. The diagonal holds 1/D, the lower triangle L, and the upper L·D."""
    factor = work.factor
    for i in range(len(factor)):
        diagonal = read(prior[i, i], start) + read(noise[i], start) / most(load(work.weight[i]), 1e-12)
        for j in range(i):
            entry = read(prior[i, j], start)
            for m in range(j):
                entry -= load(factor[m, i]) * load(factor[j, m])
            store(factor[j, i], entry)
            store(factor[i, j], entry * load(factor[j, j]))
            diagonal -= entry * load(factor[i, j])
        store(factor[i, i], 1.0 / diagonal)


@inline
def _add_squared_solution(signal: Floats, start: int, work: _Work) -> None:
    factor = work.factor
    solution = work.solution
    k = len(factor)
    for i in range(k):
        value = read(signal[i], start)
        for j in range(i):
            value -= load(factor[i, j]) * load(solution[j])
        store(solution[i], value)
    for i in range(k - 1, -1, -1):
        value = load(solution[i]) * load(factor[i, i])
        for j in range(i + 1, k):
            value -= load(factor[j, i]) * load(solution[j])
        store(solution[i], value)
        store(work.wanted[i], load(work.wanted[i]) + value * value)


@inline
def _scale_into_limits(limits: Floats, work: _Work) -> None:
    """A few rounds come near enough, since the last weights are put within the limits exactly."""
    total: Lanes = spread(0.0)
    for i in range(len(work.weight)):
        total += load(work.wanted[i])
    scale = 1.0 / total
    for _ in range(4):
        total = spread(0.0)
        for i in range(len(work.weight)):
            share = least(most(scale * load(work.wanted[i]), limits[0, i]), limits[1, i])
            store(work.weight[i], share)
            total += share
        scale = scale / total
