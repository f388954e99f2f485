"""The posterior for counts of responders, with the curve in log odds.

Given the shape and a component of the placebo prior, it is a logistic regression on e0, δ and each later block's shift.
That is integrated on evenly spread points about its mode, each weighted by the exact likelihood.

Arrays are [trial, group, shape], as in a mixture.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.bayes.counts import Counts
from service.stats.bayes.mixtures import PointMixture, even_points
from service.stats.bayes.prior import CurvePrior, NormalPrior
from service.stats.bayes.shapes import Shapes
from service.stats.compiled import bulk
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.links import LOGIT

_TAILS = 8  # the degrees of freedom of the points' t distribution: with few responders a posterior has a long tail
_LONGEST_STEP = 2.0  # of Newton's method, in log odds


class _Parameters(NamedTuple):
    placebo: Floats
    delta: Floats
    shifts: list[Floats]  # of the later blocks


class _Shift(NamedTuple):
    """A later block's shift, given the moves of e0 and δ."""

    step: Floats
    precision: Floats
    on_placebo: Floats
    on_delta: Floats


@dataclass(frozen=True, kw_only=True)
class _Approximation:
    """The normal approximation to the posterior about `centre`, as δ, then e0 given δ, then each shift given both."""

    centre: _Parameters
    delta_step: Floats
    delta_precision: Floats
    placebo_step: Floats
    placebo_precision: Floats
    pull: Floats  # of δ on e0
    shifts: list[_Shift]

    def at(self, scores: Sequence[Floats | float]) -> _Parameters:
        """At these standard scores of δ, e0 and the shifts. With 0 for each, this is a step of Newton's method."""
        for_delta, for_placebo, *for_shifts = scores
        delta = _damped(self.delta_step) + for_delta / np.sqrt(self.delta_precision)
        placebo = _damped(self.placebo_step) - self.pull * delta + for_placebo / np.sqrt(self.placebo_precision)
        shifts = [
            old + _damped(each.step) - each.on_placebo * placebo - each.on_delta * delta + z / np.sqrt(each.precision)
            for old, each, z in zip(self.centre.shifts, self.shifts, for_shifts, strict=True)
        ]
        return _Parameters(self.centre.placebo + placebo, self.centre.delta + delta, shifts)

    @property
    def log_volume(self) -> Floats:
        precisions = [self.delta_precision, self.placebo_precision, *(each.precision for each in self.shifts)]
        return floats(-np.log(precisions).sum(axis=0) / 2)


def _damped(step: Floats) -> Floats:
    return floats(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))


