"""Simulated two-stage trials, a batch at a time.

Every rule meets the same pilot, and the same standard normal in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, floats
from service.stats.curves.curve import Truth
from service.stats.curves.estimands import Estimands
from service.stats.design.optimal import arms_of_design
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.endpoints.arms import Arms, pool
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.fitting.search import batch_tolerance
from service.stats.intervals.method import Adaptation, Fitted, Method
from service.stats.rules.rule import Rule
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import ContrastTest


@dataclass(frozen=True)
class Outcome:
    """How a batch of trials ended under one rule."""

    designs: Designs
    stage2: Arms
    fits: CurveFits
    limits: dict[str, Floats]  # by interval method
    rejections: Flags | None  # [combination or pooled test, trial]


@dataclass(frozen=True)
class Batch:
    size: int
    pilots: CurveFits
    outcomes: dict[str, Outcome]  # by rule


class _Streams(NamedTuple):
    """Apart, so that what one rule or interval draws does not shift the numbers of the others."""

    pilot: np.random.Generator
    stage2: np.random.Generator
    spread: np.random.Generator
    nested: np.random.Generator


@dataclass(frozen=True)
class Experiment:
    """One scenario, ready to run."""

    truth: Truth
    sigma: float  # 1 for an endpoint that has none
    pilot: Arms  # its design
    space: Space
    rules: tuple[Rule, ...]  # the benchmark comes first
    endpoint: SimulatedEndpoint  # as the analyses know it
    estimands: Estimands
    methods: tuple[Method, ...]
    level: float
    test: ContrastTest | None
    stage1_weight: float

    @property
    def model_is_true(self) -> bool:
        """Whether one model is fitted, and the truth is a value of its parameters."""
        return not self.estimands.curves.averaged and self.truth.curve is self.estimands.curve

    @cached_property
    def pilot_fitter(self) -> Fitter:
        return Fitter.near(self.pilot.dose, self.estimands.curves, self.endpoint)

    @cached_property
    def final_fitter(self) -> Fitter:
        return Fitter.near(np.union1d(self.pilot.dose, self.space.nodes(24)), self.estimands.curves, self.endpoint)

    @property
    def seconds(self) -> float:
        """Roughly, for one replicate."""
        fitter, pilot_arms = self.pilot_fitter, len(self.pilot.dose)
        total = fitter.seconds(pilot_arms)
        for rule in self.rules:
            arms = pilot_arms + (0 if rule.repeats_pilot else arms_of_design(rule.curves, rule.space))
            total += rule.seconds(pilot_arms) + fitter.seconds(arms) + 1e-7 * (1 + 3 * len(self.estimands.targets))
            total += sum(
                each.seconds(self.estimands, Adaptation(rule, self.pilot, fitter), arms) for each in self.methods
            )
            total += 2 * self.test.seconds(arms) if self.test else 0
        return total

    def run(self, replicates: int, seeds: np.random.SeedSequence) -> Iterator[Batch]:
        streams = _Streams(*(np.random.default_rng(seed) for seed in seeds.spawn(4)))
        step = self.final_fitter.batch_size
        for done in range(0, replicates, step):
            yield self._batch(min(step, replicates - done), streams)

    def _batch(self, size: int, streams: _Streams) -> Batch:
        # The spread within arms is drawn only where something estimates σ.
        uses_sigma = self.methods or self.test or self.estimands.curves.averaged
        final_spread = streams.spread if uses_sigma and self.endpoint.sigma is None else None
        pilot_spread = streams.spread if any(rule.estimates_sigma for rule in self.rules) else final_spread
        expected = self.truth.mean(self.pilot.dose)
        drawn = self.endpoint.draw_pilots(self.pilot, expected, floats([self.sigma]), size, streams.pilot, pilot_spread)
        pilots = self.pilot_fitter.fit(drawn, batch_tolerance(self.sigma**2))
        designs = [rule.design(pilots) for rule in self.rules]
        arms = max(len(each.dose) for each in designs)
        draw_stage = self.endpoint.shared_noise(arms, self.space.n, self.sigma, size, streams.stage2, final_spread)
        first, outcomes = self.test and self.test.apply(drawn), {}
        for rule, design in zip(self.rules, designs, strict=True):
            n = whole_patients(design.weight, self.space.n, design.limits)
            stage2 = draw_stage(design.dose, n, self.truth.mean(design.dose))
            fitter = self.pilot_fitter if rule.repeats_pilot else self.final_fitter
            fits, rejections = fitter.fit(pool(drawn, stage2), batch_tolerance(self.sigma**2)), None
            fitted = Fitted(
                self.estimands, fits, self.level, streams.nested, Adaptation(rule, self.pilot, self.pilot_fitter)
            )
            if self.test and first:
                both = Combination(first, self.test.apply(stage2), self.test.apply(fits.arms), self.stage1_weight)
                rejections = both.rejections(self.test.alpha)
            limits = {each.name: each.limits(fitted).ends for each in self.methods}
            outcomes[rule.name] = Outcome(design, stage2, fits, limits, rejections)
        return Batch(size, pilots, outcomes)
