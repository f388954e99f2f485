"""What a study tries: those of its cases that are listed, then those of its grid.

A request's scenario may change the pilot's guess, the sizes and the wait. Here those are taken out of it, and it is a
truth alone.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.schemas.inputs import Model
from service.schemas.numbers import MOST_SCENARIOS
from service.schemas.simulation import Drugs, Grid, Scenario, SimulationRequest, TrueArm
from service.stats.simulation.conduct import Conduct

# A grid's lists, from the one that varies slowest.
_AXES = ("truth", "guess", "sigma", "effect", "weeks_to_response", "n", "n1")


@dataclass(frozen=True, kw_only=True)
class StatedTruth:
    """A curve with its parameters, arms, or drugs."""

    curve: Model | None
    parameters: Mapping[str, float]
    effect: float | None  # that the curve is stretched to
    arms: Sequence[TrueArm] | None
    drugs: Drugs | None
    sigma: float | None


@dataclass(frozen=True, kw_only=True)
class Design:
    guess: tuple[tuple[str, float], ...]  # with the plan's filled in
    n1: int
    n2: int  # 0 in a trial of one stage


@dataclass(frozen=True, kw_only=True)
class Case:
    """One entry of a result's `scenarios`."""

    label: str | None
    truth: StatedTruth
    design: Design
    conduct: Conduct | None  # None where the request says nothing of it
    pointers: Mapping[str, str]  # to where the request gave each field


def read_cases(request: SimulationRequest) -> list[Case]:
    scenarios = [
        (each, {field: f"/scenarios/{index}/{field}" for field in Scenario.model_fields})
        for index, each in enumerate(request.scenarios)
    ]
    if request.grid:
        scenarios += _of_grid(request, request.grid)
    if not scenarios:
        raise InvalidInputError("/scenarios", "There is nothing to simulate. Give `scenarios`, a `grid`, or both.")
    return [_case(request, scenario, pointers) for scenario, pointers in scenarios]


def _usual_n1(request: SimulationRequest) -> int:
    return request.stage1.n or sum(arm.n for arm in request.stage1.arms or ())


def _usual_n2(request: SimulationRequest) -> int:
    return request.plan.n if request.plan else 0


def _case(request: SimulationRequest, scenario: Scenario, pointers: dict[str, str]) -> Case:
    if scenario.n2 and not _usual_n2(request):
        raise InvalidInputError(pointers["n2"], "The trial has one stage. Remove `n2`, or give the plan an `n`.")
    if not scenario.n1:
        pointers = pointers | {"n1": "/stage1/n" if request.stage1.n else "/stage1/arms"}
    if not scenario.n2:
        pointers = pointers | {"n2": "/plan/n"}
    guess = (request.plan.guess if request.plan else {}) | scenario.guess
    return Case(
        label=scenario.label,
        truth=StatedTruth(
            curve=scenario.curve,
            parameters=scenario.truth or {},
            effect=scenario.effect,
            arms=scenario.arms,
            drugs=scenario.drugs,
            sigma=scenario.sigma,
        ),
        design=Design(
            guess=tuple(guess.items()), n1=scenario.n1 or _usual_n1(request), n2=scenario.n2 or _usual_n2(request)
        ),
        conduct=_conduct(request, scenario),
        pointers=pointers,
    )


def _conduct(request: SimulationRequest, scenario: Scenario) -> Conduct | None:
    stated = request.conduct.model_dump() if request.conduct else {}
    if scenario.weeks_to_response is not None:
        stated["weeks_to_response"] = scenario.weeks_to_response
    conduct = Conduct(**stated)
    if conduct.weeks_to_response and conduct.patients_per_week is None:
        raise InvalidInputError(
            "/conduct/patients_per_week", "A wait matters by how many enrol during it. Give the rate of enrolment."
        )
    return conduct if stated else None


def _of_grid(request: SimulationRequest, grid: Grid) -> Iterator[tuple[Scenario, dict[str, str]]]:
    axes: dict[str, Sequence[Any]] = {name: getattr(grid, name) for name in _AXES if getattr(grid, name)}
    if len(request.scenarios) + math.prod(map(len, axes.values())) > MOST_SCENARIOS:
        raise LimitExceededError("/grid", f"The limit is {MOST_SCENARIOS:,} scenarios. Shorten the grid's lists.")
    if grid.n and grid.n1 and not _usual_n2(request):
        raise InvalidInputError("/grid/n1", "The trial has one stage, whose sizes `n` gives already. Remove `n1`.")
    for indices in itertools.product(*(range(len(values)) for values in axes.values())):
        values = {name: axes[name][index] for name, index in zip(axes, indices, strict=True)}
        pointers = {"curve": "/grid/curve", "sigma": "/grid/sigma"}
        pointers |= {name: f"/grid/{name}/{index}" for name, index in zip(axes, indices, strict=True)}
        if grid.n or grid.n1:
            pointers["n1"] = pointers["n2"] = pointers.get("n1") or pointers["n"]
            total = values.pop("n", None)
            values |= _sizes(request, grid, total=total, n1=values.get("n1"), pointers=pointers)
        yield Scenario(label=grid.label, curve=grid.curve, **values), pointers


def _sizes(
    request: SimulationRequest, grid: Grid, *, total: int | None, n1: int | None, pointers: Mapping[str, str]
) -> dict[str, int]:
    """A scenario's `n1` and `n2`, from the total and the pilot that the grid gives."""
    usual_total = _usual_n1(request) + _usual_n2(request)
    if total:
        check_patients(total, pointers["n"])
    keeps_total = total is not None or grid.keep_total
    total = total or usual_total
    n1 = n1 or max(round(total * _usual_n1(request) / usual_total), 1)
    if not (keeps_total and _usual_n2(request)):
        return {"n1": n1}
    if total <= n1:
        cure = "Make it smaller." if grid.n else "Make it smaller, or set `keep_total` to false."
        raise InvalidInputError(pointers["n1"], f"This pilot leaves none of the {total} patients for stage 2. {cure}")
    return {"n1": n1, "n2": total - n1}
