"""Simulated two-stage trials, a batch at a time.

Every rule meets the same pilot, and the same standard normal in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.analyses.study import Case, Study
from service.stats.arms import Arms, pool
from service.stats.arrays import Floats, floats
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs
from service.stats.draws import draw_pilots
from service.stats.fitting.grid import BATCH, Grid, make_grid
from service.stats.fitting.search import Fits, batch_size, batch_tolerance, fit
from service.stats.rules import Rule


@dataclass(frozen=True)
class Outcome:
    """How a batch of trials ended under one rule."""

    designs: Designs
    arms: Arms  # both stages
    fits: Fits


@dataclass(frozen=True)
class Batch:
    size: int
    pilot_estimates: Floats
    outcomes: dict[str, Outcome]


@dataclass(frozen=True)
class Experiment:
    study: Study
    case: Case

    @cached_property
    def rules(self) -> dict[str, Rule]:
        return {name: Rule(name, self.study.curve, self.case.space, self.case.truth) for name in self.study.rules}

    @cached_property
    def pilot_grid(self) -> Grid:
        return make_grid(self.study.curve, self.case.pilot.dose, BATCH)

    @cached_property
    def final_grid(self) -> Grid:
        doses = np.union1d(self.case.pilot.dose, self.case.space.nodes(12))
        return make_grid(self.study.curve, doses, BATCH)

    def run(self, replicates: int, seeds: np.random.SeedSequence) -> Iterator[Batch]:
        random, step = np.random.default_rng(seeds), batch_size(self.final_grid)
        for done in range(0, replicates, step):
            yield self._batch(min(step, replicates - done), random)

    def _batch(self, size: int, random: np.random.Generator) -> Batch:
        curve, case = self.study.curve, self.case
        tolerance = batch_tolerance(case.sigma**2)
        expected = curve.mean(case.pilot.dose, case.truth)[0]
        pilots = draw_pilots(case.pilot, expected, floats([case.sigma]), size, random, spread=False)
        estimates = fit(self.pilot_grid, pilots, tolerance=tolerance).theta
        designs = {name: rule.design(pilots, estimates) for name, rule in self.rules.items()}
        noise = random.standard_normal((max(len(design.dose) for design in designs.values()), size))
        outcomes = {}
        for name, design in designs.items():
            arms = pool(pilots, self._stage2(design, noise))
            grid = self.pilot_grid if name == "fixed" else self.final_grid
            outcomes[name] = Outcome(design, arms, fit(grid, arms, tolerance=tolerance))
        return Batch(size, estimates, outcomes)

    def _stage2(self, design: Designs, noise: Floats) -> Arms:
        case = self.case
        n = whole_patients(design.weight, case.space.n)
        mean = noise[: len(n)] * (case.sigma / np.sqrt(np.maximum(n, 1)))
        mean += self.study.curve.mean(design.dose, case.truth)[0]
        return Arms(design.dose, n, mean, np.zeros(1), case.space.n)