@dataclass(frozen=True, kw_only=True)
class _Regression:
    blocks: list[Counts]
    placebo: NormalPrior
    effect: NormalPrior

    def mode(self, steps: int) -> _Approximation:
        """From the intercept-only model of each block. The last steps need not converge, since the weights mend it."""
        first, *later = (block.overall_log_odds for block in self.blocks)
        centre = _Parameters(first, np.zeros_like(first), [level - first for level in later])
        for _ in range(steps - 1):
            centre = self._approximation(centre).at([0.0] * (len(self.blocks) + 1))
        return self._approximation(centre)

    def log_density(self, at: _Parameters) -> Floats:
        total = -np.square((at.placebo - self.placebo.mean) / self.placebo.sd) / 2 - np.log(self.placebo.sd)
        total -= np.square((at.delta - self.effect.mean) / self.effect.sd) / 2
        total += self.blocks[0].log_likelihood(at.placebo, at.delta)
        for block, shift in zip(self.blocks[1:], at.shifts, strict=True):
            total += block.log_likelihood(at.placebo + shift, at.delta) - np.square(shift / LOGIT.vague_sd) / 2
        return floats(total)

    def _approximation(self, centre: _Parameters) -> _Approximation:
        """Each shift is swept out of the information, and then e0."""
        first = self.blocks[0].sums(centre.placebo, centre.delta)
        level = first.level + self.placebo.sd**-2
        crossed = first.crossed
        delta = first.delta + self.effect.sd**-2
        level_score = first.level_score - (centre.placebo - self.placebo.mean) / self.placebo.sd**2
        delta_score = first.delta_score - (centre.delta - self.effect.mean) / self.effect.sd**2
        shifts = []
        for block, shift in zip(self.blocks[1:], centre.shifts, strict=True):
            own = block.sums(centre.placebo + shift, centre.delta)
            precision = own.level + LOGIT.vague_sd**-2
            step = (own.level_score - shift / LOGIT.vague_sd**2) / precision
            swept = _Shift(step, precision, on_placebo=own.level / precision, on_delta=own.crossed / precision)
            level = level + own.level * (1 - swept.on_placebo)
            crossed = crossed + own.crossed * (1 - swept.on_placebo)
            delta = delta + own.delta - own.crossed * swept.on_delta
            level_score = level_score + own.level_score - own.level * step
            delta_score = delta_score + own.delta_score - own.crossed * step
            shifts.append(swept)
        pull = crossed / level
        delta_precision = delta - crossed * pull
        return _Approximation(
            centre=centre,
            delta_step=(delta_score - pull * level_score) / delta_precision,
            delta_precision=delta_precision,
            placebo_step=level_score / level + np.zeros_like(pull),
            placebo_precision=level + np.zeros_like(pull),
            pull=pull,
            shifts=shifts,
        )


def binomial_mixture(
    prior: CurvePrior, shapes: Shapes, blocks: Sequence[Arms], endpoint: Endpoint, *, points: int, steps: int
) -> PointMixture:
    """`blocks` are independent. The first has the level e0. Each shape gets `points` under each prior component."""
    vague = NormalPrior(mean=0.0, sd=LOGIT.vague_sd)
    placebo_priors = [(1.0, vague)]
    if prior.placebo:
        patient = endpoint.patient_variance(blocks[0], prior.placebo.overall_mean, np.zeros((1, 1)))
        shares, mean, variance = prior.placebo.components(patient[:, :1, None])
        placebo_priors = list(zip(shares, map(NormalPrior, mean, np.sqrt(variance.ravel())), strict=True))
    counts = [Counts.of(block, shapes) for block in blocks]
    scores, log_score_density = _scores(len(blocks) + 1, points, shapes.size)
    drawn = []
    log_weights = []
    for share, placebo in placebo_priors:
        regression = _Regression(blocks=counts, placebo=placebo, effect=prior.effect or vague)
        approximation = regression.mode(steps)
        drawn.append(approximation.at(list(scores)))
        log_volume = approximation.log_volume + np.log(share * shapes.weight)
        log_weights.append(regression.log_density(drawn[-1]) + log_volume - log_score_density)
    log_weight = np.concatenate(log_weights, axis=1)
    weight = bulk.exp(log_weight - log_weight.max(axis=(1, 2), keepdims=True))
    has_robust_part = bool(prior.placebo and prior.placebo.robust)
    return PointMixture(
        shapes=shapes,
        weight=weight / weight.sum(axis=(1, 2), keepdims=True),
        informative=np.arange(len(drawn) * points) < (len(drawn) - has_robust_part) * points,
        link=LOGIT,
        placebo=np.concatenate([each.placebo for each in drawn], axis=1),
        delta=np.concatenate([each.delta for each in drawn], axis=1),
    )


@lru_cache(maxsize=4)
def _scores(dimensions: int, points: int, shapes: int) -> tuple[Floats, Floats]:
    """[parameter, point, shape], and the log of their density [point, shape] up to a constant."""
    table = special.stdtrit(_TAILS, special.expit(np.linspace(-16, 16, 1025)))
    scores = np.interp(special.logit(even_points(dimensions, points, shapes)), np.linspace(-16, 16, 1025), table)
    return scores, floats(-(_TAILS + 1) / 2 * np.log1p(scores**2 / _TAILS).sum(axis=0))
