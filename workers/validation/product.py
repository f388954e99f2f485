"""Ask the product: JSON in and out, through the functions that the routes and the workers call."""

import json
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from service.analyses.design import design
from service.analyses.final import final
from service.analyses.fit import fit
from service.analyses.interim import interim
from service.analyses.study import accept
from service.schemas.analyses import DesignRequest, FinalRequest, FitRequest, InterimRequest
from service.schemas.simulation import SimulationRequest
from workers.simulation import Simulation

Json = dict[str, Any]

_ROUTES: dict[str, tuple[type[BaseModel], Callable[[Any], BaseModel]]] = {
    "/design": (DesignRequest, design),
    "/fit": (FitRequest, fit),
    "/interim": (InterimRequest, interim),
    "/final": (FinalRequest, final),
}


def ask(route: str, body: Json) -> Json:
    schema, analyse = _ROUTES[route]
    response: Json = json.loads(analyse(schema.model_validate(body)).model_dump_json())
    return response


def simulate(body: Json) -> Json:
    """Take a worker's steps in this process, with no queue."""
    study = accept(SimulationRequest.model_validate(body))
    simulation = Simulation(study.spec)
    _, pieces = simulation.fold(None, 0, [simulation.compute(index) for index in range(study.chunks)])
    result: Json = json.loads(simulation.finish(pieces))
    return result
