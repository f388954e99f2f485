"""A trial, from its first stage to its result.

A protocol is all that is fixed before the trial. Its two steps, `interim` and `final`, each take a batch of trials and
a precision. A route calls them on one trial at full precision, and renders what they return. The simulator draws data,
calls the same steps, and tallies every `outcome`. So what was simulated is what runs.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.compiled.expression import ONE, Expression
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.design.optimal import arms_of_design
from service.stats.design.space import Designs
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.stages import Stages
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.intervals.inference import Inference, applies, infer
from service.stats.intervals.method import Adaptation, Fitted, Method
from service.stats.outcomes import Outcomes, outcome
from service.stats.precision import Precision, fast
from service.stats.rules import BENCHMARK
from service.stats.rules.allocation import Allocation, allocate
from service.stats.rules.rule import Rule
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import Contrasts, ContrastTest, Tested
from service.stats.testing.outlook import Outlook


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What happens at the interim."""

    pilot_curves: CurveSet  # those that the first stage can fit
    rule: Rule  # its space is for the whole of stage 2, before anyone is treated
    include_stage1: bool = False  # whether the design counts the pilot's information
    futility: float | None = None  # the predictive power under which the trial stops
    _latest: dict[bytes, Rule] = field(default_factory=dict, init=False)

    @property
    def n(self) -> int:
        """All of stage 2, with any pending patients."""
        return self.rule.space.n

    def left_after(self, pending: Arms | None) -> int:
        return max(self.n - (pending.patients if pending else 0), 0)

    def rule_after(self, pilots: Arms, pending: Arms | None, scale: Expression = ONE) -> Rule:
        """For the patients who are left. Where none is, the trial has run as its pilot did."""
        treated = pilots.design if self.include_stage1 else None
        space = replace(self.rule.space, treated=treated, scale=scale).after(pending)
        if not self.left_after(pending):
            return BENCHMARK(beliefs=self.rule.beliefs, space=space, endpoint=self.rule.endpoint)
        if scale is not ONE:
            return replace(self.rule, space=space)
        # A rule may tabulate its designs, so batch after batch with the same patients must get the same one.
        key = b"|".join(each.dose.tobytes() + each.n.tobytes() if each else b"" for each in (treated, pending))
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = replace(self.rule, space=space)
        return self._latest[key]

    def allocate(self, pilots: CurveFits, pending: Arms | None, precision: Precision) -> Allocation:
        """Where the data carry their own variances, each pilot has a design problem of its own."""
        scale_by_dose = pilots.endpoint.scale_by_dose
        if not pilots.endpoint.weighs_by_arm or pilots.arms.size == 1 or self.rule.repeats_pilot:
            scale = scale_by_dose(pilots.arms.take(slice(1)))
            return allocate(self.rule_after(pilots.arms, pending, scale), pilots, precision)
        members = map(pilots.of_member, range(pilots.arms.size))
        allocations = [self.allocate(member, pending, precision) for member in members]
        return replace(allocations[0], design=Designs.side_by_side([each.design for each in allocations]))


