"""What a protocol does at its interim: allocate the patients who are left, resize stage 2, or stop."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.compiled.expression import ONE, Expression
from service.stats.curves.candidates import CurveSet
from service.stats.design.space import Designs
from service.stats.endpoints.arms import Arms
from service.stats.precision import Precision
from service.stats.rules import BENCHMARK
from service.stats.rules.allocation import Allocation, allocate
from service.stats.rules.evidence import Evidence
from service.stats.rules.rule import Rule

NONE_DROPPED = np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Futility:
    """The trial stops under either threshold."""

    predictive_power: float | None = None
    probability: float | None = None  # that some dose has the effect worth having


@dataclass(frozen=True, kw_only=True)
class Resize:
    power: float  # the conditional power that is wanted
    effect: float | None  # that it is under, with its sign; None for the fitted curve
    least: int
    most: int

    def least_sizes(self, power_with: Callable[[Integers], Floats], pending: int, trials: int) -> Integers:
        """[trial]: the fewest patients to allocate that give the power, by bisection; or else the most."""
        too_few = np.full(trials, max(self.least - pending, 0) - 1)
        enough = np.full(trials, max(self.most - pending, 0))
        while (searching := enough - too_few > 1).any():
            middle = np.where(searching, (too_few + enough) // 2, enough)
            suffices = power_with(middle) >= self.power
            too_few = np.where(searching & ~suffices, middle, too_few)
            enough = np.where(suffices, middle, enough)
        return enough


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    pilot_curves: CurveSet  # those that are fitted to the first stage
    rule: Rule  # its space is for the whole of stage 2, before anyone is treated
    include_stage1: bool = False  # whether the design counts the pilot's information
    block: int | None = None  # the places in a randomisation block
    futility: Futility = field(default_factory=Futility)
    resize: Resize | None = None
    dropout: float = 0.0  # that the outlook and a resizing assume
    _latest: dict[bytes, Rule] = field(default_factory=dict, init=False)

    @property
    def n(self) -> int:
        """All of stage 2 as it was planned, with any pending patients."""
        return self.rule.space.n

    @property
    def most_patients(self) -> int:
        return self.resize.most if self.resize else self.n

    def has_room_after(self, pending: Arms | None) -> bool:
        return pending is None or pending.patients < self.most_patients

    def rule_after(
        self, pilots: Arms, pending: Arms | None, dropped: Floats = NONE_DROPPED, scale: Expression = ONE
    ) -> Rule:
        """For the patients who are left. Where none is, the trial has run as its pilot did."""
        treated = pilots.design if self.include_stage1 and self.rule.curves else None
        # A rule may tabulate its designs, so batch after batch with the same patients must get the same one.
        known = (each.dose.tobytes() + each.n.tobytes() if each else b"" for each in (treated, pending))
        key = b"|".join([*known, dropped.tobytes()])
        if scale is ONE and key in self._latest:
            return self._latest[key]
        n = self.most_patients if pending and pending.patients >= self.n else self.n
        space = replace(self.rule.space, n=n, treated=treated, scale=scale).without(dropped).after(pending)
        if not self.has_room_after(pending):
            return BENCHMARK(beliefs=self.rule.beliefs, space=space, endpoint=self.rule.endpoint)
        rule = replace(self.rule, space=space)
        if scale is ONE:
            self._latest.clear()
            self._latest[key] = rule
        return rule

    def allocate(self, pilots: Evidence, pending: Arms | None, dropped: Floats, precision: Precision) -> Allocation:
        """At the planned size."""
        allocation = self._allocate(pilots, pending, dropped, precision)
        if not (self.resize and pending and self.rule.space.shares and allocation.has_listed_rows):
            return allocation

        def limits_for(n: int) -> Floats:
            """The shares are of the whole stage, so what the pending patients leave of them depends on its size."""
            space = replace(self.rule.space, n=pending.patients + n)
            return space.without(dropped).after(pending).limits_by_dose()

        return replace(allocation, limits_for=limits_for)

    def _allocate(self, pilots: Evidence, pending: Arms | None, dropped: Floats, precision: Precision) -> Allocation:
        """Where the data carry their own variances, each pilot has a design problem of its own."""
        endpoint = self.rule.endpoint
        if not (endpoint.weighs_by_arm and self.rule.needs_curves) or pilots.arms.size == 1:
            scale = endpoint.scale_by_dose(pilots.arms.take(slice(1))) if self.rule.curves else ONE
            return allocate(self.rule_after(pilots.arms, pending, dropped, scale), pilots, precision, block=self.block)
        members = map(pilots.of_member, range(pilots.arms.size))
        allocations = [self._allocate(member, pending, dropped, precision) for member in members]
        return replace(allocations[0], design=Designs.side_by_side([each.design for each in allocations]))
