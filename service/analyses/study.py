"""A simulation request, checked and cut into chunks."""

import math
import secrets
from dataclasses import dataclass

import numpy as np

from service.analyses.read_data import check_fittable, check_patients, largest_dose
from service.analyses.read_model import read_curve, read_values, require
from service.analyses.read_plan import check_enough, check_repeatable, read_guess, read_space, top_dose
from service.errors import InvalidInputError, LimitExceededError
from service.schemas.numbers import MOST_TRIALS
from service.schemas.simulation import SimulationRequest
from service.stats.arms import Arms, unobserved
from service.stats.arrays import Floats, floats
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Space

_CHUNK_REPLICATES = 128_000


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
    rules: tuple[str, ...]  # `fixed` comes first
    cases: tuple[Case, ...]
    chunk_replicates: int

    @property
    def chunks_per_case(self) -> int:
        return math.ceil(self.request.replicates / self.chunk_replicates)


@dataclass(frozen=True)
class AcceptedStudy:
    spec: bytes
    seed: int
    chunks: int
    trials: int


def accept(request: SimulationRequest) -> AcceptedStudy:
    seed = secrets.randbelow(2**31) if request.seed is None else request.seed
    study = read_study(request.model_copy(update={"seed": seed}))
    return AcceptedStudy(
        spec=study.request.model_dump_json().encode(),
        seed=seed,
        chunks=len(study.cases) * study.chunks_per_case,
        trials=len(study.cases) * request.replicates,
    )


@np.errstate(all="ignore")
def read_study(request: SimulationRequest) -> Study:
    plan = request.plan
    if request.replicates < 2:
        raise InvalidInputError("/replicates", "A Monte Carlo error needs at least 2 replicates. Ask for more.")
    if request.replicates * len(request.scenarios) > MOST_TRIALS:
        raise LimitExceededError(
            "/replicates", f"The limit is {MOST_TRIALS:,} simulated trials a job: replicates times scenarios."
        )
    given = _given_pilot(request)
    curve = read_curve(request.model, largest_dose("/plan", top_dose(plan), given.dose if given else 0.0))
    if given:
        check_fittable(curve, given.dose, "/stage1/arms", "stage 1")
    space = read_space(plan, curve, plan.n)
    check_enough(curve, plan.n, "/plan/n")
    read_guess(request.model, curve, plan.guess, "/plan/guess")
    cases = tuple(_read_case(request, index, curve, space, given) for index in range(len(request.scenarios)))
    rules = tuple(dict.fromkeys(["fixed", *([plan.rule] if request.rules is None else request.rules)]))
    return Study(request, curve, rules, cases, _CHUNK_REPLICATES)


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
        require(curve, guess, curve.searched, f"{pointer}/guess", "the pilot is placed on it")
        n = request.stage1.n or 0
        check_enough(curve, n, "/stage1/n")
        design = locally_optimal(curve, space, curve.theta(guess[curve.searched]))
        pilot = unobserved(design.dose[:, 0], whole_patients(design.weight, n)[:, 0])
    check_repeatable(pilot, space.n)
    if scenario.sigma < 1e-9 * np.abs(curve.mean(pilot.dose, truth)).max():
        raise InvalidInputError(
            f"{pointer}/sigma",
            "This noise would be lost in the rounding of the means. Give at least 1e-9 of their size.",
        )
    return Case(truth, guess, scenario.sigma, pilot, space)
