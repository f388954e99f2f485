"""What does the pilot say, and where do the remaining patients go?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import seed_used
from service.requests.candidates import fittable, read_curves
from service.requests.data import read_allocation
from service.requests.estimates import check_counted, check_over_placebo
from service.requests.guesses import with_guess
from service.requests.intervals import read_methods
from service.requests.plan import (
    check_futility,
    check_pending,
    check_placeable,
    check_repeatable,
    designable,
    read_space,
)
from service.requests.rules import check_rounding, check_shares_kept, read_kind, read_rule
from service.requests.span import read_span
from service.requests.stages import read_data
from service.requests.targets import read_targets
from service.requests.testing import read_stage1_weight, read_test
from service.responses import parts
from service.responses.intervals import candidate_fits, target_results
from service.responses.testing import contrast_result
from service.schemas import testing as schemas
from service.schemas.analyses import InterimRequest, InterimResponse
from service.schemas.outputs import ResultWarning
from service.schemas.testing import ContrastResult
from service.stats.compiled.expression import ONE
from service.stats.design.space import scale_of
from service.stats.endpoints.arms import pool
from service.stats.fitting.averaging import CurveFits, Fitter, fit_thoroughly
from service.stats.intervals.inference import infer
from service.stats.rules import ALTERNATIVE
from service.stats.rules.placement import Placement, place_stage2
from service.stats.testing.contrasts import ContrastTest
from service.stats.testing.outlook import Outlook
from service.warnings.design import (
    about_design,
    about_guess,
    about_inefficiency,
    about_rule,
    about_shares,
    cost_of_trust,
)
from service.warnings.endpoint import about_pilot_size, about_stage2, about_stages
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.shape import about_left_out, about_shape, about_unchecked
from service.warnings.stages import about_doses
from service.warnings.testing import about_future_stage, about_outlook, about_stage


@np.errstate(all="ignore")
def interim(request: InterimRequest) -> Analysis[InterimResponse]:
    plan, (endpoint, pilot, *_) = request.plan, read_data(request, {"/stage1": request.stage1})
    check_counted(pilot, "/stage1")
    check_futility(plan, request)
    pending, planned = read_allocation(request.pending or [], "/pending"), read_span("/plan", plan, pilot)
    check_pending(pending, plan.n)
    span = read_span("/plan", plan, pilot, request.targets)
    span = span._replace(top=max(span.top, float(pending.dose.max()))) if pending else span
    listed = with_guess(read_curves(request, span, planned), plan.guess, "/plan/guess")
    curves, kind = fittable(listed, pilot.dose, "/stage1", "stage 1"), read_kind(plan.rule, listed, "/plan/rule")
    # A logit curve implies its variances, and differences from placebo do not show each arm's own.
    scale = ONE if endpoint.has_sigma or listed.logit or pilot.over_placebo else scale_of(pilot)
    space = read_space(plan, listed, plan.n, span.top, pilot if plan.include_stage1 else None, scale)
    designed = designable(curves, space)
    check_placeable(designed, space, "/plan/n")
    if kind.repeats_pilot:
        check_repeatable(pilot, plan.n, "/plan/n")
    space = space.after(pending)
    targets = read_targets(request.targets, span.top, listed)
    check_over_placebo(listed, targets, pilot)
    test = read_test(request, listed, planned, endpoint)

    every = fit_thoroughly(curves, pilot, endpoint)
    chosen, alternative = place_stage2(read_rule(kind, plan, designed, space, endpoint, pilot), every), None
    check_shares_kept(chosen)
    check_rounding(chosen)
    if every.estimate.status != "interior" and not kind.uses_prior:
        alternative = place_stage2(read_rule(ALTERNATIVE, plan, designed, space, endpoint, pilot), every)
        check_rounding(alternative)
    # An averaged curve's plot has a bootstrap band, targets or none.
    methods = read_methods(request, every) if targets or curves.averaged else []
    inference = infer(every, targets, request.level, methods, request.seed or 0)
    result, outlook, warnings = _test(request, test, every, chosen)
    warnings += [
        *about_stages(request, [request.stage1]),
        *about_doses(pilot, space.high, "the plan"),
        *about_pilot_size(request.stage1, pilot),
        *about_left_out(listed, curves, "the pilot is analysed and stage 2 is placed"),
        *about_left_out(curves, designed, "stage 2 is placed"),
        *about_fit(every, cost_of_trust(chosen, every)),
        *about_guess(listed, plan.guess),
        *about_rule(chosen.rule, listed, pilot, plan),
        *about_design(chosen, "stage 2"),
        *about_shares(chosen, plan),
        *about_stage2(endpoint, pilot, pool(pending, chosen.unobserved) if pending else chosen.unobserved),
        *about_unchecked(chosen, pilot, "stage 2"),
        *(about_inefficiency(alternative, "the alternative") if alternative else ()),
        *(about_intervals(inference, tested=bool(test)) if targets else ()),
        *about_shape(inference, span),
    ]
    response = InterimResponse(
        fit=parts.fit(every.estimate),
        design=parts.design(chosen, listed),
        alternative=parts.design(alternative, listed) if alternative else None,
        targets=target_results(inference),
        candidates=candidate_fits(inference),
        test=result,
        outlook=outlook,
        warnings=warnings,
        provenance=parts.provenance(request, seed_used(request.seed, methods)),
    )
    return Analysis(response, listed, endpoint, test, {"Stage 1": pilot}, inference, chosen, alternative)


def _test(
    request: InterimRequest, test: ContrastTest | None, every: CurveFits, stage2: Placement
) -> tuple[ContrastResult | None, schemas.Outlook | None, list[ResultWarning]]:
    if not (test and request.test):
        return None, None, []
    pilot, plan, blocks = every.arms, request.plan, filter(None, (stage2.rule.space.pending, stage2.unobserved))
    first, second = (
        test.apply(pilot),
        test.apply(*(every.endpoint.planned(pilot, each.dose, each.n) for each in blocks)),
    )
    weight = read_stage1_weight(request.test, pilot.patients, plan.n)
    ahead = Outlook(test, every, Fitter.near(pilot.dose, every.curves, every.endpoint), first, second, weight)
    power = ahead.predictive_power
    stop = plan.futility is not None and bool(ahead.testable[0]) and power < plan.futility.predictive_power
    outlook = schemas.Outlook(predictive_power=power, conditional_power=ahead.conditional_power, stop=stop)
    warnings = [*about_outlook(outlook, plan), *about_stage(first, "stage 1"), *about_future_stage(second, "stage 2")]
    return contrast_result(test, first, weight), outlook, warnings
