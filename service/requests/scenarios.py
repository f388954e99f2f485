"""A study's scenarios: those that are listed, then those of its grid."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from service.errors import InvalidInputError, LimitExceededError
from service.requests.data import check_patients
from service.schemas.numbers import MOST_SCENARIOS
from service.schemas.simulation import Conduct, Grid, Scenario, SimulationRequest

# A grid's lists, from the one that varies slowest.
_AXES = ("truth", "guess", "sigma", "effect", "weeks_to_response", "n", "n1")


@dataclass(frozen=True)
class Setting:
    scenario: Scenario
    guess: dict[str, float]  # with the plan's filled in
    n1: int
    n2: int
    conduct: Conduct  # with the scenario's wait
    pointers: dict[str, str]  # to where the request gave each field


def read_settings(request: SimulationRequest) -> list[Setting]:
    scenarios = [
        (each, {field: f"/scenarios/{index}/{field}" for field in Scenario.model_fields})
        for index, each in enumerate(request.scenarios)
    ]
    if request.grid:
        scenarios += _of_grid(request, request.grid)
    if not scenarios:
        raise InvalidInputError("/scenarios", "There is nothing to simulate. Give `scenarios`, a `grid`, or both.")
    return [_setting(request, *each) for each in scenarios]


def _usual_n1(request: SimulationRequest) -> int:
    return request.stage1.n or sum(arm.n for arm in request.stage1.arms or ())


def _setting(request: SimulationRequest, scenario: Scenario, pointers: dict[str, str]) -> Setting:
    if (scenario.sigma is None) != (request.endpoint == "binary"):
        cure = "A binary endpoint has no σ. Remove `sigma`." if scenario.sigma else "Give the true SD of a response."
        raise InvalidInputError(pointers["sigma"], cure)
    conduct = request.conduct or Conduct()
    if scenario.weeks_to_response is not None:
        conduct = conduct.model_copy(update={"weeks_to_response": scenario.weeks_to_response})
    if conduct.weeks_to_response and conduct.patients_per_week is None:
        raise InvalidInputError(
            "/conduct/patients_per_week", "A wait matters by how many enrol during it. Give the rate of enrolment."
        )
    usual = {"n1": "/stage1/n" if request.stage1.n else "/stage1/arms", "n2": "/plan/n"}
    pointers = pointers | {field: pointer for field, pointer in usual.items() if not getattr(scenario, field)}
    sizes = scenario.n1 or _usual_n1(request), scenario.n2 or request.plan.n
    return Setting(scenario, request.plan.guess | scenario.guess, *sizes, conduct, pointers)


def _of_grid(request: SimulationRequest, grid: Grid) -> Iterator[tuple[Scenario, dict[str, str]]]:
    axes: dict[str, Sequence[Any]] = {name: getattr(grid, name) for name in _AXES if getattr(grid, name)}
    if len(request.scenarios) + math.prod(map(len, axes.values())) > MOST_SCENARIOS:
        raise LimitExceededError("/grid", f"The limit is {MOST_SCENARIOS:,} scenarios. Shorten the grid's lists.")
    usual_n1 = _usual_n1(request)
    usual_total = usual_n1 + request.plan.n
    for places in itertools.product(*(range(len(values)) for values in axes.values())):
        values = {name: axes[name][place] for name, place in zip(axes, places, strict=True)}
        pointers = {"curve": "/grid/curve", "sigma": "/grid/sigma"}
        pointers |= {name: f"/grid/{name}/{place}" for name, place in zip(axes, places, strict=True)}
        total = values.pop("n", usual_total)
        if grid.n:
            check_patients(total, pointers["n"])
        if grid.n or grid.n1:
            values["n1"] = values.get("n1", max(round(total * usual_n1 / usual_total), 1))
            pointers["n1"] = pointers["n2"] = pointers.get("n1") or pointers["n"]
        if grid.n or (grid.n1 and grid.keep_total):
            values["n2"] = total - values["n1"]
            if values["n2"] < 1:
                raise InvalidInputError(
                    pointers["n1"],
                    f"This pilot leaves none of the {total} patients for stage 2. Make it smaller"
                    + ("." if grid.n else ", or set `keep_total` to false."),
                )
        yield Scenario(label=grid.label, curve=grid.curve, **values), pointers
