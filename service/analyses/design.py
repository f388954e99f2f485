"""Which doses, given a guess?"""

import numpy as np

from service.analyses import present
from service.analyses.placement import Placement
from service.analyses.read_aims import about_guess, read_guess, read_prior
from service.analyses.read_data import read_allocation
from service.analyses.read_model import read_curve, require
from service.analyses.read_plan import check_placeable, read_space, read_span
from service.analyses.workings import Workings
from service.errors import InvalidInputError
from service.schemas.analyses import DesignRequest, DesignResponse
from service.schemas.outputs import Caution
from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.optimal import best_on_average
from service.stats.design.space import Atoms, Space
from service.stats.posterior import condensed, prior_belief
from service.stats.rules import Rule

_PRIOR_UNUSED = Caution(
    code="prior_unused",
    message="The plan has a prior, but only the `posterior` rule uses one, so this design is optimal at the guess "
    "alone. Set `plan.rule` to `posterior` for a design that is robust to a poor guess.",
)


def design(request: DesignRequest) -> DesignResponse:
    return work_out_design(request).response


@np.errstate(all="ignore")
def work_out_design(request: DesignRequest) -> Workings[DesignResponse]:
    plan, treated = request.plan, read_allocation(request.allocated, "/allocated")
    low, top = read_span("/plan", plan, treated)
    curve = read_curve(request.model, low, top)
    space = read_space(plan, curve, plan.n, top, treated)
    check_placeable(curve, space, "/plan/n")
    read_guess(request.model, curve, plan.guess, "/plan/guess")
    guess = read_guess(request.model, curve, plan.guess | request.guess, "/guess")
    rule, atoms = _aim(request, curve, space, guess)

    placement = Placement(rule, best_on_average(curve, space, atoms, saturated=False), atoms)
    response = DesignResponse(
        design=placement.describe(),
        compared_efficiency=_compare(request, placement),
        warnings=[
            *about_guess(curve, guess),
            *placement.cautions("this design"),
            *([_PRIOR_UNUSED] if plan.prior and not rule.prior else []),
        ],
        provenance=present.provenance(request),
    )
    return Workings(response, placement=placement)


def _aim(request: DesignRequest, curve: Curve, space: Space, guess: Floats) -> tuple[Rule, Atoms]:
    """Before any data, every rule but `posterior` is the locally optimal design."""
    prior = read_prior(request.plan, curve, guess, None) if request.plan.rule == "posterior" else None
    theta = guess.copy()
    if prior:
        theta[curve.searched] = prior.median
    require(curve, theta, needed_for_design(curve, space), "/guess", "the best doses depend on it")
    theta = curve.completed(theta)
    if prior is None:
        return Rule("local", curve, space), Atoms.at(theta)
    belief = condensed(curve, prior_belief(curve, prior))
    atoms = Atoms(curve.theta(curve.phi(belief.position), theta[curve.linear, None]), belief.weight)
    return Rule("posterior", curve, space, prior=prior), atoms


def _compare(request: DesignRequest, placement: Placement) -> float | None:
    own = read_allocation(request.compare, "/compare")
    if own is None:
        return None
    if not np.isfinite(placement.objective.gradients(own.dose)).all():
        raise InvalidInputError("/compare", "The curve is not defined at all of these doses. Keep to the plan's range.")
    return present.number(placement.efficiency_of(own.dose, own.n / own.patients))
