"""A study's scenarios: those that are listed, then those of its grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from service.errors import InvalidInputError, LimitExceededError
from service.schemas.inputs import Model
from service.schemas.numbers import MOST_SCENARIOS
from service.schemas.simulation import SimulationRequest


@dataclass(frozen=True)
class Setting:
    curve: Model | None  # of the truth, where it is not the request's model
    truth: dict[str, float]
    guess: dict[str, float]  # with the plan's filled in
    sigma: float | None
    n1: int
    n2: int
    pointers: dict[str, str]  # to where the request gave each of these


def read_settings(request: SimulationRequest) -> list[Setting]:
    plan, pilot = request.plan, request.stage1
    n1 = pilot.n or sum(arm.n for arm in pilot.arms or ())
    usual = {"curve": "/grid/curve", "n1": "/stage1/n" if pilot.n else "/stage1/arms", "n2": "/plan/n"}
    settings = []
    for index, each in enumerate(request.scenarios):
        given = ["curve", "truth", "guess", "sigma", *(field for field in usual if getattr(each, field))]
        pointers = usual | {field: f"/scenarios/{index}/{field}" for field in given}
        settings.append(
            Setting(
                each.curve, each.truth, plan.guess | each.guess, each.sigma, each.n1 or n1, each.n2 or plan.n, pointers
            )
        )
    if grid := request.grid:
        sigmas: Sequence[float | None] = grid.sigma or [None]
        counts = len(grid.truth), len(grid.guess), len(sigmas), len(grid.n1) or 1
        if len(settings) + math.prod(counts) > MOST_SCENARIOS:
            raise LimitExceededError("/grid", f"The limit is {MOST_SCENARIOS:,} scenarios. Shorten the grid's lists.")
        for t, g, s, k in itertools.product(*map(range, counts)):
            pointers = usual | {
                "truth": f"/grid/truth/{t}",
                "guess": f"/grid/guess/{g}",
                "sigma": "/grid/sigma" + f"/{s}" * bool(grid.sigma),
            }
            size, later = n1, plan.n
            if grid.n1:
                size, pointers["n1"] = grid.n1[k], f"/grid/n1/{k}"
                if grid.keep_total:
                    later, pointers["n2"] = n1 + plan.n - size, pointers["n1"]
            if later < 1:
                raise InvalidInputError(
                    pointers["n1"],
                    f"This pilot leaves none of the {n1 + plan.n} patients for stage 2. Make it smaller, or set "
                    "`keep_total` to false.",
                )
            settings.append(
                Setting(grid.curve, grid.truth[t], plan.guess | grid.guess[g], sigmas[s], size, later, pointers)
            )
    if not settings:
        raise InvalidInputError("/scenarios", "There is nothing to simulate. Give `scenarios`, a `grid`, or both.")
    for wrong in (each for each in settings if (each.sigma is None) != (request.endpoint == "binary")):
        raise InvalidInputError(
            wrong.pointers["sigma"],
            "A binary endpoint has no σ. Remove `sigma`." if wrong.sigma else "Give the true SD of a response.",
        )
    return settings
