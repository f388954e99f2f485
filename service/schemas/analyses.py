"""The requests and responses of the four analyses."""

from typing import Literal

from pydantic import Field

from service.schemas.base import RequestPart, ResponsePart
from service.schemas.inputs import Allocations, FinalPlan, Model, Plan, Stage, Targets
from service.schemas.numbers import Count, Level, Positive, Seed, Values
from service.schemas.outputs import Design, Fit, Interval, Mixture, Provenance, ResultWarning, TargetResult

Intervals = dict[str, dict[str, Interval]]


class ModelRequest(RequestPart):
    title: str | None = Field(None, max_length=200, description="Shown in the report and the plot, as text.")
    model: Model = Model()


class DataRequest(ModelRequest):
    sigma: Positive | None = Field(None, description="The SD of a response, if known. Otherwise it is estimated.")
    level: Level = 0.95
    targets: Targets = Field([], description="Target doses and effects to estimate.")


class Answer(ResponsePart):
    warnings: list[ResultWarning]
    provenance: Provenance


class DesignRequest(ModelRequest):
    guess: Values = Field({}, description="Parameter values. Only those that the design depends on are needed.")
    plan: Plan
    allocated: Allocations = Field([], description="Patients already treated. Their information counts.")
    compare: Allocations = Field([], description="A design of your own, to score against the optimum.")


class DesignResponse(Answer):
    design: Design
    compared_efficiency: float | None = Field(
        description="Of `compare`, patient for patient. It is 0 if that design cannot estimate what the criterion asks."
    )


class FitRequest(DataRequest):
    data: Stage


class FitResponse(Answer):
    fit: Fit
    intervals: Intervals = Field(description="By method, then by parameter.")
    recommended: Literal["profile"] = Field("profile", description="The method that covers best in simulation.")
    targets: list[TargetResult]


class InterimRequest(DataRequest):
    stage1: Stage
    plan: Plan


class InterimResponse(Answer):
    fit: Fit
    design: Design
    alternative: Design | None = Field(
        description="The `posterior` design, when another rule was asked for and the pilot is not `interior`."
    )
    targets: list[TargetResult]


class FinalRequest(DataRequest):
    stage1: Stage
    stage2: Stage
    plan: FinalPlan | None = Field(None, description="The plan that was sent to `/interim`.")
    draws: Count | None = Field(None, description="Redrawn pilots for the mixture: 100 to 200,000.")
    seed: Seed = 0


class FinalResponse(FitResponse):
    mixture: Mixture


class ParameterInfo(ResponsePart):
    lower: float
    upper: float
    times_largest_dose: bool = Field(description="Whether the two are multiples of the largest dose.")


class ModelInfo(ResponsePart):
    name: str
    title: str
    formula: str
    parameters: list[str]
    default_bounds: dict[str, ParameterInfo]
    constants: dict[str, float] = Field(description="Defaults, as multiples of the largest dose. `fixed` sets them.")


class ModelsResponse(ResponsePart):
    models: list[ModelInfo]
