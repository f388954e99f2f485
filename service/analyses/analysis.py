"""An analysis's response, with what a plot needs of the work behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from service.schemas.analyses import Answer
from service.stats.endpoints.arms import Arms
from service.stats.fitting.estimate import Estimate
from service.stats.intervals.inference import Inference
from service.stats.rules.placement import Placement

Response = TypeVar("Response", bound=Answer, covariant=True)


@dataclass(frozen=True)
class Analysis(Generic[Response]):
    response: Response
    stages: Mapping[str, Arms] = field(default_factory=dict)  # by the name that a reader sees
    fitted: Estimate | None = None
    inference: Inference | None = None
    placement: Placement | None = None
    alternative: Placement | None = None
