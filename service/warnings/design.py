"""Warnings about a design, and about the rule, guess and prior behind it."""

from collections.abc import Iterator

import numpy as np

from service.schemas.inputs import FinalPlan
from service.schemas.outputs import ResultWarning
from service.stats.arrays import Floats, column
from service.stats.curves.curve import Curve
from service.stats.design.implied_guess import implied_guess
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import CLEARANCE, Atoms
from service.stats.endpoints.arms import Arms
from service.stats.fitting.estimate import Estimate, identifies
from service.stats.fitting.linear import solve_linear
from service.stats.rules.placement import Placement
from service.stats.rules.rule import Rule
from service.warnings.catalogue import Code


def about_design(placement: Placement, name: str) -> Iterator[ResultWarning]:
    """`name` is what the messages call the design."""
    curve, space, objective = placement.rule.curve, placement.rule.space, placement.objective
    doses = placement.arms[0]
    if placement.rule.repeats_pilot:
        if np.setdiff1d(doses, doses.clip(space.low, space.high) if space.doses is None else space.doses).size:
            yield Code.DOSE_OUTSIDE_PLAN(
                f"The `{placement.rule.name}` rule repeats the doses of stage 1, and the plan does not allow all of "
                "them. Check that they may be given again, or choose another rule."
            )
        return
    if objective.fell_back[0]:
        yield Code.CRITERION_FELL_BACK(
            "The target has no design here: the curve does not reach the effect within the range, or the "
            f"target does not depend on the parameters. So {name} is D-optimal instead."
        )
    if space.may_be_singular and (doses.size < curve.size or not identifies(curve, column(doses))):
        yield Code.SINGULAR_DESIGN(
            f"By itself {name} cannot fit the curve: it has {doses.size} doses for {curve.size} "
            "parameters. It must be analysed together with other data. To keep a dose in, give it a `min` in "
            "`plan.shares`."
        )
    yield from about_inefficiency(placement, name)
    if objective.space.doses is None and objective.space.zones.size:
        yield Code.CAP_ON_RANGE(
            "A `max` share binds. On a continuous range the next best dose is one a hair away, so other "
            f"doses keep {CLEARANCE:.0%} of the range from a capped one. A list of `doses` says it better."
        )
    if len(objective.weight) == 1 and objective.moved.any():
        yield Code.DESIGNED_NEARBY(
            f"At {curve.format(placement.atoms.theta[:, 0])}, the allowed doses cannot tell the parameters "
            f"apart within rounding error. So {name} and its efficiencies are for the nearest values at "
            f"which they can, {curve.format(objective.theta[:, 0])}."
        )


def about_inefficiency(placement: Placement, name: str) -> Iterator[ResultWarning]:
    if placement.rule.uses_prior and placement.rule.space.doses is None and placement.proof.bound < 0.8:
        yield Code.DESIGN_INEFFICIENT(
            f"The curves that remain plausible differ widely, and {name} may be only "
            f"{placement.proof.bound:.0%} as efficient over them as the best. Give a list of `doses`, on which the "
            "rule can use as many as it needs, or a narrower `prior`."
        )


def about_guess(curve: Curve, guess: Floats) -> Iterator[ResultWarning]:
    for j in np.flatnonzero((guess < curve.box[0]) | (guess > curve.box[1])):
        yield Code.GUESS_OUTSIDE_BOUNDS(
            f"The guess for {curve.parameters[j]} lies outside its default bounds, {curve.box[0, j, 0]:g} "
            f"to {curve.box[1, j, 0]:g}, so no fit could confirm it. Check its unit, or set `model.bounds`."
        )


def about_unused_prior(rule: Rule, plan: FinalPlan) -> Iterator[ResultWarning]:
    if plan.prior and not rule.uses_prior:
        yield Code.PRIOR_UNUSED(
            "The plan has a prior, but only the `posterior` rule uses one, so this design is optimal at the guess "
            "alone. Set `plan.rule` to `posterior` for a design that is robust to a poor guess."
        )


def about_rule(rule: Rule, pilot: Arms, plan: FinalPlan) -> Iterator[ResultWarning]:
    curve, stated = rule.curve, plan.guess.keys() | {name for name, prior in plan.prior.items() if prior.median}
    if rule.prior and sum(curve.parameters[j] not in stated for j in curve.nonlinear) > 1:
        yield Code.PRIOR_IMPLIED(
            f"The plan has no guess, so the prior is centred on {curve.format(curve.theta(rule.prior.median))}, read "
            "off the pilot's doses. For several parameters that is a rough reading, and a small pilot leans on it. "
            "Give a `guess`."
        )
    if rule.lacks_sigma(pilot):
        yield Code.RULE_NEEDS_SIGMA(
            f"The `{rule.name}` rule needs σ to weigh the pilot, and there is none, so its design "
            f"{rule.without_sigma}. Give each arm's `sd` or `se`, or a known `sigma`."
        )


def cost_of_trust(placement: Placement, fitted: Estimate, guess: Floats) -> str:
    """What it costs to place stage 2 on a pilot that is flat or at a bound."""
    rule, curve = placement.rule, fitted.curve
    if fitted.status == "interior" or not rule.adapts or not curve.nonlinear.size:
        return ""
    if rule.uses_prior:
        return f" The `{rule.name}` rule allows for this: its design leans on the prior where the pilot says little."
    phi = implied_guess(curve, fitted.arms, guess[curve.searched])
    theta = curve.theta(phi, solve_linear(curve, fitted.arms, phi).beta)
    source = "the pilot's doses suit best" if np.isnan(guess[curve.nonlinear]).any() else "was guessed"
    if fitted.flat:
        return (
            f" Stage 2 is placed for {curve.format(theta)}, which {source}. The pilot has taught it nothing, so it "
            "is only as efficient as that value is right. Consider whether the drug has any effect at these doses."
        )
    best = Placement(rule, locally_optimal(curve, rule.space, theta), Atoms.at(theta))
    efficiency = best.efficiency_of(placement.design.dose, placement.design.weight)
    return (
        f" Stage 2 is placed on this estimate all the same. If the truth is {curve.format(theta)}, which {source}, "
        f"this design is {100 * efficiency:.3g}% efficient. Consider the `alternative` design instead."
    )
