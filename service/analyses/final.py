"""What are the estimates and their intervals, given that stage 2 was placed on the pilot?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, estimates
from service.requests.candidates import fittable, read_curves
from service.requests.estimates import check_over_placebo
from service.requests.guesses import with_guess
from service.requests.intervals import read_methods
from service.requests.plan import designable, read_space
from service.requests.rules import read_kind, read_rule
from service.requests.span import read_span
from service.requests.stages import Data, read_data
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.responses import parts
from service.responses.intervals import mixture_summary
from service.responses.testing import combination_result
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.schemas.testing import CombinationResult
from service.stats.endpoints.arms import unobserved
from service.stats.fitting.averaging import Fitter, fit_thoroughly
from service.stats.intervals.inference import infer
from service.stats.intervals.method import Adaptation
from service.stats.rules.placement import place_stage2
from service.stats.testing.combination import Combination
from service.stats.testing.contrasts import ContrastTest
from service.warnings.endpoint import about_pilot_size, about_stages
from service.warnings.mixture import about_mixture, about_plan
from service.warnings.stages import about_doses, about_later
from service.warnings.testing import (
    about_blocks,
    about_shapes_assumed,
    about_shift,
    about_stage,
    about_untested,
    about_verdict,
)


@np.errstate(all="ignore")
def final(request: FinalRequest) -> Analysis[FinalResponse]:
    given = {"/stage1": request.stage1, "/pending_data": request.pending_data, "/stage2": request.stage2}
    stages = {pointer: stage for pointer, stage in given.items() if stage}
    data = read_data(request, stages)
    endpoint, pilot, arms, (_, *pending, stage2) = data.endpoint, data.first, data.pooled, data.designs
    span = read_span("/stage1", request.plan, arms, request.targets)
    planned = read_span("/stage1", request.plan, pilot) if request.plan or pilot.dose.any() else span
    if request.plan:  # the rule may have put a dose below a bound, and that must not move the bound
        span = span._replace(lowest_active=planned.lowest_active)
    listed = read_curves(request, span, planned)
    has_mixture = endpoint.has_sigma and not listed.averaged
    if has_mixture:  # it refits the pilot
        fittable(listed, pilot.dose, "/stage1", "stage 1")
    curves = listed if has_mixture else fittable(listed, arms.dose, "/stage2", "the trial")
    plan = request.plan or FinalPlan(dose_range=(float(arms.dose.min()), span.top))
    n2 = plan.n or arms.patients - pilot.patients
    space = read_space(plan, listed, n2, span.top, pilot if plan.include_stage1 else None)
    space = space.after(pending[0] if pending else None)
    listed, kind = with_guess(listed, plan.guess, "/plan/guess"), read_kind(plan.rule, listed, "/plan/rule")
    targets, test = read_targets(request.targets, span.top, listed), read_test(request, listed, planned, endpoint)
    check_over_placebo(listed, targets, arms)
    result, warnings = _test(request, test, data)

    adaptation = None
    if has_mixture and not (request.stage_effect and space.may_be_singular):
        rule = read_rule(kind, plan, designable(listed, space), space, endpoint, pilot)
        adaptation = Adaptation(rule, pilot, Fitter.near(pilot.dose, listed, endpoint))
    every = fit_thoroughly(curves, arms, endpoint)
    methods = read_methods(request, every, adaptation, request.draws)
    inference = infer(every, targets, request.level, methods, request.seed, adaptation)
    if data.later and not request.stage_effect:
        warnings += about_shift(endpoint, pilot, data.later[-1])
    warnings += about_doses(pilot, float(stage2.dose.max()), "stage 2") if request.plan is None else ()
    warnings += about_later(request.plan, pilot, data.designs[1:])
    warnings += about_stages(request, list(stages.values()))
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
    later = data.later or data.designs[1:]
    shown = dict(zip(["Stage 1", *["Pending"] * (len(later) - 1), "Stage 2"], [pilot, *later], strict=True))
    return Analysis(response, listed, endpoint, test, shown, inference)


def _test(
    request: FinalRequest, test: ContrastTest | None, data: Data
) -> tuple[CombinationResult | None, list[ResultWarning]]:
    if not (test and request.test):
        return None, []
    pilot, plan = data.first, request.plan
    weight = read_stage1_weight(request.test, pilot.patients if pilot.counted else None, plan.n if plan else None)
    later = data.later or [unobserved(data.designs[-1].dose[0], np.ones(1))]  # one dose, which gives p = 1
    found = Combination(test.apply(pilot), test.apply(*later), test.apply(data.pooled), weight)
    untestable = [*about_stage(found.first, "stage 1"), *about_stage(found.second, "stage 2", data.untested)]
    return combination_result(test, found), [
        *(untestable or about_verdict(found.p_value, test.alpha)),
        *about_blocks(found.first, "stage 1"),
        *about_blocks(found.second, "stage 2"),
        *about_untested(data.untested if data.later else ""),
        *about_shapes_assumed(request),
        *(() if request.test.stage1_weight else about_pilot_size(request.stage1, pilot)),
    ]
