"""What does the pilot say, and where do the remaining patients go?"""

import numpy as np

from service.analyses import cautions, placing, present
from service.analyses.read_data import check_fittable, largest_dose, read_stage
from service.analyses.read_model import read_curve
from service.analyses.read_plan import check_enough, check_repeatable, read_guess, read_space, top_dose
from service.schemas.analyses import InterimRequest, InterimResponse
from service.stats.estimate import estimate
from service.stats.rules import Rule


@np.errstate(all="ignore")
def interim(request: InterimRequest) -> InterimResponse:
    plan, pilot = request.plan, read_stage(request.stage1, "/stage1")
    curve = read_curve(request.model, largest_dose("/plan", pilot.dose, top_dose(plan)))
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    rule = Rule(plan.rule, curve, read_space(plan, curve, plan.n))
    check_enough(curve, plan.n, "/plan/n")
    if plan.rule == "fixed":
        check_repeatable(pilot, plan.n)
    guess = read_guess(request.model, curve, plan.guess, "/plan/guess")

    fitted = estimate(curve, pilot, request.sigma)
    theta = placing.working_estimate(fitted, guess)
    design = rule.design(pilot, theta)
    return InterimResponse(
        fit=present.fit(fitted),
        design=placing.describe(rule, design, theta),
        warnings=[
            *cautions.about_fit(fitted, placing.cost_of_trust(rule, fitted, design, guess)),
            *placing.about_guess(curve, guess),
            *placing.about_range(rule, design),
        ],
        provenance=present.provenance(request),
    )
