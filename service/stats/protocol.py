"""A trial, from its first stage to its decision.

A protocol is all that is fixed before the trial. Its two steps, `interim` and `final`, each take a batch of trials and
a precision. A route calls them on one trial at full precision, and renders what they return. The simulator draws data,
calls the same steps, and tallies every `outcome`. So what was simulated is what runs.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats
from service.stats.bayes.decision import Decision, Findings
from service.stats.bayes.posterior import BayesianCurve, Posterior
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.stages import Stages
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.intervals.inference import Inference, infer
from service.stats.intervals.method import Adaptation, Fitted, Method
from service.stats.outcomes import Outcomes, outcome
from service.stats.plan import NONE_DROPPED, Plan
from service.stats.precision import Precision, fast
from service.stats.rules.allocation import Allocation
from service.stats.rules.evidence import Evidence
from service.stats.testing.claims import Claims, Dunnett
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import Contrasts, ContrastTest, Tested
from service.stats.testing.outlook import FittedForecast, Forecast, Outlook, PosteriorForecast

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    endpoint: Endpoint
    curves: CurveSet  # those that are fitted by likelihood at the end, which may be none
    first_stage: Arms  # as it was planned
    plan: Plan | None = None  # None for a trial of one stage
    test: ContrastTest | None = None
    claims: bool = False  # whether single doses are tested too
    stage1_weight: float = 1.0  # in the combination test
    stage_effect: bool = False  # whether stage 2 has a level of its own in the likelihood's estimates
    bayes: BayesianCurve | None = None
    decision: Decision | None = None
    targets: tuple[Target, ...] = ()
    level: float = 0.95
    methods: tuple[Method, ...] = ()  # of the likelihood's intervals
    _fitters: dict[tuple[CurveSet, Endpoint, bytes, bool], Fitter] = field(default_factory=dict, repr=False)

    def interim(
        self, pilots: "Pilots", precision: Precision, *, pending: Arms | None = None, dropped: Floats = NONE_DROPPED
    ) -> "Interim":
        """`pending` are the patients of stage 2 who have a dose already, and `dropped` the doses that are closed."""
        assert self.plan is not None
        return Interim(
            protocol=self, plan=self.plan, precision=precision, pilots=pilots, pending=pending, dropped=dropped
        )

    def final(
        self,
        stages: Stages,
        precision: Precision,
        *,
        seeds: Integers,
        pending: Arms | None = None,
        dropped: Floats = NONE_DROPPED,
        pilots: "Pilots | None" = None,
    ) -> "Final":
        """`pilots` are the first stages as the interim had them, which saves testing them again."""
        inference = None
        if self.curves:
            doses = stages.pooled.dose if precision.is_full else self.possible_doses
            fits = self.fitter(self.curves, doses, precision).fit(stages.pooled, precision)
            replays = any(each.needs_adaptation for each in self.methods)
            adaptation = self.adaptation(pending, dropped) if replays else None
            inference = self.infer(fits, precision, seeds=seeds, adaptation=adaptation)
        return Final(
            protocol=self,
            precision=precision,
            stages=stages,
            pilots=pilots or Pilots(stages.first),
            dropped=dropped,
            inference=inference,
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

    def adaptation(self, pending: Arms | None, dropped: Floats = NONE_DROPPED) -> Adaptation | None:
        """None where the theory of an interval that replays the interim does not hold."""
        plan = self.plan
        if plan is None or plan.rule.needs_decision or plan.resize or plan.block:
            return None
        if not can_replay_interim(self.endpoint, self.curves):
            return None
        rule = plan.rule_after(self.first_stage, pending, dropped)
        if self.stage_effect and rule.space.may_be_singular:
            return None
        return Adaptation(rule=rule, pilot=self.first_stage, fitter=self.pilot_fitter)

    def findings(self, posterior: Posterior | None, dropped: Floats) -> Findings | None:
        return Findings(self.decision.without(dropped), posterior) if self.decision and posterior else None

    def phase3_power(self, findings: Findings, arms: Arms) -> Floats | None:
        """[dose, trial]. A patient's variance there is as these arms have it."""
        if findings.decision.phase3 is None:
            return None
        variances = self.endpoint.patient_variance(arms, np.zeros((1, 1)), column([0, *findings.decision.doses]))
        placebo, *active = np.broadcast_to(variances, (findings.decision.doses.size + 1, arms.size))
        return findings.phase3_power(placebo + floats(active))

    def closed_test(
        self, first: Arms, second: Sequence[Arms], precision: Precision, dropped: Floats = NONE_DROPPED
    ) -> Claims | None:
        """Over every active dose that the stages have. `second` is empty for one stage."""
        if not (self.test and self.claims):
            return None
        doses = np.setdiff1d(np.concatenate([block.dose.ravel() for block in (first, *second)]), 0)
        return Claims(
            doses=doses,
            first=Dunnett.of(self.test, [first], doses),
            second=Dunnett.of(self.test, second, doses) if second else None,
            in_pilot=np.isin(doses, self.first_stage.dose),
            weight=self.stage1_weight,
            claimable=~np.isin(doses, dropped)[:, None],
            alpha=self.test.alpha,
            precision=precision,
        )

    @cached_property
    def estimands(self) -> Estimands:
        return Estimands(self.curves, self.targets)

    @cached_property
    def pilot_fitter(self) -> Fitter:
        """For fast fits of the first stage, and of draws of it."""
        curves = self.plan.pilot_curves if self.plan else self.curves
        return self.fitter(curves, self.first_stage.dose, fast())

    @cached_property
    def possible_doses(self) -> Floats:
        if self.plan is None or self.plan.rule.repeats_pilot:
            return self.first_stage.dose
        return np.union1d(self.first_stage.dose, self.plan.rule.space.nodes(24))

    def fitter(self, curves: CurveSet, doses: Floats, precision: Precision) -> Fitter:
        """Its grids take a while to lay out, so it is kept, for protocols made from this one too."""
        key = (curves, self.endpoint, doses.tobytes(), precision.is_full)
        if key not in self._fitters:
            self._fitters[key] = Fitter.near(doses, curves, self.endpoint, precision)
        return self._fitters[key]


