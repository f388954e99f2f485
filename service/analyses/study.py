"""A simulation request, checked and cut into chunks."""

import secrets
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from service.analyses.read_aims import read_guess, read_prior, read_targets
from service.analyses.read_data import check_draws, check_fittable, check_patients, read_allocation
from service.analyses.read_model import read_curve, read_values, require
from service.analyses.read_plan import check_informative, check_placeable, check_repeatable, read_space, read_span
from service.errors import InvalidInputError, LimitExceededError
from service.schemas.numbers import MOST_TRIALS
from service.schemas.simulation import SimulationRequest
from service.stats.arms import Arms, unobserved
from service.stats.arrays import Floats, column
from service.stats.cost import replicate_seconds
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space
from service.stats.estimands import Estimands
from service.stats.fitting.grid import BATCH, make_grid
from service.stats.rules import Rule

# In estimated seconds of one core.
_CHUNK, _SLOWEST_REPLICATE, _LONGEST_JOB = 0.1, 1.0, 100 * 3600


class Spec(BaseModel):
    """What is stored of a job. Its chunks are counted at submission, so their size is stored too."""

    request: SimulationRequest
    chunk_replicates: int


@dataclass(frozen=True)
class AcceptedStudy:
    spec: bytes
    seed: int
    chunks: int
    trials: int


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
    space: Space
    given_pilot: Arms | None
    rules: tuple[str, ...]  # `fixed` comes first
    intervals: tuple[str, ...]

    @property
    def pilot_space(self) -> Space:
        return replace(self.space, n=self.request.stage1.n or 0, target=None, treated=None)

    def values(self, index: int) -> tuple[Floats, Floats]:
        """A scenario's truth and guess."""
        request, curve, pointer = self.request, self.curve, f"/scenarios/{index}"
        scenario = request.scenarios[index]
        truth = read_values(curve, scenario.truth, f"{pointer}/truth", curve.bounds)
        require(curve, truth, range(curve.size), f"{pointer}/truth", "the simulated responses depend on it")
        guess = read_guess(request.model, curve, request.plan.guess | scenario.guess, f"{pointer}/guess")
        if self.given_pilot is None:
            require(curve, guess, curve.needed_for_design("D"), f"{pointer}/guess", "the pilot is placed on it")
        if not scenario.sigma >= 1e-9 * np.abs(curve.mean(column([self.space.low, self.space.high]), truth)).max():
            raise InvalidInputError(
                f"{pointer}/sigma", "This noise would be lost in rounding. Give at least 1e-9 of the size of the means."
            )
        return truth, guess

    @np.errstate(all="ignore")
    def case(self, index: int) -> Case:
        truth, guess = self.values(index)
        pilot = self.given_pilot
        if pilot is None:
            design = locally_optimal(self.curve, self.pilot_space, np.nan_to_num(guess, nan=1.0))
            pilot = unobserved(
                design.dose[:, 0], whole_patients(design.weight, self.pilot_space.n, design.limits)[:, 0]
            )
        space = replace(self.space, treated=pilot if self.request.plan.include_stage1 else None)
        return Case(truth, guess, self.request.scenarios[index].sigma, pilot, space)

    def rule(self, name: str, case: Case) -> Rule:
        prior = read_prior(self.request.plan, self.curve, case.guess, case.pilot) if name == "posterior" else None
        variance = case.sigma**2 if self.request.sigma_known else None
        return Rule(name, self.curve, case.space, variance, prior, case.truth)


@np.errstate(all="ignore")
def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    for index in range(len(request.scenarios)):
        study.values(index)
    case = study.case(0)
    rules = [Rule(name, study.curve, case.space, 1.0 if request.sigma_known else None) for name in study.rules]
    _check_sizes(study, case, rules)
    each = _check_work(study, case, rules)
    spec = Spec(request=study.request, chunk_replicates=max(1, int(_CHUNK / each)))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(request.scenarios) * -(-request.replicates // spec.chunk_replicates),
        trials=len(request.scenarios) * request.replicates,
    )


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    check_draws(request.mixture_draws, "/mixture_draws")
    check_patients(request.stage1.n or 0, "/stage1/n")
    given = read_allocation(request.stage1.arms or [], "/stage1/arms")
    low, top = read_span("/plan", plan, given, targeted=bool(request.targets))
    curve = read_curve(request.model, low, top)
    read_guess(request.model, curve, plan.guess, "/plan/guess")
    study = Study(
        request,
        curve,
        Estimands(curve, read_targets(request.targets, top)),
        read_space(plan, curve, plan.n, top, given if plan.include_stage1 else None),
        given,
        tuple(dict.fromkeys(["fixed", *([plan.rule] if request.rules is None else request.rules)])),
        tuple(dict.fromkeys(request.intervals)),
    )
    if given:
        check_fittable(curve, given.dose, "/stage1/arms", "stage 1")
    else:
        check_informative(curve, study.pilot_space)
        check_placeable(curve, study.pilot_space, "/stage1/n")
    return study


def _check_sizes(study: Study, case: Case, rules: list[Rule]) -> None:
    check_placeable(study.curve, case.space, "/plan/n")
    check_repeatable(case.pilot, case.space.n)
    for rule in rules:
        if rule.lacks_sigma(case.pilot):
            raise InvalidInputError(
                "/stage1",
                f"The `{rule.name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set `sigma_known`.",
            )


def _check_work(study: Study, case: Case, rules: list[Rule]) -> float:
    """Refuse a job that is over a limit. Returns the estimated seconds a replicate."""
    request, grid = study.request, make_grid(study.curve, case.pilot.dose, BATCH)
    nested = request.mixture_draws * sum(rule.adapts for rule in rules) if "mixture" in study.intervals else 0
    each = replicate_seconds(study.estimands, grid, len(case.pilot.dose), rules, study.intervals, request.mixture_draws)
    if each > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            "/mixture_draws" if nested else "/intervals",
            f"One replicate would take about {each:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    trials, most = request.replicates * len(request.scenarios), int(float(f"{_LONGEST_JOB / each:.1g}"))
    if trials * (1 + nested) > MOST_TRIALS:
        also = f", times {1 + nested:,} for the mixture's nested draws under each adaptive rule" if nested else ""
        raise LimitExceededError(
            "/replicates",
            f"The limit is {MOST_TRIALS:,} simulated trials a job: replicates times scenarios{also}. Ask for fewer.",
        )
    if trials > most:
        raise LimitExceededError(
            "/replicates",
            f"With this curve, these rules and these intervals the limit is {most:,} simulated trials a job: "
            "replicates times scenarios. Ask for fewer.",
        )
    return each
