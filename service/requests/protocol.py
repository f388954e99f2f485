"""The requests of `/fit`, `/interim` and `/final`, each read as a protocol and one trial's data.

They state no first stage, so the one that was run stands for the one that was planned.
"""

from dataclasses import dataclass, replace

from service.requests.candidates import fittable, read_curves
from service.requests.data import read_allocation
from service.requests.estimates import check_counted, check_over_placebo
from service.requests.guesses import with_guess
from service.requests.intervals import read_methods
from service.requests.plan import (
    check_allocatable,
    check_futility,
    check_pending,
    check_repeatable,
    designable,
    read_space,
)
from service.requests.rules import read_beliefs, read_kind, read_plan
from service.requests.span import Span, read_span
from service.requests.stages import Data, read_data
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.schemas.analyses import FinalRequest, FitRequest, InterimRequest
from service.schemas.inputs import FinalPlan
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import Arms
from service.stats.intervals.method import Adaptation
from service.stats.protocol import Protocol, can_replay_interim


@dataclass(frozen=True, kw_only=True)
class Trial:
    protocol: Protocol
    data: Data
    candidates: CurveSet  # every curve of the request, with its guess
    span: Span
    pending: Arms | None = None
    adaptation: Adaptation | None = None  # at the end, where the mixture can replay the interim


def read_fit(request: FitRequest) -> Trial:
    data = read_data(request, {"/data": request.data})
    arms = data.stages.pooled
    span = read_span("/data", None, arms, request.targets)
    candidates = read_curves(request, span)
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=fittable(candidates, arms.dose, "/data", "the data set"),
        first_stage=arms.design,
        targets=read_targets(request.targets, span.top, candidates),
        test=read_test(request, candidates, read_span("/data", None, arms), data.endpoint),
        level=request.level,
    )
    check_over_placebo(candidates, protocol.targets, arms)
    protocol = replace(protocol, methods=read_methods(request, protocol, arms))
    return Trial(protocol=protocol, data=data, candidates=candidates, span=span)


def read_interim(request: InterimRequest) -> Trial:
    plan = request.plan
    data = read_data(request, {"/stage1": request.stage1})
    pilot = data.stages.first
    check_counted(pilot, "/stage1")
    check_futility(plan, request)
    pending = read_allocation(request.pending or [], "/pending")
    planned_span = read_span("/plan", plan, pilot)
    check_pending(pending, plan.n)
    span = read_span("/plan", plan, pilot, request.targets)
    if pending:
        span = span._replace(top=max(span.top, float(pending.dose.max())))
    candidates = with_guess(read_curves(request, span, planned_span), plan.guess, "/plan/guess")
    curves = fittable(candidates, pilot.dose, "/stage1", "stage 1")
    kind = read_kind(plan.rule, candidates, "/plan/rule")
    space = read_space(plan, candidates, n=plan.n, top=span.top, treated=pilot if plan.include_stage1 else None)
    designed = designable(curves, space)
    check_allocatable(designed, space, "/plan/n")
    if kind.repeats_pilot:
        check_repeatable(pilot, plan.n, "/plan/n")
    targets = read_targets(request.targets, span.top, candidates)
    check_over_placebo(candidates, targets, pilot)
    beliefs = read_beliefs(plan, designed, pilot.design)
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=curves,
        first_stage=pilot.design,
        plan=read_plan(plan, kind, pilot_curves=curves, beliefs=beliefs, space=space, endpoint=data.endpoint),
        test=read_test(request, candidates, planned_span, data.endpoint),
        stage1_weight=read_stage1_weight(request.test, n1=pilot.patients, planned_n2=plan.n),
        targets=targets,
        level=request.level,
    )
    if targets or curves.averaged:  # an averaged curve's plot has a bootstrap band, targets or none
        protocol = replace(protocol, methods=read_methods(request, protocol, pilot))
    return Trial(protocol=protocol, data=data, candidates=candidates, span=span, pending=pending)


def read_final(request: FinalRequest) -> Trial:
    data = read_data(request, request.stages)
    pilot = data.stages.first
    pooled = data.stages.pooled
    pending = data.given[1].design if request.pending_data else None
    span = read_span("/stage1", request.plan, pooled, request.targets)
    planned_span = read_span("/stage1", request.plan, pilot) if request.plan or pilot.dose.any() else span
    if request.plan:  # the rule may have put a dose below a bound, and that must not move the bound
        span = span._replace(lowest_active=planned_span.lowest_active)
    candidates = read_curves(request, span, planned_span)
    # With no `stage2` the interim allocated nobody, so there is nothing to replay.
    replays = request.stage2 is not None and can_replay_interim(data.endpoint, candidates)
    if replays:
        fittable(candidates, pilot.dose, "/stage1", "stage 1")
    curves = candidates if replays else fittable(candidates, pooled.dose, list(request.stages)[-1], "the trial")

    plan = request.plan or FinalPlan(dose_range=(float(pooled.dose.min()), span.top))
    n2 = plan.n or pooled.patients - pilot.patients
    space = read_space(plan, candidates, n=n2, top=span.top, treated=pilot if plan.include_stage1 else None)
    candidates = with_guess(candidates, plan.guess, "/plan/guess")
    kind = read_kind(plan.rule, candidates, "/plan/rule")
    targets = read_targets(request.targets, span.top, candidates)
    test = read_test(request, candidates, planned_span, data.endpoint)
    check_over_placebo(candidates, targets, pooled)
    beliefs = read_beliefs(plan, candidates, pilot.design)
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=curves,
        first_stage=pilot.design,
        plan=read_plan(plan, kind, pilot_curves=curves, beliefs=beliefs, space=space, endpoint=data.endpoint),
        test=test,
        stage1_weight=read_stage1_weight(request.test, n1=pilot.patients if pilot.counted else None, planned_n2=plan.n),
        stage_effect=bool(request.stage_effect),
        targets=targets,
        level=request.level,
    )
    adaptation = protocol.adaptation(pending) if replays else None
    if adaptation:  # only then is the rule applied again
        designable(candidates, adaptation.rule.space)
    methods = read_methods(request, protocol, pooled, adaptation=adaptation, mixture_draws=request.draws)
    return Trial(
        protocol=replace(protocol, methods=methods),
        data=data,
        candidates=candidates,
        span=span,
        pending=pending,
        adaptation=adaptation,
    )