def can_replay_interim(endpoint: Endpoint, curves: CurveSet) -> bool:
    """The paper's theory is for one known curve, and normal errors of one variance."""
    return endpoint.has_sigma and curves.model is not None


class Pilots:
    """A batch of first stages. It keeps what is worked out from them, for other protocols that ask for the same."""

    def __init__(self, arms: Arms) -> None:
        self.arms = arms
        self._known: dict[Hashable, Any] = {}

    def fits(self, fitter: Fitter, precision: Precision) -> CurveFits:
        return self._once((fitter.curves, fitter.endpoint, precision), lambda: fitter.fit(self.arms, precision))

    def contrasts(self, test: ContrastTest) -> Contrasts:
        return self._once(test, lambda: test.apply(self.arms))

    def posterior(self, bayes: BayesianCurve, precision: Precision) -> Posterior:
        return self._once((bayes, precision), lambda: bayes.posterior([self.arms], precision))

    def _once(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        if key not in self._known:
            self._known[key] = work_out()
        result: Result = self._known[key]
        return result


@dataclass(frozen=True, kw_only=True)
class Interim(Outcomes):
    """What the interim finds in a batch of trials. Each part is worked out when it is first asked for."""

    protocol: Protocol
    plan: Plan
    precision: Precision
    pilots: Pilots
    pending: Arms | None
    dropped: Floats

    @cached_property
    def fits(self) -> CurveFits | None:
        if not self.plan.pilot_curves:
            return None
        fitter = self.protocol.fitter(self.plan.pilot_curves, self.pilots.arms.dose, self.precision)
        return self.pilots.fits(fitter, self.precision)

    @property
    def posterior(self) -> Posterior | None:
        return self.pilots.posterior(self.protocol.bayes, self.precision) if self.protocol.bayes else None

    @cached_property
    def findings(self) -> Findings | None:
        return self.protocol.findings(self.posterior, self.dropped)

    @cached_property
    def evidence(self) -> Evidence:
        protocol = self.protocol
        arms = self.pilots.arms
        if not (self.plan.rule.needs_decision and protocol.bayes):
            return Evidence(arms=arms, curve_fits=self.fits)
        return Evidence(
            arms=arms,
            findings=self.findings,
            sigma=np.sqrt(protocol.endpoint.pure_error(arms).variance),
            has_own_level=protocol.bayes.stage_effect or protocol.test is not None,
        )

    @cached_property
    def allocation(self) -> Allocation | None:
        """None where the pending patients fill stage 2."""
        if not self.plan.has_room_after(self.pending):
            return None
        planned = self.plan.allocate(self.evidence, self.pending, self.dropped, self.precision)
        if (resize := self.plan.resize) is None:
            return planned

        def power_with(sizes: Integers) -> Floats:
            outlook = self._outlook(replace(planned, resized=sizes))
            assert outlook is not None
            return outlook.conditional_power if resize.effect is None else outlook.power_with_effect(resize.effect)

        sizes = resize.least_sizes(power_with, self.pending.patients if self.pending else 0, self.pilots.arms.size)
        return replace(planned, resized=sizes) if sizes.any() else None

    @property
    def stage2(self) -> list[Arms]:
        """Its blocks of patients, as they are to be enrolled."""
        return self._blocks(self.allocation)

    @cached_property
    def outlook(self) -> Outlook | None:
        """None with no test."""
        return self._outlook(self.allocation)

    @property
    def pilot_rejects(self) -> Flags | None:
        """Whether the pilot's test does by itself, for a verdict that is only advice."""
        test = self.protocol.test
        return self.pilots.contrasts(test).rejects(test.alpha, self.precision) if test else None

    @outcome
    def stopped(self) -> Flags:
        """For futility."""
        futility = self.plan.futility
        stopped = np.zeros(1, dtype=bool)
        if futility.predictive_power is not None and self.outlook:
            stopped = stopped | self.outlook.is_futile(futility.predictive_power)
        if futility.probability is not None and self.findings:
            stopped = stopped | (self.findings.probability < futility.probability)
        return stopped

    @outcome
    def fell_back(self) -> Flags:
        """Whether a target criterion had no design, so that D-optimality stood in."""
        return self.allocation.design.fell_back if self.allocation else np.zeros(1, dtype=bool)

    @outcome
    def pilot_at_bound(self) -> Floats | None:
        return _share_at_bound(self.fits) if self.fits and self.protocol.curves else None

    def _blocks(self, allocation: Allocation | None) -> list[Arms]:
        return [block for block in (self.pending, allocation and allocation.enrolled) if block]

    def _outlook(self, allocation: Allocation | None) -> Outlook | None:
        protocol = self.protocol
        if protocol.test is None:
            return None
        responding = [Arms.enrolled(each.dose, each.n * (1 - self.plan.dropout)) for each in self._blocks(allocation)]
        return Outlook(
            test=protocol.test,
            pilots=self.pilots.arms,
            forecast=self._forecast,
            first=self.pilots.contrasts(protocol.test),
            second=protocol.test.apply(*(protocol.endpoint.planned(self.pilots.arms, each) for each in responding)),
            weight=protocol.stage1_weight,
            precision=self.precision,
        )

    @cached_property
    def _forecast(self) -> Forecast:
        bayes = self.protocol.bayes
        if bayes and self.posterior:
            response_range = self.pilots.arms.likelihood.link.response_range
            return PosteriorForecast(bayes.on_scale_of_data(self.posterior), response_range)
        assert self.fits is not None
        return FittedForecast(self.fits, self.protocol.pilot_fitter)


@dataclass(frozen=True, kw_only=True)
class Final(Outcomes):
    """What the analysis at the end finds in a batch of trials."""

    protocol: Protocol
    precision: Precision
    stages: Stages
    pilots: Pilots
    dropped: Floats
    inference: Inference | None  # of the curves that are fitted by likelihood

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
        first = self.pilots.contrasts(test)
        return Combination(first=first, second=test.apply(*self.stages.second), weight=self.protocol.stage1_weight)

    @property
    def deciding_test(self) -> Tested | None:
        return self.combination or self.pooled_test

    @cached_property
    def claims(self) -> Claims | None:
        return self.protocol.closed_test(self.stages.first, self.stages.second, self.precision, self.dropped)

    @cached_property
    def posterior(self) -> Posterior | None:
        if (bayes := self.protocol.bayes) is None:
            return None
        return bayes.posterior(self.stages.source.independent(stage_effect=bayes.stage_effect), self.precision)

    @cached_property
    def findings(self) -> Findings | None:
        return self.protocol.findings(self.posterior, self.dropped)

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
    def go(self) -> Flags | None:
        return self.findings.says_go(self.reject) if self.findings else None

    @outcome
    def consider(self) -> Flags | None:
        return ~(self.findings.says_go(self.reject) | self.findings.says_stop) if self.findings else None

    @outcome
    def final_at_bound(self) -> Floats | None:
        return _share_at_bound(self.inference.candidate_fits) if self.inference else None

    def _rejects(self, tested: Tested | None) -> Flags | None:
        test = self.protocol.test
        return tested.rejects(test.alpha, self.precision) if test and tested else None


def _share_at_bound(fits: CurveFits) -> Floats:
    """[data set]: 1 or 0 for its best curve, and NaN for a fit that failed."""

    def at_bound(curve: Curve, theta: Floats) -> Floats:
        return floats(curve.on_edge(theta) + 0 * theta.sum(axis=0, keepdims=True))

    return floats(fits.of_best(at_bound)[0])
