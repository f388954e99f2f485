"""A chosen design as a response gives it, and the warnings about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.analyses import present
from service.analyses.cautions import spell
from service.errors import InvalidInputError
from service.schemas.outputs import Caution, Design, DesignArm
from service.stats.arrays import Floats, column
from service.stats.design.equivalence import Proof, criterion, prove
from service.stats.design.objective import Objective, make_objective
from service.stats.design.rounding import whole_patients
from service.stats.design.space import CLEARANCE, Atoms, Designs
from service.stats.estimate import identifies
from service.stats.rules import Rule


@dataclass(frozen=True)
class Placement:
    rule: Rule
    design: Designs
    atoms: Atoms  # where its efficiency is judged

    @cached_property
    def objective(self) -> Objective:
        return make_objective(self.rule.curve, self.rule.space.met_by(self.design), self.atoms)

    @cached_property
    def proof(self) -> Proof:
        return prove(self.objective, self.design)

    @cached_property
    def value(self) -> float:
        return criterion(self.objective, self.design.dose, self.design.weight)

    def efficiency_of(self, dose: Floats, weight: Floats) -> float:
        """Of another design, relative to this one before rounding."""
        return float(np.exp(criterion(self.objective, dose, weight) - self.value))

    @cached_property
    def arms(self) -> Floats:
        return self.arms_for(self.rule.space.n)

    def arms_for(self, n: int) -> Floats:
        """[dose, weight or patients; arm], for the arms that have patients, by ascending dose."""
        patients = whole_patients(self.design.weight, n, self.design.limits)
        doses, arm = np.unique(self.design.dose[:, 0], return_inverse=True)
        arms = np.stack([doses, np.bincount(arm, self.design.weight[:, 0]), np.bincount(arm, patients[:, 0])])
        return np.asarray(arms[:, arms[2] > 0])

    def describe(self) -> Design:
        rule = self.rule
        arms = self.arms
        after_rounding = self.efficiency_of(arms[0], arms[2] / rule.space.n)
        if after_rounding == 0:
            needed = np.count_nonzero(self.design.weight)
            raise InvalidInputError(
                "/plan/n", f"The design has {needed} doses, and too few patients to use them. Place more."
            )
        return Design(
            arms=[DesignArm(dose=dose, weight=weight, n=int(n)) for dose, weight, n in arms.T.tolist()],
            rule=rule.name,
            criterion=rule.space.target.kind if rule.space.target and not self.objective.fell_back[0] else "D",
            prior=present.prior(rule.curve, rule.prior),
            efficiency_bound=present.number(self.proof.bound),
            rounding_efficiency=present.number(after_rounding),
        )

    def cautions(self, name: str) -> Iterator[Caution]:
        """`name` is what the messages call the design."""
        curve, space, objective = self.rule.curve, self.rule.space, self.objective
        doses = self.arms[0]
        if self.rule.name == "fixed":
            if np.setdiff1d(doses, doses.clip(space.low, space.high) if space.doses is None else space.doses).size:
                yield Caution(
                    code="dose_outside_plan",
                    message="The `fixed` rule repeats the doses of stage 1, and the plan does not allow all of them. "
                    "Check that they may be given again, or choose another rule.",
                )
            return
        if objective.fell_back[0]:
            yield Caution(
                code="criterion_fell_back",
                message="The target has no design here: the curve does not reach the effect within the range, or the "
                f"target does not depend on the parameters. So {name} is D-optimal instead.",
            )
        if space.may_be_singular and (doses.size < curve.size or not identifies(curve, column(doses))):
            yield Caution(
                code="singular_design",
                message=f"By itself {name} cannot fit the curve: it has {doses.size} doses for {curve.size} "
                "parameters. It must be analysed together with other data. To keep a dose in, give it a `min` in "
                "`plan.shares`.",
            )
        if self.rule.name == "posterior" and space.doses is None and self.proof.bound < 0.8:
            yield Caution(
                code="design_inefficient",
                message=f"The curves that remain plausible differ widely, and {name} may be only "
                f"{self.proof.bound:.0%} as efficient over them as the best. Give a list of `doses`, on which the rule "
                "can use as many as it needs, or a narrower `prior`.",
            )
        if objective.space.doses is None and objective.space.zones.size:
            yield Caution(
                code="cap_on_range",
                message="A `max` share binds. On a continuous range the next best dose is one a hair away, so other "
                f"doses keep {CLEARANCE:.0%} of the range from a capped one. A list of `doses` says it better.",
            )
        if len(objective.weight) == 1 and objective.moved.any():
            yield Caution(
                code="designed_nearby",
                message=f"At {spell(curve, self.atoms.theta[:, 0])}, the allowed doses cannot tell the parameters "
                f"apart within rounding error. So {name} and its efficiencies are for the nearest values at "
                f"which they can, {spell(curve, objective.theta[:, 0])}.",
            )
