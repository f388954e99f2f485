"""Which doses, given a guess?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.requests.candidates import before_data, read_curves
from service.requests.data import read_allocation
from service.requests.guesses import require_guesses, with_guess
from service.requests.plan import check_placeable, designable, read_space
from service.requests.rules import check_rounding, read_kind, read_rule
from service.requests.span import read_span
from service.requests.stages import read_endpoint
from service.requests.testing import read_test
from service.responses import parts
from service.responses.precision import expected_errors
from service.responses.testing import planned_test
from service.schemas.analyses import DesignRequest, DesignResponse
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.space import Space
from service.stats.endpoints.arms import pool
from service.stats.endpoints.normal import Normal
from service.stats.rules import DEFAULT
from service.stats.rules.placement import Placement, place_before_data
from service.stats.rules.rule import Rule
from service.warnings.design import about_design, about_guess, about_unused_prior
from service.warnings.endpoint import about_rates
from service.warnings.shape import about_left_out, about_unchecked
from service.warnings.testing import about_future_stage


@np.errstate(all="ignore")
def design(request: DesignRequest) -> Analysis[DesignResponse]:
    plan, treated = request.plan, read_allocation(request.allocated, "/allocated")
    span = read_span("/plan", plan, treated)
    stated = read_curves(request, span)
    space = read_space(plan, stated, plan.n, span.top, treated)
    with_guess(stated, plan.guess, "/plan/guess")
    guess = plan.guess | request.guess
    listed = before_data(request, with_guess(stated, guess, "/guess"))
    curves = designable(listed, space)
    check_placeable(curves, space, "/plan/n")
    read_endpoint(request, request.sigma)
    endpoint = read_endpoint(request)  # the trial will estimate σ all the same
    test = read_test(request, listed, span, endpoint)

    placement = place_before_data(_rule(request, listed, curves, space), curves)
    check_rounding(placement)
    everyone = pool(treated, placement.unobserved) if treated else placement.unobserved
    found = test and test.apply(everyone)
    errors, standard = None, request.candidates == "standard"
    if request.sigma or curves.logit:
        errors = expected_errors(curves, everyone, request.sigma or 1, space.target, shapes_only=standard)
    response = DesignResponse(
        design=parts.design(placement, listed),
        compared_efficiency=_compare(request, placement),
        test=planned_test(test, found) if test and found else None,
        standard_errors=errors[0] if errors else None,
        target_standard_errors=errors[1] if errors else None,
        warnings=[
            *(about_future_stage(found, "this design") if found else ()),
            *about_left_out(listed, curves, "the design is made"),
            *about_rates(request),
            *about_guess(listed, guess),
            *about_design(placement, "this design"),
            *about_unchecked(placement, treated, "this design"),
            *about_unused_prior(placement.rule, plan),
        ],
        provenance=parts.provenance(request),
    )
    return Analysis(response, listed, endpoint, test, placement=placement)


def _rule(request: DesignRequest, listed: CurveSet, curves: CurveSet, space: Space) -> Rule:
    """Before any data, every rule with no prior is the locally optimal design."""
    if request.candidates == "standard" and request.plan.criterion.kind == "td":
        raise InvalidInputError(
            "/candidates",
            "The standard set has shapes alone, and the dose with a given effect depends on each curve's size too. "
            "List the candidates, with that in each `guess`, or choose another criterion.",
        )
    kind = read_kind(request.plan.rule, listed, "/plan/rule")
    rule = read_rule(kind if kind.uses_prior else DEFAULT, request.plan, curves, space, Normal(), None)
    priors = dict(zip(rule.curves, rule.priors, strict=False))

    def needed(curve: Curve) -> list[int]:
        has_median = curve.searched[np.isfinite(priors[curve].median[:, 0])] if priors else ()
        return [j for j in needed_for_design(curve, space) if j not in has_median]

    require_guesses(listed, needed, "/guess", "the best doses depend on it", among=curves)
    return rule


def _compare(request: DesignRequest, placement: Placement) -> float | None:
    own = read_allocation(request.compare, "/compare")
    if own is None:
        return None
    if not all(np.isfinite(part.gradients(own.dose)).all() for part in placement.objective.parts):
        raise InvalidInputError("/compare", "The curve is not defined at all of these doses. Keep to the plan's range.")
    return parts.number(placement.efficiency_of(own.dose, own.n / own.patients))
