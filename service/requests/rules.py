"""A plan's rule and what else it does at the interim, and whether its design can be carried out."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from service.errors import InvalidInputError
from service.requests.data import check_patients
from service.requests.decision import check_direction, check_effect_size
from service.requests.endpoint import named_endpoint
from service.requests.guesses import read_priors
from service.requests.plan import check_allocatable, designable
from service.schemas.analyses import TrialRequest
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats
from service.stats.bayes.decision import Decision
from service.stats.curves.candidates import CurveSet, NoCurves
from service.stats.curves.curve import Truth
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.plan import Futility, Plan, Resize
from service.stats.rules import ALTERNATIVE, RULES
from service.stats.rules.allocation import Allocation
from service.stats.rules.rule import Beliefs, Rule


def read_kind(name: str, request: TrialRequest, plan: FinalPlan, pointer: str = "/plan/rule") -> type[Rule]:
    kind = RULES[name]
    if request.candidates and not kind.serves_candidates:
        raise InvalidInputError(
            pointer,
            f"The `{name}` rule is for the parameters of one `model`, and has no meaning over `candidates`. "
            f"Use `{ALTERNATIVE.name}`, which allows for the pilot's error too.",
        )
    if kind.needs_decision and request.decision is None:
        raise InvalidInputError(
            pointer, f'The `{name}` rule aims at the choice of a dose. Add a `decision`, such as {{"effect": 0.4}}.'
        )
    if kind.needs_decision and plan.doses is None:
        raise InvalidInputError(
            "/plan/dose_range",
            f"The `{name}` rule works on a list of doses. Give `doses` in place of `dose_range`, or name another "
            f"`rule`, such as `{ALTERNATIVE.name}`.",
        )
    return kind


def check_settings_used(plan: FinalPlan, kinds: Iterable[type[Rule]]) -> None:
    """A setting that no rule would heed is a mistake."""
    kinds = list(kinds)
    if plan.keep and not any(kind.uses_keep for kind in kinds):
        raise InvalidInputError("/plan/keep", "Only the `select` rule keeps some doses. Name it, or remove this.")
    aims_at_decision = any(kind.needs_decision for kind in kinds)
    if plan.criterion.kind != "D" and aims_at_decision and not any(kind.needs_curves for kind in kinds):
        raise InvalidInputError(
            "/plan/criterion",
            f"This rule aims at the `decision`, and has no use for a criterion. Remove it, or name a rule such as "
            f"`{ALTERNATIVE.name}`.",
        )


def read_beliefs(plan: FinalPlan, curves: CurveSet, first_stage: Arms | None) -> Beliefs:
    return Beliefs(candidates=curves, stated_priors=read_priors(plan, curves), first_stage=first_stage)


def read_rule(
    plan: FinalPlan, kind: type[Rule], *, beliefs: Beliefs, space: Space, endpoint: Endpoint, truth: Truth | None = None
) -> Rule:
    if kind.needs_decision:
        beliefs = Beliefs(candidates=NoCurves(endpoint_link=endpoint.link), first_stage=beliefs.first_stage)
    rule = kind(beliefs=beliefs, space=space, endpoint=endpoint, truth=truth)
    return replace(rule, keep=plan.keep) if plan.keep else rule


def read_plan(request: TrialRequest, plan: FinalPlan, rule: Rule, *, pilot_curves: CurveSet) -> Plan:
    return Plan(
        pilot_curves=pilot_curves,
        rule=rule,
        include_stage1=plan.include_stage1,
        block=read_block(plan, rule),
        futility=Futility(**plan.futility.model_dump()) if plan.futility else Futility(),
        resize=_read_resize(request, plan, rule.space.n),
        dropout=plan.dropout or 0.0,
    )


def read_block(plan: FinalPlan, rule: Rule) -> int | None:
    if plan.block is None:
        return None
    if plan.doses is None:
        raise InvalidInputError(
            "/plan/block", "A block is a ratio of listed doses. Give `doses` in place of `dose_range`, or remove this."
        )
    pilot = rule.beliefs.first_stage
    fewest = len(pilot.dose) if pilot and rule.repeats_pilot else 1 + rule.keep if rule.uses_keep else 2
    if plan.block < fewest:
        raise InvalidInputError(
            "/plan/block", f"The `{rule.name}` rule has {fewest} arms or more, each with a place. Give a larger block."
        )
    try:
        check_allocatable(rule.beliefs.candidates, replace(rule.space, n=plan.block), "/plan/block")
    except InvalidInputError as error:
        raise InvalidInputError("/plan/block", f"A block of {plan.block} places is too small. {error.detail}") from None
    return plan.block


def _read_resize(request: TrialRequest, plan: FinalPlan, n: int) -> Resize | None:
    given = plan.resize
    if given is None:
        return None
    if request.test is None:
        raise InvalidInputError(
            "/test", '`resize` is for the power of the final test. Give one, such as {"direction": "increasing"}.'
        )
    if given.effect is not None:
        check_direction(request, given.effect, "/plan/resize/effect")
        check_effect_size(given.effect, named_endpoint(request.endpoint).link, "/plan/resize/effect")
    check_patients(given.max, "/plan/resize/max")
    return Resize(power=given.power, effect=given.effect, least=given.min or min(n, given.max), most=given.max)


def check_resizable(plan: Plan) -> None:
    """Whether its fewest patients can still be allocated."""
    if plan.resize:
        rule = plan.rule
        check_allocatable(rule.beliefs.candidates, replace(rule.space, n=plan.resize.least), "/plan/resize/min")


def check_open_doses(rule: Rule, decision: Decision | None, dropped: Floats) -> None:
    """Whether the rule has doses to allocate, once some are closed."""
    space = rule.space.without(dropped)
    pointer = "/dropped" if dropped.size else "/plan/doses"
    pilot = rule.beliefs.first_stage
    if pilot and rule.repeats_pilot:
        open_doses = np.setdiff1d(pilot.dose, dropped)
    elif space.doses is None:
        open_doses = space.nodes(16)
    else:
        most = space.limits_by_dose()[1]
        open_doses = space.doses[most > 0]
        if most.sum() < 1 - 1e-12:
            raise InvalidInputError(pointer, "The `max` shares of the other doses sum to less than 1. Raise them.")
    if decision and rule.uses_keep:
        open_doses = np.intersect1d(open_doses, decision.doses)
    if (dropped.size or rule.needs_decision) and not open_doses.any():
        raise InvalidInputError(pointer, f"The `{rule.name}` rule is left with no active dose to give. Allow one.")
    if dropped.size and rule.needs_curves:
        try:
            check_allocatable(designable(rule.beliefs.candidates, space), space, "/plan/n")
        except InvalidInputError:
            raise InvalidInputError(
                pointer,
                f"The doses that are left cannot fit the curve that the `{rule.name}` rule designs for. Add doses to "
                "the plan, set its `include_stage1`, or choose another rule.",
            ) from None


def check_shares_kept(allocation: Allocation) -> None:
    """Most rules optimise within the shares. One that repeats the pilot can only meet them or not."""
    space = allocation.rule.space
    arms = allocation.arms_for(space.n)
    for index, share in enumerate(space.shares):
        given = arms.n[arms.dose == share.dose].sum() / space.n
        if not share.least - 1e-9 <= given <= share.most + 1e-9:
            raise InvalidInputError(
                f"/plan/shares/{index}",
                f"The `{allocation.rule.name}` rule gives dose {share.dose:g} a share of {given:.3g}, outside "
                f"{share.least:g} to {share.most:g}. Loosen the share, or choose another rule.",
            )


def check_rounding(allocation: Allocation) -> None:
    if allocation.has_criterion and allocation.rounding_efficiency == 0 and not allocation.rule.space.dropped:
        needed = np.count_nonzero(allocation.design.weight)
        if allocation.block:
            raise InvalidInputError(
                "/plan/block", f"The design has {needed} doses, and the block has too few places for them. Enlarge it."
            )
        raise InvalidInputError(
            "/plan/n", f"The design has {needed} doses, and too few patients to use them. Allocate more."
        )
