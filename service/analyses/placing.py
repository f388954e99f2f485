"""A chosen design as a response gives it, and the warnings about it."""

import numpy as np

from service.analyses import present
from service.analyses.cautions import spell
from service.schemas.outputs import Caution, Design, DesignArm
from service.stats.arms import Arms
from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.anchor import implied_guess
from service.stats.design.equivalence import criterion, efficiency_bound
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs
from service.stats.estimate import Estimate
from service.stats.rules import Rule


def describe(rule: Rule, design: Designs, theta: Floats) -> Design:
    """`theta` is where the design's efficiency is judged."""
    patients = whole_patients(design.weight, rule.space.n)
    rows = zip(design.dose[:, 0], design.weight[:, 0], patients[:, 0], strict=True)
    return Design(
        arms=[DesignArm(dose=dose, weight=weight, n=int(n)) for dose, weight, n in sorted(rows) if n],
        rule=rule.name,
        efficiency_bound=present.number(efficiency_bound(rule.curve, rule.space, design, theta)),
    )


def anchor(curve: Curve, pilot: Arms, guess: Floats) -> Floats:
    """θ at the guess, completed by what the pilot's doses imply."""
    return curve.theta(implied_guess(curve, pilot, guess[curve.searched]))


def working_estimate(fitted: Estimate, guess: Floats) -> Floats:
    """What a rule is given as the pilot's estimate. A flat pilot has none, so the guess stands."""
    return anchor(fitted.curve, fitted.arms, guess) if fitted.flat else fitted.theta


def cost_of_trust(rule: Rule, fitted: Estimate, design: Designs, guess: Floats) -> str:
    """What it costs to place stage 2 on a pilot that is flat or at a bound."""
    if fitted.status == "interior" or not rule.adapts:
        return ""
    curve, theta = rule.curve, anchor(rule.curve, fitted.arms, guess)
    source = "the pilot's doses suit best" if np.isnan(guess[curve.searched]).any() else "was guessed"
    if fitted.flat:
        return (
            f" Stage 2 is placed for {spell(curve, theta)}, which {source}. The pilot has taught it nothing, so it "
            "is only as efficient as that value is right. Consider whether the drug has any effect at these doses."
        )
    best = locally_optimal(curve, rule.space, theta)
    efficiency = np.exp(criterion(curve, design, theta) - criterion(curve, best, theta))[0]
    return (
        f" Stage 2 is placed on this estimate all the same. If the truth is {spell(curve, theta)}, which {source}, "
        f"this design is {100 * efficiency:.3g}% efficient. Consider the `fixed` rule instead."
    )


def about_guess(curve: Curve, guess: Floats) -> list[Caution]:
    outside = np.flatnonzero((guess < curve.box[0]) | (guess > curve.box[1]))
    return [
        Caution(
            code="guess_outside_bounds",
            message=f"The guess for {curve.parameters[j]} lies outside its default bounds, {curve.box[0, j, 0]:g} "
            f"to {curve.box[1, j, 0]:g}, so no fit could confirm it. Check its unit, or set `model.bounds`.",
        )
        for j in outside
    ]


def about_range(rule: Rule, design: Designs) -> list[Caution]:
    if design.dose.min() >= rule.space.low and design.dose.max() <= rule.space.high:
        return []
    return [
        Caution(
            code="dose_outside_plan",
            message="The `fixed` rule repeats the doses of stage 1, and the plan does not allow all of them. "
            "Check that they may be given again, or choose another rule.",
        )
    ]
