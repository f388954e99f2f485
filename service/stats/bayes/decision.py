"""Do we go on, and with which dose?"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats, widen
from service.stats.bayes.mixtures import Mixture
from service.stats.bayes.phase3 import Phase3
from service.stats.bayes.posterior import Posterior


@dataclass(frozen=True, kw_only=True, eq=False)
class Decision:
    """What was agreed before the trial. Effects are on the scale of the response, and their sign is the direction."""

    effect: float  # the least worth having
    hoped: float
    go: float  # the probability of `effect` from which the verdict can be go
    stop: float  # the probability of `hoped` under which it is stop
    doses: Floats  # ascending: those that phase 3 could use
    fraction: float = 0.0  # of their largest effect, which the right dose must have too
    phase3: Phase3 | None = None

    @property
    def direction(self) -> float:
        return math.copysign(1, self.effect)

    def without(self, dropped: Floats) -> "Decision":
        return replace(self, doses=np.setdiff1d(self.doses, dropped)) if dropped.size else self

    def right_dose(self, effects: Floats) -> Integers:
        """[trial]: the index of the right dose under true effects [dose, trial]; one past the last for none."""
        benefit = self.direction * effects
        needed = np.maximum(abs(self.effect), self.fraction * benefit.max(axis=0))
        return _first(benefit >= needed * (1 - 1e-12))


@dataclass(frozen=True)
class Findings:
    """What a batch's posterior says to a decision. Arrays are [trial], or [dose, trial] over the decision's doses."""

    decision: Decision
    posterior: Posterior

    @cached_property
    def reaches(self) -> Floats:
        """The probability that each dose has the effect worth having."""
        decision = self.decision
        return self.posterior.each(lambda each: each.reaches(each.shapes.table(decision.doses)[None], decision.effect))

    @cached_property
    def _right_dose_cdf(self) -> Floats:
        decision = self.decision
        return self.posterior.each(lambda each: each.right_dose_cdf(decision.doses, decision.effect, decision.fraction))

    def has_fraction_of(self, best: Integers) -> Floats:
        """The probability that each dose has the decision's fraction of the effect of the dose with this index."""

        def ask(mixture: Mixture, trials: Integers) -> Floats:
            heights = mixture.shapes.table(self.decision.doses)
            return mixture.has_fraction(heights[None], heights[best[trials], None], self.decision.fraction)

        return self.posterior.each_with_trials(ask)

    @property
    def is_right(self) -> Floats:
        return floats(np.maximum(np.diff(self._right_dose_cdf, axis=0, prepend=0), 0))

    @property
    def probability(self) -> Floats:
        """That some dose has the effect worth having."""
        return floats(self._right_dose_cdf[-1])

    @cached_property
    def probability_of_hoped(self) -> Floats:
        if self.decision.hoped == self.decision.effect:
            return self.probability

        def ask(mixture: Mixture) -> Floats:
            best = mixture.shapes.table(self.decision.doses).max(axis=0)
            return mixture.reaches(best[None, None], self.decision.hoped)

        return floats(self.posterior.each(ask)[0])

    @property
    def chosen(self) -> Integers:
        """The posterior median of the right dose, as an index that is one past the last for none."""
        return _first(self._right_dose_cdf >= 0.5)

    @property
    def says_stop(self) -> Flags:
        return self.probability_of_hoped < self.decision.stop

    def says_go(self, test_rejects: Flags | None) -> Flags:
        """`test_rejects` is None where there is no test."""
        promising = ~self.says_stop & (self.probability >= self.decision.go)
        return promising if test_rejects is None else promising & test_rejects

    def phase3_power(self, variances: Floats) -> Floats | None:
        """`variances` are those of one patient on each dose plus one on placebo, over σ²."""
        decision = self.decision
        if (phase3 := decision.phase3) is None:
            return None
        by_trial = widen(variances, self.posterior.size).T
        return self.posterior.each_with_trials(
            lambda mixture, trials: mixture.power(decision.doses, phase3, decision.direction, by_trial[trials])
        )


def _first(flags: Flags) -> Integers:
    return np.where(flags.any(axis=0), flags.argmax(axis=0), len(flags))
