"""A plan's rule, and whether its design can be carried out."""

import numpy as np

from service.errors import InvalidInputError
from service.requests.guesses import read_prior
from service.schemas.inputs import FinalPlan
from service.stats.arrays import Floats
from service.stats.design.space import Space
from service.stats.fitting.estimate import Estimate
from service.stats.rules.placement import Placement
from service.stats.rules.rule import Rule


def read_rule(kind: type[Rule], plan: FinalPlan, space: Space, fitted: Estimate, guess: Floats) -> Rule:
    prior = read_prior(plan, fitted.curve, guess, fitted.arms) if kind.uses_prior else None
    return kind(fitted.curve, space, fitted.endpoint, prior)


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
