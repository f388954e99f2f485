"""Warnings about a design, and about the rule, guess and prior behind it."""

from collections.abc import Iterator, Mapping

import numpy as np

from service.requests.names import listing, of_candidate
from service.schemas.analyses import ModelRequest
from service.schemas.inputs import FinalPlan, Plan
from service.schemas.outputs import ResultWarning
from service.stats.arrays import column
from service.stats.curves.candidates import CurveSet
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import CLEARANCE, Atoms
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.estimate import identifies
from service.stats.fitting.linear import solve_linear
from service.stats.precision import FULL
from service.stats.rules.allocation import Allocation
from service.stats.rules.rule import Rule
from service.warnings.catalogue import Code


def about_design(allocation: Allocation, name: str) -> Iterator[ResultWarning]:
    """`name` is what the messages call the design."""
    space = allocation.rule.space
    doses = allocation.arms.dose
    if allocation.rule.repeats_pilot:
        allowed = doses.clip(space.low, space.high) if space.doses is None else space.doses
        if not np.isin(doses, allowed).all():
            yield Code.DOSE_OUTSIDE_PLAN(
                f"The `{allocation.rule.name}` rule repeats the doses of stage 1, and the plan does not allow all of "
                "them. Check that they may be given again, or choose another rule."
            )
        return
    if not allocation.has_criterion:
        return
    curve = allocation.rule.largest
    objective = allocation.objective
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
    yield from about_inefficiency(allocation, name)
    if objective.space.doses is None and objective.space.zones.size:
        yield Code.CAP_ON_RANGE(
            "A `max` share binds. On a continuous range the next best dose is one a hair away, so other "
            f"doses keep {CLEARANCE:.0%} of the range from a capped one. A list of `doses` says it better."
        )
    for asked, part in zip(allocation.atoms, objective.parts, strict=True):
        if len(part.weight) == 1 and part.moved.any() and part.weight[0, 0] > 0.1:
            yield Code.DESIGNED_NEARBY(
                f"At {part.curve.format(asked.theta[:, 0])}, the allowed doses cannot tell the parameters of "
                f"{part.curve.family.title} apart within rounding error. So {name} and its efficiencies are for the "
                f"nearest values at which they can, {part.curve.format(part.theta[:, 0])}."
            )


def about_inefficiency(allocation: Allocation, name: str) -> Iterator[ResultWarning]:
    if allocation.rule.uses_prior and allocation.rule.space.doses is None and allocation.proof.bound < 0.8:
        yield Code.DESIGN_INEFFICIENT(
            f"The curves that remain plausible differ widely, and {name} may be only "
            f"{allocation.proof.bound:.0%} as efficient over them as the best. Give a list of `doses`, on which the "
            "rule can use as many as it needs, or a narrower `prior`."
        )


def about_guess(curves: CurveSet, shared: Mapping[str, float]) -> Iterator[ResultWarning]:
    """`shared` is the guess that is no candidate's own."""
    taken = set()
    for each in curves.candidates:
        curve = each.curve
        guess = each.guess
        lower, upper = curve.box
        taken |= set(zip(curve.parameters, guess[:, 0].tolist(), strict=True))
        for j in np.flatnonzero((guess < lower) | (guess > upper)):
            message = (
                f"The guess for {curve.parameters[j]} lies outside its default bounds, {lower[j, 0]:g} to "
                f"{upper[j, 0]:g}, so no fit could confirm it. Check its unit, or set `model.bounds`."
            )
            yield Code.GUESS_OUTSIDE_BOUNDS(f"`{each.label}`: {of_candidate(message)}" if curves.averaged else message)
    unused = [name for name, value in shared.items() if (name, value) not in taken]
    if unused and not curves:
        yield Code.GUESS_UNUSED(
            f"There is no curve to guess {listing(unused)} for, so the guess was not used. The Bayesian curve takes "
            "its projected ED50 as `bayes.ed50`."
        )
    elif unused and curves.averaged:
        yield Code.GUESS_UNUSED(
            f"Every candidate has its own guess for {listing(unused)}, so the one given apart from them was not "
            "used. Remove it, or list the candidates with the guesses that you want."
        )


