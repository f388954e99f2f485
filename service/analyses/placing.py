"""A chosen design as a response gives it, and the warnings about it."""

from dataclasses import dataclass, replace

import numpy as np

from service.analyses import present
from service.analyses.cautions import spell
from service.analyses.read_plan import read_prior
from service.schemas.inputs import FinalPlan
from service.schemas.outputs import Caution, Design, DesignArm
from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.anchor import implied_guess
from service.stats.design.equivalence import criterion, efficiency_bound
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Atoms, Designs, Space
from service.stats.estimate import Estimate
from service.stats.rules import Rule


@dataclass(frozen=True)
class Placement:
    rule: Rule
    design: Designs
    atoms: Atoms  # where its efficiency is judged

    def describe(self) -> Design:
        rule, design = self.rule, self.design
        rows = zip(
            design.dose[:, 0], design.weight[:, 0], whole_patients(design.weight, rule.space.n)[:, 0], strict=True
        )
        return Design(
            arms=[DesignArm(dose=dose, weight=weight, n=int(n)) for dose, weight, n in sorted(rows) if n],
            rule=rule.name,
            prior=present.prior(rule.curve, rule.prior),
            efficiency_bound=present.number(efficiency_bound(rule.curve, rule.space, design, self.atoms)),
        )


def place_stage2(name: str, plan: FinalPlan, space: Space, fitted: Estimate, guess: Floats) -> Placement:
    """Apply a rule to the pilot that was seen."""
    curve, pilot, sigma = fitted.curve, fitted.arms, fitted.known_sigma
    prior = read_prior(plan, curve, guess, pilot) if name == "posterior" else None
    rule = applied = Rule(name, curve, space, sigma and sigma**2, prior)
    theta = fitted.theta
    if fitted.flat and name != "posterior":  # there is no estimate to trust or to correct, so the guess stands
        theta = _anchor(fitted, guess)
        applied = replace(rule, name="local") if rule.adapts else rule
    return Placement(rule, applied.design(pilot, theta), applied.atoms(pilot, theta))


def _anchor(fitted: Estimate, guess: Floats) -> Floats:
    """θ at the guess, completed by what the pilot's doses imply."""
    return fitted.curve.theta(implied_guess(fitted.curve, fitted.arms, guess[fitted.curve.searched]))


def cost_of_trust(placement: Placement, fitted: Estimate, guess: Floats) -> str:
    """What it costs to place stage 2 on a pilot that is flat or at a bound."""
    rule, curve = placement.rule, fitted.curve
    if fitted.status == "interior" or not rule.adapts:
        return ""
    if rule.name == "posterior":
        return " The `posterior` rule allows for this: its design leans on the prior where the pilot says little."
    theta = _anchor(fitted, guess)
    source = "the pilot's doses suit best" if np.isnan(guess[curve.nonlinear]).any() else "was guessed"
    if fitted.flat:
        return (
            f" Stage 2 is placed for {spell(curve, theta)}, which {source}. The pilot has taught it nothing, so it "
            "is only as efficient as that value is right. Consider whether the drug has any effect at these doses."
        )
    best = locally_optimal(curve, rule.space, theta)
    efficiency = np.exp(criterion(curve, placement.design, theta) - criterion(curve, best, theta))[0]
    return (
        f" Stage 2 is placed on this estimate all the same. If the truth is {spell(curve, theta)}, which {source}, "
        f"this design is {100 * efficiency:.3g}% efficient. Consider the `alternative` design instead."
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


def about_rule(placement: Placement, fitted: Estimate) -> list[Caution]:
    rule, design, found = placement.rule, placement.design, []
    if rule.lacks_sigma(fitted.arms):
        instead = "rests on the prior alone" if rule.name == "posterior" else "is that of the uncorrected estimate"
        found.append(
            Caution(
                code="rule_needs_sigma",
                message=f"The `{rule.name}` rule needs σ to weigh the pilot, and there is none, so its design "
                f"{instead}. Give each arm's `sd` or `se`, or a known `sigma`.",
            )
        )
    if design.dose.min() < rule.space.low or design.dose.max() > rule.space.high:
        found.append(
            Caution(
                code="dose_outside_plan",
                message="The `fixed` rule repeats the doses of stage 1, and the plan does not allow all of them. "
                "Check that they may be given again, or choose another rule.",
            )
        )
    return found
