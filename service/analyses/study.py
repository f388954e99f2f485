"""A simulation request, checked and cut into chunks."""

import secrets
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from service.analyses.read_data import check_draws, check_fittable, check_patients, largest_dose
from service.analyses.read_model import read_curve, read_values, require
from service.analyses.read_plan import (
    check_enough,
    check_repeatable,
    read_guess,
    read_prior,
    read_space,
    read_targets,
    top_dose,
)
from service.errors import InvalidInputError, LimitExceededError
from service.schemas.numbers import MOST_TRIALS
from service.schemas.simulation import SimulationRequest
from service.stats.arms import Arms, unobserved
from service.stats.arrays import Floats, floats
from service.stats.cost import replicate_seconds
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.estimands import Estimands
from service.stats.rules import Rule


class Spec(BaseModel):
    """What is stored of a job. Its chunks are counted at submission, so their size is stored too."""

    request: SimulationRequest
    chunk_replicates: int


@dataclass(frozen=True)
class Case:
    """One scenario, ready to run."""

    truth: Floats
    guess: Floats  # NaN where none was given
    sigma: float
    pilot: Arms  # its design
    space: Space


@dataclass(frozen=True)
class Study:
    request: SimulationRequest
    curve: Curve
    estimands: Estimands
    rules: tuple[str, ...]  # `fixed` comes first
    intervals: tuple[str, ...]
    cases: tuple[Case, ...]

    def rule(self, name: str, case: Case) -> Rule:
        prior = read_prior(self.request.plan, self.curve, case.guess, case.pilot) if name == "posterior" else None
        variance = case.sigma**2 if self.request.sigma_known else None
        return Rule(name, self.curve, case.space, variance, prior, case.truth)


@dataclass(frozen=True)
class AcceptedStudy:
    spec: bytes
    seed: int
    chunks: int
    trials: int


def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    spec = Spec(request=study.request, chunk_replicates=_chunk_replicates(study))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.cases) * -(-request.replicates // spec.chunk_replicates),
        trials=len(study.cases) * request.replicates,
    )


@np.errstate(all="ignore")
def _chunk_replicates(study: Study) -> int:
    """As many replicates as take about a tenth of a second, after checking that the job is within its limits."""
    request, case = study.request, max(study.cases, key=lambda case: len(case.pilot.dose))
    rules = [Rule(name, study.curve, case.space) for name in study.rules]
    nested = request.mixture_draws * sum(rule.adapts for rule in rules) if "mixture" in study.intervals else 0
    trials = request.replicates * len(study.cases)
    if trials * (1 + nested) > MOST_TRIALS:
        also = f", times {1 + nested:,} for the mixture's nested draws under each adaptive rule" if nested else ""
        raise LimitExceededError(
            "/replicates",
            f"The limit is {MOST_TRIALS:,} simulated trials a job: replicates times scenarios{also}. Ask for fewer.",
        )
    each = replicate_seconds(study.estimands, case.pilot, rules, study.intervals, request.mixture_draws)
    return max(1, min(int(0.1 / each), 200_000))


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    check_draws(request.mixture_draws, "/mixture_draws")
    given = _given_pilot(request)
    top = largest_dose("/plan", top_dose(plan), given.dose if given else 0.0)
    curve = read_curve(request.model, top)
    if given:
        check_fittable(curve, given.dose, "/stage1/arms", "stage 1")
    space = read_space(plan, curve, plan.n)
    check_enough(curve, plan.n, "/plan/n")
    read_guess(request.model, curve, plan.guess, "/plan/guess")
    cases = tuple(_read_case(request, index, curve, space, given) for index in range(len(request.scenarios)))
    rules = tuple(dict.fromkeys(["fixed", *([plan.rule] if request.rules is None else request.rules)]))
    for name in rules:
        if not request.sigma_known and any(Rule(name, curve, space).lacks_sigma(case.pilot) for case in cases):
            raise InvalidInputError(
                "/stage1",
                f"The `{name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set `sigma_known`.",
            )
    estimands = Estimands(curve, read_targets(request.targets, top))
    return Study(request, curve, estimands, rules, tuple(dict.fromkeys(request.intervals)), cases)


def _given_pilot(request: SimulationRequest) -> Arms | None:
    arms = request.stage1.arms
    check_patients(request.stage1.n or sum(arm.n for arm in arms or ()), "/stage1/arms" if arms else "/stage1/n")
    return unobserved(floats([arm.dose for arm in arms]), floats([arm.n for arm in arms])) if arms else None


def _read_case(request: SimulationRequest, index: int, curve: Curve, space: Space, pilot: Arms | None) -> Case:
    scenario, pointer = request.scenarios[index], f"/scenarios/{index}"
    truth = read_values(curve, scenario.truth, f"{pointer}/truth", curve.bounds)
    require(curve, truth, range(curve.size), f"{pointer}/truth", "the simulated responses depend on it")
    guess = read_guess(request.model, curve, request.plan.guess | scenario.guess, f"{pointer}/guess")
    if pilot is None:
        require(curve, guess, curve.nonlinear, f"{pointer}/guess", "the pilot is placed on it")
        n = request.stage1.n or 0
        check_enough(curve, n, "/stage1/n")
        design = locally_optimal(curve, space, np.nan_to_num(guess, nan=1.0))
        pilot = unobserved(design.dose[:, 0], whole_patients(design.weight, n)[:, 0])
    check_repeatable(pilot, space.n)
    if scenario.sigma < 1e-9 * np.abs(curve.mean(pilot.dose, truth)).max():
        raise InvalidInputError(
            f"{pointer}/sigma",
            "This noise would be lost in the rounding of the means. Give at least 1e-9 of their size.",
        )
    return Case(truth, guess, scenario.sigma, pilot, space)
