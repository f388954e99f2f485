"""Simulated two-stage trials, a batch at a time.

Every rule meets the same pilot, and the same standard normal in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.analyses.study import Case, Study
from service.stats.arms import Arms, pool
from service.stats.arrays import Floats, floats
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs
from service.stats.draws import draw_pilots
from service.stats.fitting.grid import BATCH, Grid, make_grid
from service.stats.fitting.search import Fits, batch_size, batch_tolerance, fit
from service.stats.intervals.mixture import Trial, mixture
from service.stats.intervals.profile import profile_batch
from service.stats.intervals.reference import Reference
from service.stats.intervals.wald import wald
from service.stats.rules import Rule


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
    outcomes: dict[str, Outcome]


class _Streams(NamedTuple):
    """Apart, so that what one rule or interval draws does not shift the numbers of the others."""

    pilot: np.random.Generator
    stage2: np.random.Generator
    spread: np.random.Generator
    nested: np.random.Generator


@dataclass(frozen=True)
class Experiment:
    study: Study
    case: Case

    @cached_property
    def rules(self) -> dict[str, Rule]:
        return {name: self.study.rule(name, self.case) for name in self.study.rules}

    @cached_property
    def pilot_grid(self) -> Grid:
        return make_grid(self.study.curve, self.case.pilot.dose, BATCH)

    @cached_property
    def final_grid(self) -> Grid:
        doses = np.union1d(self.case.pilot.dose, self.case.space.nodes(24))
        return make_grid(self.study.curve, doses, BATCH)

    @property
    def _needs_spread(self) -> bool:
        """Whether a final analysis estimates σ."""
        return bool(self.study.intervals) and not self.study.request.sigma_known

    def run(self, replicates: int, seeds: np.random.SeedSequence) -> Iterator[Batch]:
        streams = _Streams(*(np.random.default_rng(seed) for seed in seeds.spawn(4)))
        step = batch_size(self.final_grid)
        for done in range(0, replicates, step):
            yield self._batch(min(step, replicates - done), streams)

    def _batch(self, size: int, streams: _Streams) -> Batch:
        case, tolerance = self.case, batch_tolerance(self.case.sigma**2)
        expected = self.study.curve.mean(case.pilot.dose, case.truth)[0]
        spread = self._needs_spread or any(rule.estimates_sigma for rule in self.rules.values())
        pilots = draw_pilots(
            case.pilot, expected, floats([case.sigma]), size, streams.pilot, streams.spread if spread else None
        )
        estimates = fit(self.pilot_grid, pilots, tolerance=tolerance).theta
        designs = {name: rule.design(pilots, estimates) for name, rule in self.rules.items()}
        noise = streams.stage2.standard_normal((max(len(design.dose) for design in designs.values()), size))
        df = case.space.n - len(noise)
        scatter = streams.spread.chisquare(df, size) if self._needs_spread and df > 0 else np.zeros(1)
        outcomes = {}
        for name, design in designs.items():
            stage2 = self._stage2(design, noise, scatter)
            arms, grid = pool(pilots, stage2), self.pilot_grid if name == "fixed" else self.final_grid
            fits = fit(grid, arms, tolerance=tolerance)
            outcomes[name] = Outcome(design, stage2, fits.theta, self._limits(name, grid, arms, fits, streams.nested))
        return Batch(size, estimates, outcomes)

    def _stage2(self, design: Designs, noise: Floats, scatter: Floats) -> Arms:
        case = self.case
        n = whole_patients(design.weight, case.space.n, design.limits)
        mean = noise[: len(n)] * (case.sigma / np.sqrt(np.maximum(n, 1)))
        mean += self.study.curve.mean(design.dose, case.truth)[0]
        if self._needs_spread:  # the normals that no arm used complete the χ² on n − arms degrees of freedom
            spare = np.ones(noise.shape, dtype=bool)
            spare[: len(n)] = n == 0
            spare &= np.cumsum(spare, axis=0) <= case.space.n - np.count_nonzero(n, axis=0)
            scatter = scatter + np.square(noise * spare).sum(axis=0)
        return Arms(design.dose, n, mean, case.sigma**2 * scatter, case.space.n)

    def _limits(self, name: str, grid: Grid, arms: Arms, fits: Fits, random: np.random.Generator) -> dict[str, Floats]:
        request, estimands, theta = self.study.request, self.study.estimands, fits.theta
        df = arms.observations - self.study.curve.size
        reference = Reference(request.level, None if request.sigma_known else df)
        variance = (fits.lack_of_fit + arms.within) / df if self._needs_spread else floats([self.case.sigma**2])
        limits = {}
        for method in self.study.intervals:
            if method == "wald":
                limits[method] = wald(estimands, arms, theta, variance, reference)
            elif method == "profile":
                limits[method] = profile_batch(estimands, grid, arms, fits, variance, reference)
            else:
                trial = Trial(self.rules[name], self.case.pilot, self.pilot_grid, arms.observations)
                draws = request.mixture_draws if trial.rule.adapts else 1  # every draw would give the same design
                redrawn = mixture(trial, estimands, theta, variance, draws, random)
                limits[method] = redrawn.interval(estimands, theta, reference)
        return limits