class Pilots:
    """A batch of first stages. It keeps what is worked out from them, for other protocols that ask for the same."""

    def __init__(self, arms: Arms) -> None:
        self.arms = arms
        self._fits: dict[tuple[CurveSet, Endpoint, Precision], CurveFits] = {}
        self._contrasts: dict[ContrastTest, Contrasts] = {}

    def fits(self, fitter: Fitter, precision: Precision) -> CurveFits:
        key = (fitter.curves, fitter.endpoint, precision)
        if key not in self._fits:
            self._fits[key] = fitter.fit(self.arms, precision)
        return self._fits[key]

    def contrasts(self, test: ContrastTest) -> Contrasts:
        if test not in self._contrasts:
            self._contrasts[test] = test.apply(self.arms)
        return self._contrasts[test]


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    endpoint: Endpoint
    curves: CurveSet  # those that are fitted at the end
    first_stage: Arms  # as it was planned
    plan: Plan | None = None  # None for a trial of one stage
    test: ContrastTest | None = None
    stage1_weight: float = 1.0  # in the combination test
    stage_effect: bool = False  # whether stage 2 has a level of its own in the estimates
    targets: tuple[Target, ...] = ()
    level: float = 0.95
    methods: tuple[Method, ...] = ()  # of the intervals
    _fitters: dict[tuple[CurveSet, Endpoint, bytes, bool], Fitter] = field(default_factory=dict, repr=False)

    def interim(self, pilots: Pilots, precision: Precision, *, pending: Arms | None = None) -> "Interim":
        """`pending` are the patients of stage 2 who have a dose already."""
        assert self.plan is not None
        fitter = self.fitter(self.plan.pilot_curves, pilots.arms.dose, precision)
        fits = pilots.fits(fitter, precision)
        allocation = self.plan.allocate(fits, pending, precision) if self.plan.left_after(pending) else None
        return Interim(
            protocol=self,
            plan=self.plan,
            precision=precision,
            pilots=pilots,
            fits=fits,
            pending=pending,
            allocation=allocation,
        )

    def final(
        self,
        stages: Stages,
        precision: Precision,
        *,
        seeds: Integers,
        pending: Arms | None = None,
        pilots: Pilots | None = None,
    ) -> "Final":
        """`pilots` are the first stages as the interim had them, which saves testing them again."""
        doses = stages.pooled.dose if precision.is_full else self._possible_doses
        fits = self.fitter(self.curves, doses, precision).fit(stages.pooled, precision)
        adaptation = self.adaptation(pending) if any(each.needs_adaptation for each in self.methods) else None
        return Final(
            protocol=self,
            precision=precision,
            stages=stages,
            pilots=pilots or Pilots(stages.first),
            inference=self.infer(fits, precision, seeds=seeds, adaptation=adaptation),
        )

    def infer(
        self, fits: CurveFits, precision: Precision, *, seeds: Integers, adaptation: Adaptation | None = None
    ) -> Inference:
        """The targets and intervals. `seeds` has one for each data set."""
        fitted = Fitted(
            estimands=self.estimands if fits.curves is self.curves else Estimands(fits.curves, self.targets),
            candidate_fits=fits,
            level=self.level,
            precision=precision,
            seeds=seeds,
            adaptation=adaptation,
        )
        return infer(fitted, self.methods)

    def adaptation(self, pending: Arms | None) -> Adaptation | None:
        """None where the theory of an interval that replays the interim does not hold."""
        if self.plan is None or not can_replay_interim(self.endpoint, self.curves):
            return None
        rule = self.plan.rule_after(self.first_stage, pending)
        if self.stage_effect and rule.space.may_be_singular:
            return None
        return Adaptation(rule=rule, pilot=self.first_stage, fitter=self.pilot_fitter)

    @cached_property
    def estimands(self) -> Estimands:
        return Estimands(self.curves, self.targets)

    @cached_property
    def pilot_fitter(self) -> Fitter:
        """For fast fits of the first stage, and of draws of it."""
        curves = self.plan.pilot_curves if self.plan else self.curves
        return self.fitter(curves, self.first_stage.dose, fast())

    @property
    def batch_size(self) -> int:
        """The trials that are best analysed at a time, at fast precision."""
        return self.fitter(self.curves, self._possible_doses, fast()).batch_size

    @cached_property
    def _possible_doses(self) -> Floats:
        if self.plan is None or self.plan.rule.repeats_pilot:
            return self.first_stage.dose
        return np.union1d(self.first_stage.dose, self.plan.rule.space.nodes(24))

    def fitter(self, curves: CurveSet, doses: Floats, precision: Precision) -> Fitter:
        """Its grids take a while to lay out, so it is kept, for protocols made from this one too."""
        key = (curves, self.endpoint, doses.tobytes(), precision.is_full)
        if key not in self._fitters:
            self._fitters[key] = Fitter.near(doses, curves, self.endpoint, precision)
        return self._fitters[key]

    def seconds(self, pending: Arms | None, *, pilots_differ: bool) -> float:
        """Roughly, for one trial at fast precision, but for the fit of its pilot."""
        pilot_arms = arms = len(self.first_stage.dose)
        total = 1e-7 * (1 + 3 * len(self.targets))
        rule = self.plan.rule_after(self.first_stage, pending) if self.plan else None
        if self.plan and rule and not rule.repeats_pilot:
            arms += arms_of_design(rule.curves, rule.space)
            total += rule.seconds(pilot_arms, shared_space=not (pilots_differ and self.plan.include_stage1))
            if self.endpoint.weighs_by_arm:
                total += 2e-3 * len(rule.curves) * (1 if rule.space.doses is not None else 5)
        if self.plan and rule and self.plan.futility is not None:
            has_new_doses = rule.space.doses is None or not np.isin(rule.space.doses, self.first_stage.dose).all()
            total += 1e-4 + (32 * self.pilot_fitter.seconds(pilot_arms) if has_new_doses else 0)
        adjusted = self.endpoint.weighs_by_arm or (self.stage_effect and self.plan is not None)
        total += self.pilot_fitter.seconds(arms) * (4 if adjusted else 1) + (4e-7 * arms**2 if adjusted else 0)
        total += 2 * self.test.seconds(arms) if self.test else 0
        adaptation = self.adaptation(pending)
        return total + sum(
            each.seconds(self.estimands, self.pilot_fitter, arms, adaptation)
            for each in self.methods
            if applies(each, self.curves, has_adaptation=adaptation is not None)
        )


