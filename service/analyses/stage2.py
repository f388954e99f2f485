"""A rule applied to the pilot that was seen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from service.analyses.cautions import spell
from service.analyses.placement import Placement
from service.analyses.read_aims import read_prior
from service.errors import InvalidInputError
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import Caution
from service.stats.arrays import Floats
from service.stats.design.anchor import implied_guess
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Atoms, Space
from service.stats.estimate import Estimate
from service.stats.fitting.linear import solve_linear
from service.stats.rules import Rule


def place_stage2(name: str, plan: FinalPlan, space: Space, fitted: Estimate, guess: Floats) -> Placement:
    curve, pilot, sigma = fitted.curve, fitted.arms, fitted.known_sigma
    prior = read_prior(plan, curve, guess, pilot) if name == "posterior" else None
    rule = applied = Rule(name, curve, space, sigma and sigma**2, prior)
    theta = fitted.theta
    if fitted.flat and name != "posterior":  # there is no estimate to trust or to correct, so the guess stands
        theta = curve.theta(_anchor(fitted, guess), np.nan_to_num(guess[curve.linear]))
        applied = replace(rule, name="local") if rule.adapts else rule
    return Placement(rule, applied.design(pilot, theta), applied.atoms(pilot, theta))


def _anchor(fitted: Estimate, guess: Floats) -> Floats:
    """φ at the guess, completed by what the pilot's doses imply."""
    return implied_guess(fitted.curve, fitted.arms, guess[fitted.curve.searched])


def check_shares_kept(placement: Placement) -> None:
    """The other rules optimise within the shares. `fixed` can only meet them or not."""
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


def cost_of_trust(placement: Placement, fitted: Estimate, guess: Floats) -> str:
    """What it costs to place stage 2 on a pilot that is flat or at a bound."""
    rule, curve = placement.rule, fitted.curve
    if fitted.status == "interior" or not rule.adapts or not curve.nonlinear.size:
        return ""
    if rule.name == "posterior":
        return " The `posterior` rule allows for this: its design leans on the prior where the pilot says little."
    phi = _anchor(fitted, guess)
    theta = curve.theta(phi, solve_linear(curve, fitted.arms, phi).beta)
    source = "the pilot's doses suit best" if np.isnan(guess[curve.nonlinear]).any() else "was guessed"
    if fitted.flat:
        return (
            f" Stage 2 is placed for {spell(curve, theta)}, which {source}. The pilot has taught it nothing, so it "
            "is only as efficient as that value is right. Consider whether the drug has any effect at these doses."
        )
    best = Placement(rule, locally_optimal(curve, rule.space, theta), Atoms.at(theta))
    efficiency = best.efficiency_of(placement.design.dose, placement.design.weight)
    return (
        f" Stage 2 is placed on this estimate all the same. If the truth is {spell(curve, theta)}, which {source}, "
        f"this design is {100 * efficiency:.3g}% efficient. Consider the `alternative` design instead."
    )


def about_rule(rule: Rule, fitted: Estimate, plan: FinalPlan) -> Iterator[Caution]:
    stated = plan.guess.keys() | {name for name, prior in plan.prior.items() if prior.median}
    unstated = [name for name in rule.curve.bounds if name in rule.curve.family.bounds and name not in stated]
    if rule.prior and len(unstated) > 1:
        centre = spell(rule.curve, rule.curve.theta(rule.prior.median))
        yield Caution(
            code="prior_implied",
            message=f"The plan has no guess, so the prior is centred on {centre}, read off the pilot's doses. "
            "For several parameters that is a rough reading, and a small pilot leans on it. Give a `guess`.",
        )
    if rule.lacks_sigma(fitted.arms):
        instead = "rests on the prior alone" if rule.name == "posterior" else "is that of the uncorrected estimate"
        yield Caution(
            code="rule_needs_sigma",
            message=f"The `{rule.name}` rule needs σ to weigh the pilot, and there is none, so its design "
            f"{instead}. Give each arm's `sd` or `se`, or a known `sigma`.",
        )
