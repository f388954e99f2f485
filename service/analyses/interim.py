"""What does the pilot say, and where do the remaining patients go?"""

import numpy as np

from service.analyses import cautions, placing, present
from service.analyses.inference import infer
from service.analyses.read_data import check_fittable, largest_dose, read_stage
from service.analyses.read_model import read_curve
from service.analyses.read_plan import check_enough, check_repeatable, read_guess, read_space, top_dose
from service.schemas.analyses import InterimRequest, InterimResponse
from service.stats.estimate import estimate


@np.errstate(all="ignore")
def interim(request: InterimRequest) -> InterimResponse:
    plan, pilot = request.plan, read_stage(request.stage1, "/stage1")
    top = largest_dose("/plan", pilot.dose, top_dose(plan))
    curve = read_curve(request.model, top)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    space = read_space(plan, curve, plan.n)
    check_enough(curve, plan.n, "/plan/n")
    if plan.rule == "fixed":
        check_repeatable(pilot, plan.n)
    guess = read_guess(request.model, curve, plan.guess, "/plan/guess")

    fitted = estimate(curve, pilot, request.sigma)
    chosen = placing.place_stage2(plan.rule, plan, space, fitted, guess)
    doubtful = fitted.status != "interior" and plan.rule != "posterior"
    alternative = placing.place_stage2("posterior", plan, space, fitted, guess) if doubtful else None
    inference = infer(fitted, request, top) if request.targets else None
    return InterimResponse(
        fit=present.fit(fitted),
        design=chosen.describe(),
        alternative=alternative.describe() if alternative else None,
        targets=inference.targets() if inference else [],
        warnings=[
            *cautions.about_fit(fitted, placing.cost_of_trust(chosen, fitted, guess)),
            *placing.about_guess(curve, guess),
            *placing.about_rule(chosen, fitted),
            *(inference.cautions() if inference else []),
        ],
        provenance=present.provenance(request),
    )
