"""The requests of `/fit`, `/interim` and `/final`, each read as a protocol and one trial's data.

They state no first stage, so the one that was run stands for the one that was planned.
"""

from dataclasses import dataclass, field, replace

from service.requests.bayes import check_bayes_data, check_bayes_doses, foresee_posterior, read_bayes
from service.requests.candidates import fittable, or_usual_curve, read_curves
from service.requests.data import read_allocation
from service.requests.decision import check_phase3, named_doses, read_claims, read_decision, read_dropped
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
from service.requests.rules import (
    check_open_doses,
    check_resizable,
    check_settings_used,
    read_beliefs,
    read_kind,
    read_plan,
    read_rule,
)
from service.requests.span import Span, read_span
from service.requests.stages import Data, read_data
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.schemas.analyses import DataRequest, FinalRequest, FitRequest, InterimRequest
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats
from service.stats.curves.candidates import CurveSet, NoCurves
from service.stats.endpoints.arms import Arms
from service.stats.intervals.method import Adaptation
from service.stats.plan import NONE_DROPPED
from service.stats.protocol import Protocol, can_replay_interim


@dataclass(frozen=True, kw_only=True)
class Trial:
    protocol: Protocol
    data: Data
    candidates: CurveSet  # every curve of the request, with its guess
    span: Span
    doses: Floats  # of the data and the plan
    pending: Arms | None = None
    dropped: Floats = field(default_factory=lambda: NONE_DROPPED)
    adaptation: Adaptation | None = None  # at the end, where the mixture can replay the interim


def read_fit(request: FitRequest) -> Trial:
    data = read_data(request, {"/data": request.data})
    arms = data.stages.pooled
    span = read_span("/data", None, arms, request.targets)
    candidates = read_curves(request, span)
    doses = named_doses(None, [arms])
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=fittable(candidates, arms.dose, "/data", "the data set"),
        first_stage=arms.design,
        targets=read_targets(request.targets, span.top, candidates),
        test=read_test(request, candidates, read_span("/data", None, arms), data.endpoint),
        claims=read_claims(request, doses),
        level=request.level,
    )
    check_over_placebo(candidates, protocol.targets, arms)
    protocol = replace(protocol, methods=read_methods(request, protocol, arms))
    protocol = _with_decision(protocol, request, data, "/data", doses=doses, usual_doses=doses)
    return Trial(protocol=protocol, data=data, candidates=candidates, span=span, doses=doses)