def about_assumed_curve(request: ModelRequest, curves: CurveSet) -> Iterator[ResultWarning]:
    """`curves` are those that patients are allocated for."""
    if curves and not request.has_curves:
        yield Code.CURVE_ASSUMED(
            "This allocation is designed for a curve, and with no `model` or `candidates` it took the Emax curve. "
            "Give one of them, or a `decision` and its own rule, which needs neither."
        )


def about_unused_prior(rule: Rule, plan: FinalPlan) -> Iterator[ResultWarning]:
    if plan.prior and not rule.uses_prior:
        yield Code.PRIOR_UNUSED(
            "The plan has a prior, but only the `posterior` rule uses one, so this design is optimal at the guess "
            "alone. Set `plan.rule` to `posterior` for a design that is robust to a poor guess."
        )


def about_rule(rule: Rule, curves: CurveSet, pilot: Arms, plan: FinalPlan) -> Iterator[ResultWarning]:
    stated = {name for name, prior in plan.prior.items() if prior.median}
    for curve, prior in zip(rule.curves, rule.priors, strict=False):
        unguessed = np.all([np.isnan(each.guess[:, 0]) for each in curves.listings(curve)], axis=0)
        if sum(unguessed[j] and curve.parameters[j] not in stated for j in curve.nonlinear) > 1:
            yield Code.PRIOR_IMPLIED(
                f"{curve.family.title} has no guess, so the prior is centred on "
                f"{curve.format(curve.theta(prior.median))}, read off the pilot's doses. For several parameters that "
                "is a rough reading, and a small pilot leans on it. Give a `guess`."
            )
    if rule.lacks_sigma(pilot):
        yield Code.RULE_NEEDS_SIGMA(
            f"The `{rule.name}` rule needs σ to weigh the pilot, and there is none, so its design "
            f"{rule.without_sigma}. Give each arm's `sd` or `se`, or a known `sigma`."
        )


def cost_of_trust(allocation: Allocation, pilot: CurveFits) -> str:
    """What it costs to allocate stage 2 on a pilot that is flat or at a bound."""
    rule = allocation.rule
    fitted = pilot.estimate
    curve = fitted.curve
    guess = pilot.curves.listings(curve)[0].guess
    if fitted.status == "interior" or not rule.adapts or not curve.nonlinear.size or curve not in rule.curves:
        return ""
    if rule.uses_prior:
        return f" The `{rule.name}` rule allows for this: its design leans on the prior where the pilot says little."
    phi = rule.beliefs.guessed_shape(curve)
    theta = curve.theta(phi, solve_linear(curve, pilot.arms_of(curve), phi).beta)
    source = "the pilot's doses suit best" if np.isnan(guess[curve.nonlinear]).any() else "was guessed"
    if fitted.flat:
        return (
            f" Stage 2 is allocated for {curve.format(theta)}, which {source}. The pilot has taught it nothing, so it "
            "is only as efficient as that value is right. Consider whether the drug has any effect at these doses."
        )
    best = Allocation(rule, locally_optimal(curve, rule.space, theta, FULL), lambda: [Atoms.at(curve, theta)])
    efficiency = best.efficiency_of(allocation.design.dose, allocation.design.weight)
    return (
        f" Stage 2 is allocated on this estimate all the same. If the truth is {curve.format(theta)}, which {source}, "
        f"this design is {100 * efficiency:.3g}% efficient. Consider the `alternative` design instead."
    )


def about_shares(stage2: Arms, plan: Plan) -> Iterator[ResultWarning]:
    """`stage2` holds the pending patients, and any who were allocated after them."""
    for share in plan.shares:
        given = stage2.n[stage2.dose == share.dose].sum() / stage2.patients
        if not share.min - 1e-9 <= given <= share.max + 1e-9:
            yield Code.SHARE_MISSED(
                f"With the pending patients, dose {share.dose:g} has a share of {given:.3g} in stage 2, outside "
                f"{share.min:g} to {share.max:g}. Too few are left to allocate to mend that. Check `pending`."
            )
