"""An analysis's response, with what a plot needs of the work behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from service.analyses.inference import Inference
from service.analyses.placement import Placement
from service.schemas.analyses import Answer
from service.stats.arms import Arms
from service.stats.arrays import Floats
from service.stats.estimate import Estimate

Response = TypeVar("Response", bound=Answer, covariant=True)


@dataclass(frozen=True)
class Workings(Generic[Response]):
    response: Response
    stages: Mapping[str, Arms] = field(default_factory=dict)  # by the name that a reader sees
    fitted: Estimate | None = None
    inference: Inference | None = None
    placement: Placement | None = None
    alternative: Placement | None = None
    mixture_errors: Floats | None = None  # [estimand, draw]
