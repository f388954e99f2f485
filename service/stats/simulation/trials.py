"""Simulated two-stage trials, a batch at a time.

Every rule meets the same pilot, and the same standard normal in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.curves.estimands import Estimands
from service.stats.design.optimal import arms_of_design
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.endpoints.arms import Arms, pool
from service.stats.endpoints.normal import Normal, SharedNoise, draw_pilots
from service.stats.fitting.grid import BATCH, Grid, make_grid
from service.stats.fitting.search import batch_size, batch_tolerance, fit, fit_seconds
from service.stats.intervals.method import Adaptation, Fitted, Method
from service.stats.rules.rule import Rule


@dataclass(frozen=True)
class Outcome:
    """How a batch of trials ended under one rule."""

    designs: Designs
    stage2: Arms
    theta: Floats
    limits: dict[str, Floats]  # by interval method


@dataclass(frozen=True)
class Batch:
    size: int
    pilot_estimates: Floats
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

    truth: Floats
    sigma: float
    pilot: Arms  # its design
    space: Space
    rules: tuple[Rule, ...]  # the benchmark comes first
    endpoint: Normal  # as the analyses know it
    estimands: Estimands
    methods: tuple[Method, ...]
    level: float

    @cached_property
    def pilot_grid(self) -> Grid:
        return make_grid(self.estimands.curve, self.pilot.dose, BATCH)

    @cached_property
    def final_grid(self) -> Grid:
        return make_grid(self.estimands.curve, np.union1d(self.pilot.dose, self.space.nodes(24)), BATCH)

    @property
    def seconds(self) -> float:
        """Roughly, for one replicate."""
        grid, pilot_arms = self.pilot_grid, len(self.pilot.dose)
        total = fit_seconds(grid, pilot_arms)
        for rule in self.rules:
            arms = pilot_arms + (0 if rule.repeats_pilot else arms_of_design(rule.curve, rule.space))
            total += rule.seconds(pilot_arms) + fit_seconds(grid, arms) + 1e-7 * (1 + 3 * len(self.estimands.targets))
            total += sum(
                each.seconds(self.estimands, Adaptation(rule, self.pilot, grid), arms) for each in self.methods
            )
        return total

    def run(self, replicates: int, seeds: np.random.SeedSequence) -> Iterator[Batch]:
        streams = _Streams(*(np.random.default_rng(seed) for seed in seeds.spawn(4)))
        step = batch_size(self.final_grid)
        for done in range(0, replicates, step):
            yield self._batch(min(step, replicates - done), streams)

    def _expected(self, dose: Floats) -> Floats:
        return floats(self.estimands.curve.mean(dose, self.truth)[0])

    def _batch(self, size: int, streams: _Streams) -> Batch:
        # The spread within arms is drawn only where something estimates σ.
        final_spread = streams.spread if self.methods and self.endpoint.sigma is None else None
        pilot_spread = streams.spread if any(rule.estimates_sigma for rule in self.rules) else final_spread
        expected = self._expected(self.pilot.dose)
        pilots = draw_pilots(self.pilot, expected, floats([self.sigma]), size, streams.pilot, pilot_spread)
        estimates = fit(self.pilot_grid, pilots, tolerance=batch_tolerance(self.sigma**2)).theta
        designs = [rule.design(pilots, estimates) for rule in self.rules]
        noise = SharedNoise(max(len(each.dose) for each in designs), self.space.n, size, streams.stage2, final_spread)
        outcomes = {
            rule.name: self._finish(rule, pilots, design, noise, streams.nested)
            for rule, design in zip(self.rules, designs, strict=True)
        }
        return Batch(size, estimates, outcomes)

    def _finish(
        self, rule: Rule, pilots: Arms, design: Designs, noise: SharedNoise, random: np.random.Generator
    ) -> Outcome:
        n = whole_patients(design.weight, self.space.n, design.limits)
        stage2 = noise.stage(design.dose, n, self._expected(design.dose), self.sigma)
        arms, grid = pool(pilots, stage2), self.pilot_grid if rule.repeats_pilot else self.final_grid
        fits = fit(grid, arms, tolerance=batch_tolerance(self.sigma**2))
        if not self.methods:
            return Outcome(design, stage2, fits.theta, {})
        variance = self.endpoint.variance(arms, fits.lack_of_fit, grid.curve.size)
        reference = self.endpoint.reference(self.level, arms, grid.curve.size)
        adaptation = Adaptation(rule, self.pilot, self.pilot_grid)
        fitted = Fitted(self.estimands, grid, arms, fits, variance, reference, random, adaptation)
        return Outcome(design, stage2, fits.theta, {each.name: each.limits(fitted).ends for each in self.methods})
