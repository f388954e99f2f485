"""A plan's rule, and whether its design can be carried out."""

import numpy as np

from service.errors import InvalidInputError
from service.requests.guesses import read_priors
from service.schemas.inputs import FinalPlan
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Truth
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.protocol import Plan
from service.stats.rules import ALTERNATIVE, RULES
from service.stats.rules.allocation import Allocation
from service.stats.rules.rule import Beliefs, Rule


def read_kind(name: str, curves: CurveSet, pointer: str) -> type[Rule]:
    if curves.averaged and not RULES[name].serves_candidates:
        raise InvalidInputError(
            pointer,
            f"The `{name}` rule is for the parameters of one `model`, and has no meaning over `candidates`. "
            f"Use `{ALTERNATIVE.name}`, which allows for the pilot's error too.",
        )
    return RULES[name]


def read_beliefs(plan: FinalPlan, curves: CurveSet, first_stage: Arms | None) -> Beliefs:
    return Beliefs(candidates=curves, stated_priors=read_priors(plan, curves), first_stage=first_stage)


def read_plan(
    plan: FinalPlan,
    kind: type[Rule],
    *,
    pilot_curves: CurveSet,
    beliefs: Beliefs,
    space: Space,
    endpoint: Endpoint,
    truth: Truth | None = None,
) -> Plan:
    return Plan(
        pilot_curves=pilot_curves,
        rule=kind(beliefs=beliefs, space=space, endpoint=endpoint, truth=truth),
        include_stage1=plan.include_stage1,
        futility=plan.futility.predictive_power if plan.futility else None,
    )


def check_shares_kept(allocation: Allocation) -> None:
    """Most rules optimise within the shares. One that repeats the pilot can only meet them or not."""
    space = allocation.rule.space
    arms = allocation.arms
    for index, share in enumerate(space.shares):
        given = arms.n[arms.dose == share.dose].sum() / space.n
        if not share.least - 1e-9 <= given <= share.most + 1e-9:
            raise InvalidInputError(
                f"/plan/shares/{index}",
                f"The `{allocation.rule.name}` rule gives dose {share.dose:g} a share of {given:.3g}, outside "
                f"{share.least:g} to {share.most:g}. Loosen the share, or choose another rule.",
            )


def check_rounding(allocation: Allocation) -> None:
    if allocation.rounding_efficiency == 0:
        needed = np.count_nonzero(allocation.design.weight)
        raise InvalidInputError(
            "/plan/n", f"The design has {needed} doses, and too few patients to use them. Allocate more."
        )
