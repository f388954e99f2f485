"""Which doses, given a guess?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.requests.candidates import before_data, read_curves
from service.requests.data import read_allocation
from service.requests.endpoint import read_plain_endpoint
from service.requests.guesses import require_guesses, with_guess
from service.requests.plan import check_allocatable, designable, read_space
from service.requests.rules import check_rounding, read_beliefs, read_kind
from service.requests.span import read_span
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
from service.stats.rules import DEFAULT
from service.stats.rules.allocation import Allocation, allocate_before_data
from service.stats.rules.rule import Rule
from service.warnings.design import about_design, about_guess, about_unused_prior
from service.warnings.endpoint import about_rates
from service.warnings.shape import about_left_out, about_unchecked
from service.warnings.testing import about_future_stage, about_untested_model


@np.errstate(all="ignore")
def design(request: DesignRequest) -> Analysis[DesignResponse]:
    plan = request.plan
    treated = read_allocation(request.allocated, "/allocated")
    span = read_span("/plan", plan, treated)
    stated = read_curves(request, span)
    space = read_space(plan, stated, n=plan.n, top=span.top, treated=treated)
    with_guess(stated, plan.guess, "/plan/guess")
    guess = plan.guess | request.guess
    candidates = before_data(request, with_guess(stated, guess, "/guess"))
    curves = designable(candidates, space)
    check_allocatable(curves, space, "/plan/n")
    sigma = read_plain_endpoint(request, request.sigma).sigma
    endpoint = read_plain_endpoint(request)  # the trial will estimate σ all the same
    test = read_test(request, candidates, span, endpoint)

    allocation = allocate_before_data(_rule(request, candidates, curves, space))
    check_rounding(allocation)
    everyone = pool(treated, allocation.unobserved) if treated else allocation.unobserved
    contrasts = test.apply(everyone) if test else None
    errors = None
    if sigma and curves.link is endpoint.link:  # the standard set has no response rates
        errors = expected_errors(curves, everyone, sigma, space.target, shapes_only=request.candidates == "standard")
    response = DesignResponse(
        design=parts.design(allocation, candidates),
        compared_efficiency=_compare(request, allocation),
        test=planned_test(test, contrasts) if test and contrasts else None,
        standard_errors=errors.of_parameters if errors else None,
        target_standard_errors=errors.of_target if errors else None,
        warnings=[
            *(about_future_stage(contrasts, "this design") if contrasts else ()),
            *about_untested_model(candidates, test),
            *about_left_out(candidates, curves, "the design is made"),
            *about_rates(request),
            *about_guess(candidates, guess),
            *about_design(allocation, "this design"),
            *about_unchecked(allocation, treated, "this design"),
            *about_unused_prior(allocation.rule, plan),
        ],
        provenance=parts.provenance(request),
    )
    return Analysis(response=response, candidates=candidates, endpoint=endpoint, test=test, allocation=allocation)


def _rule(request: DesignRequest, candidates: CurveSet, curves: CurveSet, space: Space) -> Rule:
    """Before any data, every rule with no prior is the locally optimal design."""
    if request.candidates == "standard" and request.plan.criterion.kind == "td":
        raise InvalidInputError(
            "/candidates",
            "The standard set has shapes alone, and the dose with a given effect depends on each curve's size too. "
            "List the candidates, with that in each `guess`, or choose another criterion.",
        )
    asked = read_kind(request.plan.rule, candidates, "/plan/rule")
    kind = asked if asked.uses_prior else DEFAULT
    rule = kind(beliefs=read_beliefs(request.plan, curves, first_stage=None), space=space)
    priors = dict(zip(rule.curves, rule.priors, strict=False))

    def needed(curve: Curve) -> list[int]:
        has_median = curve.searched[np.isfinite(priors[curve].median[:, 0])] if priors else ()
        return [j for j in needed_for_design(curve, space) if j not in has_median]

    require_guesses(candidates, needed, "/guess", "the best doses depend on it", among=curves)
    return rule


def _compare(request: DesignRequest, allocation: Allocation) -> float | None:
    own = read_allocation(request.compare, "/compare")
    if own is None:
        return None
    if not all(np.isfinite(part.gradients(own.dose)).all() for part in allocation.objective.parts):
        raise InvalidInputError("/compare", "The curve is not defined at all of these doses. Keep to the plan's range.")
    return parts.number(allocation.efficiency_of(own.dose, own.n / own.patients))
