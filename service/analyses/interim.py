"""What does the pilot say, and where do the remaining patients go?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.requests.data import check_fittable, read_stage
from service.requests.guesses import read_guess
from service.requests.model import read_curve
from service.requests.plan import check_placeable, check_repeatable, read_space
from service.requests.rules import check_rounding, check_shares_kept, read_rule
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.responses import parts
from service.responses.intervals import target_results
from service.schemas.analyses import InterimRequest, InterimResponse
from service.stats.endpoints.normal import Normal
from service.stats.fitting.estimate import estimate
from service.stats.intervals.inference import infer
from service.stats.rules import ALTERNATIVE, RULES
from service.stats.rules.placement import place_stage2
from service.warnings.design import about_design, about_guess, about_inefficiency, about_rule, cost_of_trust
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals


@np.errstate(all="ignore")
def interim(request: InterimRequest) -> Analysis[InterimResponse]:
    plan, pilot, kind = request.plan, read_stage(request.stage1, "/stage1"), RULES[request.plan.rule]
    span = read_span("/plan", plan, pilot, request.targets)
    curve = read_curve(request.model, span)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    space = read_space(plan, curve, plan.n, span.top, pilot if plan.include_stage1 else None)
    check_placeable(curve, space, "/plan/n")
    if kind.repeats_pilot:
        check_repeatable(pilot, plan.n, "/plan/n")
    guess = read_guess(curve, plan.guess, "/plan/guess")

    fitted = estimate(curve, pilot, Normal(request.sigma))
    chosen, alternative = place_stage2(read_rule(kind, plan, space, fitted, guess), fitted, guess), None
    check_shares_kept(chosen)
    inference = infer(fitted, read_targets(request.targets, span.top), request.level) if request.targets else None
    check_rounding(chosen)
    if fitted.status != "interior" and not kind.uses_prior:
        alternative = place_stage2(read_rule(ALTERNATIVE, plan, space, fitted, guess), fitted, guess)
        check_rounding(alternative)
    response = InterimResponse(
        fit=parts.fit(fitted),
        design=parts.design(chosen),
        alternative=parts.design(alternative) if alternative else None,
        targets=target_results(inference) if inference else [],
        warnings=[
            *about_fit(fitted, cost_of_trust(chosen, fitted, guess)),
            *about_guess(curve, guess),
            *about_rule(chosen.rule, pilot, plan),
            *about_design(chosen, "stage 2"),
            *(about_inefficiency(alternative, "the alternative") if alternative else ()),
            *(about_intervals(inference) if inference else ()),
        ],
        provenance=parts.provenance(request),
    )
    return Analysis(response, {"Stage 1": pilot}, fitted, inference, chosen, alternative)
