"""Which doses, given a guess?"""

import numpy as np

from service.analyses import placing, present
from service.analyses.read_data import largest_dose
from service.analyses.read_model import read_curve, require
from service.analyses.read_plan import check_enough, read_guess, read_space, top_dose
from service.schemas.analyses import DesignRequest, DesignResponse
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Atoms
from service.stats.rules import Rule


@np.errstate(all="ignore")
def design(request: DesignRequest) -> DesignResponse:
    plan = request.plan
    curve = read_curve(request.model, largest_dose("/plan", top_dose(plan)))
    space = read_space(plan, curve, plan.n)
    check_enough(curve, plan.n, "/plan/n")
    read_guess(request.model, curve, plan.guess, "/plan/guess")
    guess = read_guess(request.model, curve, plan.guess | request.guess, "/guess")
    require(curve, guess, curve.nonlinear, "/guess", "the best doses depend on it")
    theta = np.nan_to_num(guess, nan=1.0)
    return DesignResponse(
        design=placing.Placement(
            Rule("local", curve, space), locally_optimal(curve, space, theta), Atoms.at(theta)
        ).describe(),
        warnings=placing.about_guess(curve, guess),
        provenance=present.provenance(request),
    )
