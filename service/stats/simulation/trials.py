"""Simulated trials, a batch at a time: draw the patients' responses, and have each protocol take its steps.

All protocols meet the same pilots, and the same random numbers in each arm of stage 2. Their errors are then
correlated, and a ratio of two MSEs is far sharper than either.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, floats
from service.stats.design.on_list import SHORT_LIST
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SpreadWanted
from service.stats.endpoints.stages import Blocks
from service.stats.precision import Precision, fast
from service.stats.protocol import Final, Interim, Pilots, Protocol
from service.stats.random_numbers import Block, BlockNumbers, RandomNumbers
from service.stats.simulation import cost
from service.stats.simulation.conduct import Conduct, Period
from service.stats.simulation.scenario import Scenario


@dataclass(frozen=True)
class Trials:
    """A batch of trials under one protocol. One that stops is run to its end, and the tally leaves it out."""

    truth: Scenario
    conduct: Conduct
    interim: Interim | None  # None in a trial of one stage
    blocks: tuple[Arms, ...]  # the responses: of the first stage, then of any pending patients, then of any allocated
    final: Final

    @property
    def size(self) -> int:
        return self.blocks[0].size

    @property
    def stopped(self) -> Flags:
        return self.interim.stopped if self.interim else np.zeros(1, dtype=bool)

    @cached_property
    def patients(self) -> Floats:
        """[trial]: enrolled."""
        n1 = floats([self.final.protocol.first_stage.patients])
        if self.interim is None:
            return n1
        pending = self.interim.pending.patients if self.interim.pending else 0
        allocated = self.interim.allocation.sizes if self.interim.allocation else 0
        return n1 + pending + np.where(self.stopped, 0, allocated)

    @property
    def weeks(self) -> Floats:
        """[trial]: to the last response, or to the interim where it stopped."""
        n1 = self.final.protocol.first_stage.patients
        went_on = ~self.stopped & (self.interim is not None)
        return self.conduct.weeks(np.where(went_on, self.patients, n1), after_interim=went_on)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One scenario, and the protocols to try on it. They differ in their rules alone."""

    scenario: Scenario
    conduct: Conduct
    protocols: Mapping[str, Protocol]  # by rule, any benchmark first
    doses: Space  # those that the plan allows

    @property
    def benchmark(self) -> Protocol:
        return next(iter(self.protocols.values()))

    @property
    def first_stage(self) -> Arms:
        return self.benchmark.first_stage

    @property
    def n2(self) -> int:
        return self.benchmark.plan.n if self.benchmark.plan else 0

    @cached_property
    def pending(self) -> Arms | None:
        return self.conduct.pending_arms(self.first_stage, self.n2)

    @property
    def model_is_true(self) -> bool:
        """Whether one model is fitted, and the truth is a value of its parameters."""
        truth = self.scenario.curve
        return truth is not None and truth.curve is self.benchmark.curves.model

    @property
    def fast_precision(self) -> Precision:
        return fast(self.scenario.sigma**2 if self.benchmark.endpoint.has_sigma else 1.0)

    @property
    def seconds(self) -> float:
        """Roughly, for one replicate."""
        pilots_differ = self.conduct.dropout > 0
        each = (cost.trial_seconds(each, self.pending, pilots_differ=pilots_differ) for each in self.protocols.values())
        return cost.pilot_seconds(self.benchmark) + sum(each)

    @cached_property
    def batch_size(self) -> int:
        return min(map(cost.batch_size, self.protocols.values()))

    def run(self, numbers: RandomNumbers, precision: Precision, truth: Scenario | None = None) -> dict[str, Trials]:
        """By rule. `truth` is that of these replicates, where it has been drawn already."""
        truth = self.scenario.of_replicates(numbers) if truth is None else truth
        first = self._draw(truth, self.first_stage, Block.PILOT, numbers)
        before = [first, self._draw(truth, self.pending, Block.PENDING, numbers)] if self.pending else [first]
        by_arm = self.benchmark.endpoint.weighs_by_arm
        pilots = Pilots(Blocks(arms=[first], by_arm=by_arm).stages.first)
        seeds = numbers.seeds() if any(each.draws for each in self.benchmark.methods) else np.zeros(1, dtype=np.int64)
        trials = {}
        for name, protocol in self.protocols.items():
            interim = protocol.interim(pilots, precision, pending=self.pending) if protocol.plan else None
            blocks = list(before)
            if interim and interim.allocation:
                blocks.append(self._draw(truth, interim.allocation.enrolled, Block.ALLOCATED, numbers))
            stages = Blocks(arms=blocks, by_arm=by_arm, stage_effect=protocol.stage_effect).stages
            final = protocol.final(stages, precision, seeds=seeds, pending=self.pending, pilots=pilots)
            trials[name] = Trials(truth, self.conduct, interim, tuple(blocks), final)
        return trials

    def _draw(self, truth: Scenario, enrolled: Arms, block: Block, numbers: RandomNumbers) -> Arms:
        own = BlockNumbers(numbers, block, self._addresses(enrolled))
        period = self._period(block, enrolled)
        return truth.endpoint.draw(
            design=self.conduct.completers(enrolled, own),
            mean=self.conduct.mean(truth, enrolled.dose, period),
            sd=self.conduct.sd(truth, enrolled.dose, period),
            numbers=own,
            spread=self._spread_wanted(block),
        )

    def _addresses(self, enrolled: Arms) -> tuple[int, ...]:
        """On a short list an arm's numbers go with its dose, whatever the other arms. Elsewhere each trial has doses of
        its own, so they go with its rank."""
        listed = self.doses.doses is not None and self.doses.doses.size <= SHORT_LIST
        if listed and enrolled.dose.shape[1] == 1:
            return tuple(enrolled.dose[:, 0].view(np.int64).tolist())
        return tuple(range(len(enrolled.dose)))

    def _period(self, block: Block, enrolled: Arms) -> Period:
        n1 = self.first_stage.patients
        before = (0, n1, n1 + self.conduct.pending(self.n2))[block]
        return Period(start=before / (n1 + self.n2), end=floats(before + enrolled.observations) / (n1 + self.n2))

    def _spread_wanted(self, block: Block) -> SpreadWanted:
        """It is drawn only where something estimates σ."""
        protocol = self.benchmark
        if protocol.endpoint.weighs_by_arm:
            return SpreadWanted.BY_ARM
        for_analysis = protocol.methods or protocol.test or protocol.bayes or protocol.curves.averaged
        for_rule = any(each.plan and each.plan.rule.estimates_sigma for each in self.protocols.values())
        wanted = protocol.endpoint.sigma is None and (for_analysis or (for_rule and block is Block.PILOT))
        return SpreadWanted.POOLED if wanted else SpreadWanted.NONE


def batches(seed: int, scenario: int, replicates: range, size: int) -> Iterator[RandomNumbers]:
    for start in range(0, len(replicates), size):
        yield RandomNumbers(seed=seed, scenario=scenario, replicates=replicates[start : start + size])
