"""What are the estimates and their intervals, given that stage 2 was placed on the pilot?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, estimates
from service.requests.candidates import fittable, read_curves
from service.requests.data import check_distinct_doses, check_patients, read_stage
from service.requests.guesses import with_guess
from service.requests.intervals import read_methods
from service.requests.plan import designable, read_space
from service.requests.rules import read_kind, read_rule
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.responses import parts
from service.responses.intervals import mixture_summary
from service.responses.testing import combination_result
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.schemas.testing import CombinationResult
from service.stats.endpoints.arms import Arms, pool
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import Fitter, fit_thoroughly
from service.stats.intervals.inference import infer
from service.stats.intervals.method import Adaptation
from service.stats.rules.placement import place_stage2
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import ContrastTest
from service.warnings.mixture import about_mixture, about_plan
from service.warnings.testing import about_stage, about_verdict


@np.errstate(all="ignore")
def final(request: FinalRequest) -> Analysis[FinalResponse]:
    pilot, stage2 = read_stage(request.stage1, "/stage1"), read_stage(request.stage2, "/stage2")
    check_patients(pilot.patients + stage2.patients, "/stage2")
    arms, endpoint = pool(pilot, stage2), Normal(request.sigma)
    check_distinct_doses(arms, "/stage2")
    span = read_span("/stage1", request.plan, arms, request.targets)
    planned = read_span("/stage1", request.plan, pilot) if request.plan or pilot.dose.any() else span
    if request.plan:  # the rule may have put a dose below a bound, and that must not move the bound
        span = span._replace(lowest_active=planned.lowest_active)
    listed = read_curves(request, span, planned)
    if not listed.averaged:  # the mixture refits the pilot
        fittable(listed, pilot.dose, "/stage1", "stage 1")
    plan = request.plan or FinalPlan(dose_range=(float(arms.dose.min()), span.top))
    space = read_space(plan, listed, plan.n or stage2.patients, span.top, pilot if plan.include_stage1 else None)
    listed, kind = with_guess(listed, plan.guess, "/plan/guess"), read_kind(plan.rule, listed, "/plan/rule")
    targets, test = read_targets(request.targets, span.top), read_test(request, listed, planned, endpoint)
    result, warnings = _test(request, test, pilot, stage2, arms)

    adaptation = None
    if not listed.averaged:
        rule = read_rule(kind, plan, designable(listed, space), space, endpoint, pilot)
        adaptation = Adaptation(rule, pilot, Fitter.near(pilot.dose, listed, endpoint))
    curves = fittable(listed, arms.dose, "/stage2", "the trial") if listed.averaged else listed
    every = fit_thoroughly(curves, arms, endpoint)
    methods = read_methods(request, every, adaptation, request.draws)
    inference = infer(every, targets, request.level, methods, request.seed, adaptation)
    warnings += [*about_estimates(inference, listed, span, tested=bool(test)), *about_mixture(inference)]
    if adaptation:
        placed = place_stage2(adaptation.rule, fit_thoroughly(listed, pilot, endpoint))
        warnings += about_plan(placed, pilot, stage2, assumed=request.plan is None)
    response = FinalResponse(
        **estimates(inference, methods),
        mixture=mixture_summary(inference, adaptation.rule) if adaptation else None,
        test=result,
        warnings=warnings,
        provenance=parts.provenance(request, request.seed),
    )
    return Analysis(response, listed, test, {"Stage 1": pilot, "Stage 2": stage2}, inference)


def _test(
    request: FinalRequest, test: ContrastTest | None, pilot: Arms, stage2: Arms, both: Arms
) -> tuple[CombinationResult | None, list[ResultWarning]]:
    if not (test and request.test):
        return None, []
    weight = read_stage1_weight(request.test, pilot.patients, request.plan.n if request.plan else None)
    found = Combination(test.apply(pilot), test.apply(stage2), test.apply(both), weight)
    untestable = [*about_stage(found.first, "stage 1"), *about_stage(found.second, "stage 2")]
    return combination_result(test, found), untestable or [*about_verdict(found.p_value, test.alpha)]
