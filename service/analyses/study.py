"""A simulation request, checked and cut into chunks."""

import secrets
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from service.analyses.read_aims import read_guess, read_prior, read_targets
from service.analyses.read_data import check_draws, check_fittable, check_patients, read_allocation
from service.analyses.read_model import read_curve, read_values, require
from service.analyses.read_plan import check_informative, check_placeable, check_repeatable, read_space, read_span
from service.analyses.scenarios import Setting, read_settings
from service.errors import InvalidInputError, LimitExceededError
from service.schemas.numbers import MOST_TRIALS
from service.schemas.simulation import SimulationRequest
from service.stats.arms import Arms, unobserved
from service.stats.arrays import Floats, column
from service.stats.cost import replicate_seconds
from service.stats.curve import Curve
from service.stats.design.needs import needed_for_design
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Designs, Space
from service.stats.estimands import Estimands
from service.stats.fitting.grid import BATCH, make_grid
from service.stats.rules import Rule

# In estimated seconds of one core.
_CHUNK, _SLOWEST_REPLICATE, _LONGEST_JOB = 0.15, 1.0, 100 * 3600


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
    settings: list[Setting]

    def values(self, setting: Setting) -> tuple[Floats, Floats]:
        """Its truth and its guess."""
        curve, pointers = self.curve, setting.pointers
        truth = read_values(curve, setting.truth, pointers["truth"], curve.bounds)
        require(curve, truth, range(curve.size), pointers["truth"], "the simulated responses depend on it")
        guess = read_guess(self.request.model, curve, setting.guess, pointers["guess"])
        if self.given_pilot is None:
            require(
                curve,
                guess,
                needed_for_design(curve, self.pilot_space(setting)),
                pointers["guess"],
                "the pilot is placed on it",
            )
        if not setting.sigma >= 1e-9 * np.abs(curve.mean(column([self.space.low, self.space.high]), truth)).max():
            raise InvalidInputError(
                pointers["sigma"], "This noise would be lost in rounding. Give at least 1e-9 of the size of the means."
            )
        return truth, guess

    def pilot_space(self, setting: Setting) -> Space:
        return replace(self.space, n=setting.n1, target=None, treated=None)

    @np.errstate(all="ignore")
    def case(self, setting: Setting) -> Case:
        truth, guess = self.values(setting)
        if given := self.given_pilot:
            design = Designs(given.dose, given.n / given.patients)
        else:
            design = locally_optimal(self.curve, self.pilot_space(setting), self.curve.completed(guess))
        pilot = unobserved(design.dose[:, 0], whole_patients(design.weight, setting.n1, design.limits)[:, 0])
        space = replace(self.space, n=setting.n2, treated=pilot if self.request.plan.include_stage1 else None)
        return Case(truth, guess, setting.sigma, pilot, space)

    def rule(self, name: str, case: Case) -> Rule:
        prior = read_prior(self.request.plan, self.curve, case.guess, case.pilot) if name == "posterior" else None
        variance = case.sigma**2 if self.request.sigma_known else None
        return Rule(name, self.curve, case.space, variance, prior, case.truth)


@np.errstate(all="ignore")
def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    for setting in study.settings:
        study.values(setting)
    _check_pilot_sizes(study)
    first = study.case(study.settings[0])
    _check_stage2_sizes(study, first)
    each = _check_work(study, first)
    spec = Spec(request=study.request, chunk_replicates=max(1, int(_CHUNK / each)))
    return AcceptedStudy(
        spec=spec.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.settings) * -(-request.replicates // spec.chunk_replicates),
        trials=len(study.settings) * request.replicates,
    )


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    check_draws(request.mixture_draws, "/mixture_draws")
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
        read_settings(request),
    )
    if given:
        check_fittable(curve, given.dose, "/stage1/arms", "stage 1")
    else:
        check_informative(curve, study.pilot_space(study.settings[0]))
    return study


def _check_pilot_sizes(study: Study) -> None:
    curve, given, request = study.curve, study.given_pilot, study.request
    for setting in {each.n1: each for each in reversed(study.settings)}.values():
        pointer = setting.pointers["n1"]
        check_patients(setting.n1, pointer)
        if given is None:
            check_placeable(curve, study.pilot_space(setting), pointer)
        elif setting.n1 < len(given.dose):
            raise InvalidInputError(pointer, f"The pilot has {len(given.dose)} doses. Give it a patient for each.")
        for name in study.rules:
            if Rule(name, curve, study.space).estimates_sigma and not request.sigma_known and setting.n1 <= curve.size:
                raise InvalidInputError(
                    pointer,
                    f"The `{name}` rule needs σ, and this pilot cannot estimate it. Enlarge it, or set `sigma_known`.",
                )


def _check_stage2_sizes(study: Study, first: Case) -> None:
    for setting in {each.n2: each for each in reversed(study.settings)}.values():
        check_patients(setting.n2, setting.pointers["n2"])
        check_placeable(study.curve, replace(first.space, n=setting.n2), setting.pointers["n2"])
        check_repeatable(first.pilot, setting.n2, setting.pointers["n2"])


def _check_work(study: Study, case: Case) -> float:
    """Refuse a job that is over a limit. Returns the estimated seconds a replicate."""
    request, grid = study.request, make_grid(study.curve, case.pilot.dose, BATCH)
    rules = [Rule(name, study.curve, case.space) for name in study.rules]
    nested = request.mixture_draws * sum(rule.adapts for rule in rules) if "mixture" in study.intervals else 0
    each = replicate_seconds(study.estimands, grid, len(case.pilot.dose), rules, study.intervals, request.mixture_draws)
    if each > _SLOWEST_REPLICATE:
        raise LimitExceededError(
            "/mixture_draws" if nested else "/intervals",
            f"One replicate would take about {each:.2g} s, and the limit is {_SLOWEST_REPLICATE:g} s. "
            "Ask for fewer draws, rules, intervals or targets.",
        )
    trials, most = request.replicates * len(study.settings), int(float(f"{_LONGEST_JOB / each:.1g}"))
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
