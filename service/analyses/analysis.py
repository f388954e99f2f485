"""An analysis's response, with what a plot needs of the work behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from service.schemas.analyses import Answer
from service.stats.bayes.decision import Decision
from service.stats.bayes.posterior import BayesianCurve, Posterior
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.intervals.inference import Inference
from service.stats.rules.allocation import Allocation
from service.stats.testing.contrasts import ContrastTest
from service.stats.testing.outlook import Outlook

Response = TypeVar("Response", bound=Answer, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Analysis(Generic[Response]):
    response: Response
    candidates: CurveSet  # every curve of the request, with its guess
    endpoint: Endpoint
    test: ContrastTest | None
    stages: Mapping[str, Arms] = field(default_factory=dict)  # by the name that a reader sees
    inference: Inference | None = None
    pending: Arms | None = None  # at an interim
    planned_doses: Sequence[float] = ()  # where the plan lists them
    outlook: Outlook | None = None
    bayes: BayesianCurve | None = None
    posterior: Posterior | None = None
    decision: Decision | None = None  # with any doses that were dropped since
    dropped: Sequence[float] = ()  # ascending
    dose_unit: str | None = None  # a user's text
    allocation: Allocation | None = None
    alternative: Allocation | None = None
