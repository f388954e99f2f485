"""Ask the product: JSON in and out, through the functions that the routes and the workers call."""

import json
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from service.analyses.analysis import Analysis
from service.analyses.design import design
from service.analyses.final import final
from service.analyses.fit import fit
from service.analyses.interim import interim
from service.analyses.simulate import simulate_here
from service.analyses.size import size
from service.schemas.analyses import DesignRequest, FinalRequest, FitRequest, InterimRequest
from service.schemas.simulation import SimulationRequest
from service.schemas.size import SizeRequest

Json = dict[str, Any]

_ROUTES: dict[str, tuple[type[BaseModel], Callable[[Any], Analysis[Any]]]] = {
    "/design": (DesignRequest, design),
    "/size": (SizeRequest, size),
    "/fit": (FitRequest, fit),
    "/interim": (InterimRequest, interim),
    "/final": (FinalRequest, final),
}


def ask(route: str, body: Json) -> Json:
    schema, analyse = _ROUTES[route]
    analysis = analyse(schema.model_validate(body))
    response: Json = json.loads(analysis.response.model_dump_json())
    return response


def simulate(body: Json) -> Json:
    result: Json = json.loads(simulate_here(SimulationRequest.model_validate(body)))
    return result
