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
from service.stats.rules import ALTERNATIVE, RULES
from service.stats.rules.placement import Placement
from service.stats.rules.rule import Rule


def read_kind(name: str, curves: CurveSet, pointer: str) -> type[Rule]:
    if curves.averaged and not RULES[name].serves_candidates:
        raise InvalidInputError(
            pointer,
            f"The `{name}` rule is for the parameters of one `model`, and has no meaning over `candidates`. "
            f"Use `{ALTERNATIVE.name}`, which allows for the pilot's error too.",
        )
    return RULES[name]


def read_rule(
    kind: type[Rule],
    plan: FinalPlan,
    curves: CurveSet,
    space: Space,
    endpoint: Endpoint,
    pilot: Arms | None,
    truth: Truth | None = None,
) -> Rule:
    return kind(curves.curves, space, endpoint, read_priors(plan, curves, pilot) if kind.uses_prior else (), truth)


def check_shares_kept(placement: Placement) -> None:
    """Most rules optimise within the shares. One that repeats the pilot can only meet them or not."""
    space = placement.rule.space
    doses, _, patients = placement.arms
    for index, share in enumerate(space.shares):
        given = patients[doses == share.dose].sum() / space.n
        if not share.least - 1e-9 <= given <= share.most + 1e-9:
            raise InvalidInputError(
                f"/plan/shares/{index}",
                f"The `{placement.rule.name}` rule gives dose {share.dose:g} a share of {given:.3g}, outside "
                f"{share.least:g} to {share.most:g}. Loosen the share, or choose another rule.",
            )


def check_rounding(placement: Placement) -> None:
    if placement.rounding_efficiency == 0:
        needed = np.count_nonzero(placement.design.weight)
        raise InvalidInputError(
            "/plan/n", f"The design has {needed} doses, and too few patients to use them. Place more."
        )
