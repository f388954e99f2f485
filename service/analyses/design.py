"""Which doses, given a guess?"""

from dataclasses import replace

import numpy as np

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.requests.bayes import check_bayes_doses, read_bayes
from service.requests.before_data import read_allocation_on_prior
from service.requests.candidates import before_data, or_usual_curve, read_curves
from service.requests.data import read_allocation
from service.requests.decision import named_doses, read_claims, read_decision
from service.requests.endpoint import read_plain_endpoint
from service.requests.guesses import require_guesses, with_guess
from service.requests.plan import check_allocatable, designable, read_space
from service.requests.rules import (
    check_open_doses,
    check_rounding,
    check_settings_used,
    read_beliefs,
    read_block,
    read_kind,
    read_rule,
)
from service.requests.span import read_span
from service.requests.testing import read_test
from service.responses import parts
from service.responses.bayes import prior_result
from service.responses.precision import expected_errors
from service.responses.testing import planned_test
from service.schemas.analyses import DesignRequest, DesignResponse
from service.stats.curves.candidates import CurveSet, NoCurves
from service.stats.curves.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.space import Space
from service.stats.endpoints.arms import pool
from service.stats.plan import NONE_DROPPED
from service.stats.rules import DEFAULT
from service.stats.rules.allocation import Allocation, allocate_before_data
from service.stats.rules.rule import Beliefs, Rule
from service.warnings.design import about_assumed_curve, about_design, about_guess, about_unused_prior
from service.warnings.endpoint import about_rates
from service.warnings.shape import about_left_out, about_unchecked
from service.warnings.testing import about_future_stage, about_untested_model


@np.errstate(all="ignore")
def design(request: DesignRequest) -> Analysis[DesignResponse]:
    plan = request.plan
    treated = read_allocation(request.allocated, "/allocated")
    span = read_span("/plan", plan, treated)
    kind = _kind(request)
    stated = or_usual_curve(read_curves(request, span), [kind], span)
    space = read_space(plan, stated, n=plan.n, top=span.top, treated=treated)
    with_guess(stated, plan.guess, "/plan/guess")
    guess = plan.guess | request.guess
    candidates = before_data(request, with_guess(stated, guess, "/guess"))
    curves = NoCurves(endpoint_link=candidates.link) if kind.needs_decision else designable(candidates, space)
    check_allocatable(curves, space, "/plan/n")
    sigma = read_plain_endpoint(request, request.sigma).sigma
    endpoint = read_plain_endpoint(request)  # the trial will estimate σ all the same
    test = read_test(request, candidates, span, endpoint)
    doses = named_doses(plan, [treated])
    read_claims(request, doses)
    bayes = read_bayes(request, endpoint, span.top)
    decision = read_decision(request, endpoint.link, usual_doses=doses, top=span.top)

    if bayes and decision and kind.needs_decision:
        check_bayes_doses(doses, "/plan/doses")
        beliefs = Beliefs(candidates=curves)
        rule = read_rule(plan, kind, beliefs=beliefs, space=replace(space, pending=treated), endpoint=endpoint)
        check_open_doses(rule, decision, NONE_DROPPED)
        allocation = read_allocation_on_prior(
            rule,
            bayes,
            decision,
            sigma=request.sigma,
            placebo=request.placebo,
            block=read_block(plan, rule),
            pointer="",
        )
    else:
        rule = _rule_for_curves(request, kind, candidates, curves, space)
        allocation = allocate_before_data(rule, block=read_block(plan, rule))
    check_rounding(allocation)
    everyone = pool(treated, allocation.unobserved) if treated else allocation.unobserved
    contrasts = test.apply(everyone) if test else None
    errors = None
    if sigma and curves and curves.link is endpoint.link:  # the standard set has no response rates
        errors = expected_errors(curves, everyone, sigma, space.target, shapes_only=request.candidates == "standard")
    response = DesignResponse(
        design=parts.design(allocation, candidates),
        compared_efficiency=_compare(request, allocation),
        test=planned_test(test, contrasts) if test and contrasts else None,
        standard_errors=errors.of_parameters if errors else None,
        target_standard_errors=errors.of_target if errors else None,
        bayes=prior_result(bayes),
        warnings=[
            *about_assumed_curve(request, curves),
            *(about_future_stage(contrasts, "this design") if contrasts else ()),
            *about_untested_model(candidates, test),
            *about_left_out(candidates, curves or candidates, "the design is made"),
            *about_rates(request),
            *about_guess(candidates, guess),
            *about_design(allocation, "this design"),
            *about_unchecked(allocation, treated, "this design"),
            *about_unused_prior(allocation.rule, plan),
        ],
        provenance=parts.provenance(request),
    )
    return Analysis(
        response=response,
        candidates=candidates,
        endpoint=endpoint,
        test=test,
        planned_doses=plan.doses or (),
        bayes=bayes,
        decision=decision,
        dose_unit=request.dose_unit,
        allocation=allocation,
    )


def _kind(request: DesignRequest) -> type[Rule]:
    """Before any data, every rule that has neither a prior nor a decision is the locally optimal design."""
    asked = read_kind(request.plan.rule, request, request.plan)
    check_settings_used(request.plan, [asked])
    if request.placebo is not None and not asked.needs_decision:
        raise InvalidInputError("/placebo", "Only a rule that aims at a `decision` uses this. Remove it, or add one.")
    return asked if asked.uses_prior or asked.needs_decision else DEFAULT


def _rule_for_curves(
    request: DesignRequest, kind: type[Rule], candidates: CurveSet, curves: CurveSet, space: Space
) -> Rule:
    if request.candidates == "standard" and request.plan.criterion.kind == "td":
        raise InvalidInputError(
            "/candidates",
            "The standard set has shapes alone, and the dose with a given effect depends on each curve's size too. "
            "List the candidates, with that in each `guess`, or choose another criterion.",
        )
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
    if not allocation.has_criterion:
        raise InvalidInputError(
            "/compare",
            f"The `{allocation.rule.name}` rule has no efficiency to score a design by. Remove this, and set the two "
            "side by side as `designs` in `/simulate`.",
        )
    if not all(np.isfinite(part.gradients(own.dose)).all() for part in allocation.objective.parts):
        raise InvalidInputError("/compare", "The curve is not defined at all of these doses. Keep to the plan's range.")
    return parts.number(allocation.efficiency_of(own.dose, own.n / own.patients))
