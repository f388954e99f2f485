"""What are the estimates and their intervals, given that stage 2 was placed on the pilot?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.requests.data import check_distinct_doses, check_fittable, check_patients, read_stage
from service.requests.draws import read_draws
from service.requests.guesses import read_guess
from service.requests.model import read_curve
from service.requests.plan import read_space
from service.requests.rules import read_rule
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.responses import parts
from service.responses.intervals import mixture_summary, parameter_intervals, target_results
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.inputs import FinalPlan
from service.stats.endpoints.arms import pool
from service.stats.endpoints.normal import Normal
from service.stats.fitting.estimate import estimate
from service.stats.fitting.grid import BATCH, make_grid
from service.stats.intervals.inference import infer
from service.stats.intervals.method import Adaptation
from service.stats.intervals.mixture import draw_seconds
from service.stats.rules import RULES
from service.stats.rules.placement import place_stage2
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.mixture import about_mixture, about_plan


@np.errstate(all="ignore")
def final(request: FinalRequest) -> Analysis[FinalResponse]:
    pilot, stage2 = read_stage(request.stage1, "/stage1"), read_stage(request.stage2, "/stage2")
    check_patients(pilot.patients + stage2.patients, "/stage2")
    arms, endpoint = pool(pilot, stage2), Normal(request.sigma)
    check_distinct_doses(arms, "/stage2")
    span = read_span("/stage1", request.plan, arms, request.targets)
    if request.plan:  # the rule may have put a dose below a bound, and that must not move the bound
        span = span._replace(lowest_active=read_span("/stage1", request.plan, pilot).lowest_active)
    curve = read_curve(request.model, span)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    plan = request.plan or FinalPlan(dose_range=(float(arms.dose.min()), span.top))
    space = read_space(plan, curve, plan.n or stage2.patients, span.top, pilot if plan.include_stage1 else None)
    guess = read_guess(curve, plan.guess, "/plan/guess")

    interim = estimate(curve, pilot, endpoint)
    rule = read_rule(RULES[plan.rule], plan, space, interim, guess)
    adaptation = Adaptation(rule, pilot, make_grid(curve, pilot.dose, BATCH))
    draws = read_draws(request.draws, draw_seconds(adaptation))
    fitted = estimate(curve, arms, endpoint)
    inference = infer(fitted, read_targets(request.targets, span.top), request.level, adaptation, draws, request.seed)
    response = FinalResponse(
        fit=parts.fit(fitted),
        intervals=parameter_intervals(inference),
        targets=target_results(inference),
        mixture=mixture_summary(inference, rule),
        warnings=[
            *about_fit(fitted),
            *about_intervals(inference),
            *about_mixture(inference),
            *about_plan(place_stage2(rule, interim, guess), pilot, stage2, assumed=request.plan is None),
        ],
        provenance=parts.provenance(request, request.seed),
    )
    return Analysis(response, {"Stage 1": pilot, "Stage 2": stage2}, fitted, inference)