def read_interim(request: InterimRequest) -> Trial:
    plan = request.plan
    data = read_data(request, {"/stage1": request.stage1})
    pilot = data.stages.first
    check_counted(pilot, "/stage1")
    check_futility(plan, request)
    pending = read_allocation(request.pending or [], "/pending")
    planned_span = read_span("/plan", plan, pilot)
    check_pending(pending, plan)
    span = read_span("/plan", plan, pilot, request.targets)
    if pending:
        span = span._replace(top=max(span.top, float(pending.dose.max())))
    stated = read_curves(request, span, planned_span)
    kind = read_kind(plan.rule, request, plan)
    check_settings_used(plan, [kind])
    candidates = with_guess(or_usual_curve(stated, [kind], span), plan.guess, "/plan/guess")
    pilot_curves = fittable(candidates, pilot.dose, "/stage1", "stage 1")
    space = read_space(plan, candidates, n=plan.n, top=span.top, treated=pilot if plan.include_stage1 else None)
    designed = designable(NoCurves(endpoint_link=candidates.link) if kind.needs_decision else pilot_curves, space)
    check_allocatable(designed, space, "/plan/n")
    if kind.repeats_pilot:
        check_repeatable(pilot, plan.n, "/plan/n")
    targets = read_targets(request.targets, span.top, candidates)
    check_over_placebo(candidates, targets, pilot)
    beliefs = read_beliefs(plan, designed, pilot.design)
    rule = read_rule(plan, kind, beliefs=beliefs, space=space, endpoint=data.endpoint)
    at_interim = read_plan(request, plan, rule, pilot_curves=pilot_curves)
    check_resizable(at_interim)
    doses = named_doses(plan, [pilot, pending])
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=pilot_curves if stated else stated,
        first_stage=pilot.design,
        plan=at_interim,
        test=read_test(request, candidates, planned_span, data.endpoint),
        claims=read_claims(request, doses),
        stage1_weight=read_stage1_weight(request.test, n1=pilot.patients, planned_n2=plan.n),
        targets=targets,
        level=request.level,
    )
    if targets or pilot_curves.averaged:  # an averaged curve's plot has a bootstrap band, targets or none
        protocol = replace(protocol, methods=read_methods(request, protocol, pilot))
    protocol = _with_decision(protocol, request, data, "/stage1", doses=doses, usual_doses=named_doses(plan, [pilot]))
    dropped = read_dropped(request.dropped, doses, protocol.decision)
    check_open_doses(rule, protocol.decision, dropped)
    return Trial(
        protocol=protocol, data=data, candidates=candidates, span=span, doses=doses, pending=pending, dropped=dropped
    )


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
    kind = read_kind(plan.rule, request, plan)
    for_rule = or_usual_curve(candidates, [kind], span)
    space = read_space(plan, for_rule, n=n2, top=span.top, treated=pilot if plan.include_stage1 else None)
    for_rule = with_guess(for_rule, plan.guess, "/plan/guess")
    candidates = for_rule if candidates else candidates
    targets = read_targets(request.targets, span.top, candidates)
    test = read_test(request, candidates, planned_span, data.endpoint)
    check_over_placebo(candidates, targets, pooled)
    beliefs = read_beliefs(plan, for_rule, pilot.design)
    rule = read_rule(plan, kind, beliefs=beliefs, space=space, endpoint=data.endpoint)
    protocol = Protocol(
        endpoint=data.endpoint,
        curves=curves,
        first_stage=pilot.design,
        plan=read_plan(request, plan, rule, pilot_curves=curves),
        test=test,
        claims=read_claims(request, named_doses(None, [pooled])),
        stage1_weight=read_stage1_weight(request.test, n1=pilot.patients if pilot.counted else None, planned_n2=plan.n),
        stage_effect=request.fits_stage_effect,
        targets=targets,
        level=request.level,
    )
    doses = named_doses(request.plan, [pooled])
    usual_doses = named_doses(request.plan, [pilot]) if request.plan else doses
    protocol = _with_decision(protocol, request, data, "/stage1", doses=doses, usual_doses=usual_doses)
    dropped = read_dropped(request.dropped, doses, protocol.decision)
    adaptation = protocol.adaptation(pending, dropped) if replays else None
    if adaptation:  # only then is the rule applied again
        designable(candidates, adaptation.rule.space)
    methods = read_methods(request, protocol, pooled, adaptation=adaptation, mixture_draws=request.draws)
    return Trial(
        protocol=replace(protocol, methods=methods),
        data=data,
        candidates=candidates,
        span=span,
        doses=doses,
        pending=pending,
        dropped=dropped,
        adaptation=adaptation,
    )


def _with_decision(
    protocol: Protocol, request: DataRequest, data: Data, pointer: str, *, doses: Floats, usual_doses: Floats
) -> Protocol:
    """With the Bayesian curve and the decision, where they were asked for. `pointer` is to the first stage."""
    top = float(doses[-1])
    bayes = read_bayes(request, data.endpoint, top)
    if bayes is None:
        return protocol
    check_bayes_doses(doses, pointer)
    check_bayes_data(bayes, data.stages.source.independent(stage_effect=bayes.stage_effect), pointer)
    decision = read_decision(request, data.endpoint.link, usual_doses=usual_doses, top=top)
    check_phase3(decision, data.stages.pooled, data.endpoint)
    asked = max(doses.size, decision.doses.size if decision else 0)
    foresee_posterior(bayes, doses=asked, targets=len(protocol.targets))
    return replace(protocol, bayes=bayes, decision=decision)
