"""Simulated two-stage trials, a batch at a time.

Every rule meets the same pilot, and the same standard normal in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, joined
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
from service.stats.simulation.conduct import Conduct
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.outlook import Outlook


@dataclass(frozen=True)
class Outcome:
    """How a batch of trials ended under one rule."""

    designs: Designs
    enrolled: tuple[Floats, Floats]  # the doses and patients [arm, trial] of all of stage 2, before dropout
    blocks: list[Arms]  # the responses of stage 2: those of any pending patients, then those of any placed
    fits: CurveFits
    limits: dict[str, Floats]  # by interval method
    rejections: Flags | None = None  # [combination or pooled test, trial]
    untestable: Flags | None = None  # where stage 2 can give no p-value
    stopped: Flags | None = (
        None  # for futility. Such a trial is run to its end all the same, and the tally leaves it out
    )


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
    pending: np.random.Generator
    dropout: np.random.Generator


@dataclass(frozen=True)
class Experiment:
    """One scenario, ready to run."""

    truth: Truth
    sigma: float  # 1 for an endpoint that has none
    pilot: Arms  # its design
    n2: int
    space: Space  # for the patients who are placed at the interim
    rules: tuple[Rule, ...]  # the benchmark comes first
    endpoint: SimulatedEndpoint  # as the analyses know it
    estimands: Estimands
    methods: tuple[Method, ...]
    level: float
    test: ContrastTest | None
    stage1_weight: float
    conduct: Conduct
    futility: float | None  # the predictive power under which a trial stops

    @property
    def placed(self) -> int:
        return self.n2 - self.conduct.pending(self.n2)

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
            total += 0 if self.futility is None else 1e-4 + 32 * fitter.seconds(pilot_arms) * self._has_new_doses
        return total

    @property
    def _has_new_doses(self) -> bool:
        return self.space.doses is None or not np.isin(self.space.doses, self.pilot.dose).all()

    def run(self, replicates: int, seeds: np.random.SeedSequence) -> Iterator[Batch]:
        streams = _Streams(*(np.random.default_rng(seed) for seed in seeds.spawn(len(_Streams._fields))))
        step = self.final_fitter.batch_size
        for done in range(0, replicates, step):
            yield self._batch(min(step, replicates - done), streams)

    def _batch(self, size: int, streams: _Streams) -> Batch:
        # The spread within arms is drawn only where something estimates σ.
        uses_sigma = self.methods or self.test or self.estimands.curves.averaged
        final_spread = streams.spread if uses_sigma and self.endpoint.sigma is None else None
        pilot_spread = streams.spread if any(rule.estimates_sigma for rule in self.rules) else final_spread
        pilot, waiting, n1 = self.pilot, self.space.pending, self.pilot.patients
        drawn = self._block(len(pilot.dose), 0, n1, size, streams, streams.pilot, pilot_spread)(pilot.dose, pilot.n)
        pilots, before = self.pilot_fitter.fit(drawn, batch_tolerance(self.sigma**2)), []
        if waiting:
            draw = self._block(len(waiting.dose), n1, waiting.patients, size, streams, streams.pending, final_spread)
            before.append(draw(waiting.dose, waiting.n))
        as_planned = Designs(pilot.dose, pilot.n / n1)  # whoever dropped out of it
        designs = [as_planned if rule.repeats_pilot or not self.placed else rule.design(pilots) for rule in self.rules]
        arms, start = max(len(each.dose) for each in designs), n1 + self.n2 - self.placed
        draw = self._block(arms, start, self.placed, size, streams, streams.stage2, final_spread)
        first, outcomes = self.test and self.test.apply(drawn), {}
        for rule, design in zip(self.rules, designs, strict=True):
            enrolled, blocks = [(waiting.dose, waiting.n)] if waiting else [], list(before)
            if self.placed:
                enrolled.append((design.dose, whole_patients(design.weight, self.placed, design.limits)))
                blocks.append(draw(*enrolled[-1]))
            fitter = self.pilot_fitter.with_closed_forms if design is as_planned else self.final_fitter
            fits = fitter.fit(reduce(pool, blocks, drawn), batch_tolerance(self.sigma**2))
            adaptation = Adaptation(rule if self.placed else self.rules[0], pilot, self.pilot_fitter)
            fitted = Fitted(self.estimands, fits, self.level, streams.nested, adaptation)
            limits = {each.name: each.limits(fitted).ends for each in self.methods}
            verdicts = self._verdicts(first, pilots, enrolled, blocks, fits.arms) if first else ()
            doses, n = map(joined, zip(*enrolled, strict=True))
            outcomes[rule.name] = Outcome(design, (doses, n), blocks, fits, limits, *verdicts)
        return Batch(size, pilots, outcomes)

    def _block(
        self,
        arms: int,
        before: int,
        patients: int,
        size: int,
        streams: _Streams,
        for_means: np.random.Generator,
        for_spread: np.random.Generator | None,
    ) -> Callable[[Floats, Floats], Arms]:
        """What the next `patients` show, at any doses and numbers. `before` were enrolled ahead of them."""
        conduct, total = self.conduct, self.pilot.patients + self.n2
        stretch, seed = (before / total, (before + patients) / total), streams.dropout.integers(2**63)
        sd = conduct.sd(self.sigma, *stretch)
        noise = self.endpoint.shared_noise(arms, conduct.kept(patients), sd, size, for_means, for_spread)

        def draw(dose: Floats, n: Floats) -> Arms:
            kept = conduct.completers(n, size, np.random.default_rng(seed)) if conduct.dropout else n
            return noise(dose, kept, conduct.mean(self.truth, dose, *stretch))

        return draw

    def _verdicts(
        self, first: Contrasts, pilots: CurveFits, enrolled: list[tuple[Floats, Floats]], blocks: list[Arms], both: Arms
    ) -> tuple[Flags, Flags, Flags | None]:
        """A trial that stops does not reject."""
        assert self.test is not None
        test, weight = self.test, self.stage1_weight
        second = test.apply(*blocks)
        rejections = Combination(first, second, test.apply(both), weight).rejections(test.alpha)
        if self.futility is None:
            return rejections, ~second.design_suffices, None
        planned = test.apply(*(self.endpoint.planned(pilots.arms, dose, n) for dose, n in enrolled))
        stopped = Outlook(test, pilots, self.pilot_fitter, first, planned, weight).is_below(self.futility)
        return rejections & ~stopped, ~second.design_suffices, stopped
