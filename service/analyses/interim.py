"""What does the pilot say, and where do the remaining patients go?"""

import numpy as np

from service.analyses import cautions, present, stage2
from service.analyses.inference import infer
from service.analyses.read_aims import about_guess, read_guess
from service.analyses.read_data import check_fittable, read_stage
from service.analyses.read_model import read_curve
from service.analyses.read_plan import check_placeable, check_repeatable, read_space, read_span
from service.analyses.workings import Workings
from service.schemas.analyses import InterimRequest, InterimResponse
from service.stats.estimate import estimate


def interim(request: InterimRequest) -> InterimResponse:
    return work_out_interim(request).response


@np.errstate(all="ignore")
def work_out_interim(request: InterimRequest) -> Workings[InterimResponse]:
    plan, pilot = request.plan, read_stage(request.stage1, "/stage1")
    low, top = read_span("/plan", plan, pilot, targeted=bool(request.targets))
    curve = read_curve(request.model, low, top)
    check_fittable(curve, pilot.dose, "/stage1", "stage 1")
    space = read_space(plan, curve, plan.n, top, pilot if plan.include_stage1 else None)
    check_placeable(curve, space, "/plan/n")
    if plan.rule == "fixed":
        check_repeatable(pilot, plan.n, "/plan/n")
    guess = read_guess(request.model, curve, plan.guess, "/plan/guess")

    fitted = estimate(curve, pilot, request.sigma)
    chosen = stage2.place_stage2(plan.rule, plan, space, fitted, guess)
    stage2.check_shares_kept(chosen)
    doubtful = fitted.status != "interior" and plan.rule != "posterior"
    alternative = stage2.place_stage2("posterior", plan, space, fitted, guess) if doubtful else None
    inference = infer(fitted, request, top) if request.targets else None
    response = InterimResponse(
        fit=present.fit(fitted),
        design=chosen.describe(),
        alternative=alternative.describe() if alternative else None,
        targets=inference.targets() if inference else [],
        warnings=[
            *cautions.about_fit(fitted, stage2.cost_of_trust(chosen, fitted, guess)),
            *about_guess(curve, guess),
            *stage2.about_rule(chosen.rule, fitted, plan),
            *chosen.cautions("stage 2"),
            *(
                caution
                for caution in (alternative.cautions("the alternative") if alternative else ())
                if caution.code == "design_inefficient"
            ),
            *(inference.cautions() if inference else []),
        ],
        provenance=present.provenance(request),
    )
    return Workings(response, {"Stage 1": pilot}, fitted, inference, chosen, alternative)
