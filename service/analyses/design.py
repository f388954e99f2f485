"""Which doses, given a guess?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.requests.data import read_allocation
from service.requests.guesses import read_guess, read_prior
from service.requests.model import read_curve, require
from service.requests.plan import check_placeable, read_space
from service.requests.rules import check_rounding
from service.requests.span import read_span
from service.responses import parts
from service.schemas.analyses import DesignRequest, DesignResponse
from service.stats.arrays import Floats
from service.stats.curves.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.optimal import best_on_average
from service.stats.design.space import Atoms, Space
from service.stats.fitting.posterior import condensed, prior_distribution
from service.stats.rules import DEFAULT, RULES
from service.stats.rules.placement import Placement
from service.stats.rules.rule import Rule
from service.warnings.design import about_design, about_guess, about_unused_prior


@np.errstate(all="ignore")
def design(request: DesignRequest) -> Analysis[DesignResponse]:
    plan, treated = request.plan, read_allocation(request.allocated, "/allocated")
    span = read_span("/plan", plan, treated)
    curve = read_curve(request.model, span)
    space = read_space(plan, curve, plan.n, span.top, treated)
    check_placeable(curve, space, "/plan/n")
    read_guess(curve, plan.guess, "/plan/guess")
    guess = read_guess(curve, plan.guess | request.guess, "/guess")
    rule, atoms = _before_data(request, curve, space, guess)

    placement = Placement(rule, best_on_average(curve, space, atoms, saturated=False), atoms)
    check_rounding(placement)
    response = DesignResponse(
        design=parts.design(placement),
        compared_efficiency=_compare(request, placement),
        warnings=[
            *about_guess(curve, guess),
            *about_design(placement, "this design"),
            *about_unused_prior(rule, plan),
        ],
        provenance=parts.provenance(request),
    )
    return Analysis(response, placement=placement)


def _before_data(request: DesignRequest, curve: Curve, space: Space, guess: Floats) -> tuple[Rule, Atoms]:
    """Before any data, every rule with no prior is the locally optimal design."""
    kind = RULES[request.plan.rule]
    prior = read_prior(request.plan, curve, guess, None) if kind.uses_prior else None
    theta = guess.copy()
    if prior:
        theta[curve.searched] = prior.median
    require(curve, theta, needed_for_design(curve, space), "/guess", "the best doses depend on it")
    theta = curve.completed(theta)
    if prior is None:
        return DEFAULT(curve, space), Atoms.at(theta)
    spread = condensed(curve, prior_distribution(curve, prior))
    atoms = Atoms(curve.theta(curve.phi(spread.position), theta[curve.linear, None]), spread.weight)
    return kind(curve, space, prior=prior), atoms


def _compare(request: DesignRequest, placement: Placement) -> float | None:
    own = read_allocation(request.compare, "/compare")
    if own is None:
        return None
    if not np.isfinite(placement.objective.gradients(own.dose)).all():
        raise InvalidInputError("/compare", "The curve is not defined at all of these doses. Keep to the plan's range.")
    return parts.number(placement.efficiency_of(own.dose, own.n / own.patients))