def can_replay_interim(endpoint: Endpoint, curves: CurveSet) -> bool:
    """The paper's theory is for one known curve, and normal errors of one variance."""
    return endpoint.has_sigma and not curves.averaged


@dataclass(frozen=True, kw_only=True)
class Interim(Outcomes):
    """What the interim finds in a batch of trials."""

    protocol: Protocol
    plan: Plan
    precision: Precision
    pilots: Pilots
    fits: CurveFits
    pending: Arms | None
    allocation: Allocation | None  # None where the pending patients fill stage 2

    @property
    def stage2(self) -> list[Arms]:
        """Its blocks of patients, as they are to be enrolled."""
        return [block for block in (self.pending, self.allocation and self.allocation.enrolled) if block]

    @cached_property
    def outlook(self) -> Outlook | None:
        """None with no test."""
        protocol = self.protocol
        if protocol.test is None:
            return None
        planned = [protocol.endpoint.planned(self.pilots.arms, block) for block in self.stage2]
        return Outlook(
            test=protocol.test,
            pilots=self.fits,
            fitter=protocol.pilot_fitter,
            first=self.pilots.contrasts(protocol.test),
            second=protocol.test.apply(*planned),
            weight=protocol.stage1_weight,
            precision=self.precision,
        )

    @outcome
    def stopped(self) -> Flags:
        """For futility."""
        if self.plan.futility is None or self.outlook is None:
            return np.zeros(1, dtype=bool)
        return self.outlook.is_futile(self.plan.futility)

    @outcome
    def fell_back(self) -> Flags:
        """Whether a target criterion had no design, so that D-optimality stood in."""
        return self.allocation.design.fell_back if self.allocation else np.zeros(1, dtype=bool)

    @outcome
    def pilot_at_bound(self) -> Floats:
        return floats(self.fits.of_best(_at_bound)[0])


@dataclass(frozen=True, kw_only=True)
class Final(Outcomes):
    """What the analysis at the end finds in a batch of trials."""

    protocol: Protocol
    precision: Precision
    stages: Stages
    pilots: Pilots
    inference: Inference

    @cached_property
    def pooled_test(self) -> Contrasts | None:
        """Of all patients as one stage, which ignores any adaptation."""
        return self.protocol.test.apply(self.stages.pooled) if self.protocol.test else None

    @cached_property
    def combination(self) -> Combination | None:
        """None with no test, or in a trial of one stage."""
        test = self.protocol.test
        if test is None or not self.stages.second:
            return None
        return Combination(
            first=self.pilots.contrasts(test),
            second=test.apply(*self.stages.second),
            weight=self.protocol.stage1_weight,
        )

    @property
    def deciding_test(self) -> Tested | None:
        return self.combination or self.pooled_test

    @outcome
    def reject(self) -> Flags | None:
        return self._rejects(self.combination) if self.combination else self.reject_pooled

    @outcome
    def reject_pooled(self) -> Flags | None:
        return self._rejects(self.pooled_test)

    @outcome
    def untestable(self) -> Flags | None:
        """Whether the last stage's design could give no p-value."""
        return ~self.deciding_test.design_suffices if self.deciding_test else None

    @outcome
    def final_at_bound(self) -> Floats:
        return floats(self.inference.candidate_fits.of_best(_at_bound)[0])

    def _rejects(self, tested: Tested | None) -> Flags | None:
        test = self.protocol.test
        return tested.rejects(test.alpha, self.precision) if test and tested else None


def _at_bound(curve: Curve, theta: Floats) -> Floats:
    """[1, data set]: 1 or 0, and NaN for a fit that failed."""
    return floats(curve.on_edge(theta) + 0 * theta.sum(axis=0, keepdims=True))
