"""The requests and responses of the four analyses."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from service.schemas.base import RequestPart, ResponsePart, added, one_of, refuse
from service.schemas.candidates import CandidateFit, Candidates
from service.schemas.inputs import Allocations, FinalPlan, MethodNames, Model, Plan, Targets
from service.schemas.numbers import Count, Level, PlannedSigma, Positive, Seed, Values
from service.schemas.outputs import ByName, Design, Fit, Interval, Mixture, Provenance, ResultWarning, TargetResult
from service.schemas.stages import Stage
from service.schemas.testing import CombinationResult, ContrastResult, EffectTest, Outlook, PlannedTest
from service.stats.intervals import recommended

Intervals = dict[str, dict[str, Interval]]


class ModelRequest(RequestPart):
    title: str | None = Field(None, max_length=200, description="Shown in the report and the plot, as text.")
    # A factory's default is not published. This one holds only where there are no `candidates`.
    model: Model | None = Field(
        default_factory=Model,
        description="One curve. With neither this nor `candidates`, it is the Emax curve.",
        exclude_if=lambda value: value is None,
    )
    candidates: Candidates | None = added(
        "In place of `model`: up to 16 curves that may be the true one, or `standard`."
    )
    test: EffectTest | None = added("Whether the drug has any effect.")
    endpoint: Literal["normal", "binary"] | None = added("By default `normal`. A `binary` curve is of the log odds.")
    variance: Literal["common", "by_arm"] | None = added("By default `common`. `by_arm` weights each arm by its own.")
    stage_effect: StrictBool | None = added(
        "Whether the final estimates allow for a shift in response between the stages."
    )

    @model_validator(mode="before")
    @classmethod
    def _model_or_candidates(cls, given: object) -> object:
        if not isinstance(given, dict) or given.get("candidates") is None:
            return given
        if given.get("model") is not None:
            raise refuse("model", "Give either `model` or `candidates`, and not both.")
        return given | {"model": None}

    @model_validator(mode="after")
    def _some_curve(self) -> Self:
        if self.model is None and self.candidates is None:
            raise refuse("model", "Give a `model` or `candidates`. To fit the Emax curve, leave both out.")
        return self


class DataRequest(ModelRequest):
    sigma: Positive | None = Field(None, description="The SD of a response, if known. Otherwise it is estimated.")
    level: Level = 0.95
    targets: Targets = Field([], description="Target doses and effects to estimate.")
    intervals: MethodNames | None = added("Methods to add to the usual ones: `bootstrap`, with one `model`.")
    bootstrap_draws: Count | None = added("100 to 200,000. By default 2,000.")

    @field_validator("sigma", mode="before")
    @classmethod
    def _one_sigma(cls, given: object) -> object:
        if isinstance(given, list | dict):
            raise ValueError('Give one SD for all doses. If they differ, leave it out and add "variance": "by_arm".')
        return given


class Answer(ResponsePart):
    warnings: list[ResultWarning]
    provenance: Provenance


class DesignRequest(ModelRequest):
    guess: Values = Field({}, description="Parameter values. Only those that the design depends on are needed.")
    plan: Plan
    allocated: Allocations = Field([], description="Patients already treated. Their information counts.")
    compare: Allocations = Field([], description="A design of your own, to score against the optimum.")
    sigma: PlannedSigma | None = added("The SD of a response, for the expected standard errors.")


class DesignResponse(Answer):
    design: Design
    compared_efficiency: float | None = Field(
        description="Of `compare`, patient for patient. It is 0 if that design cannot estimate what the criterion asks."
    )
    test: PlannedTest | None = added("For this design, with the patients `allocated`.")
    standard_errors: ByName | None = added(
        "Expected at the guess, with the patients `allocated`. Null where that needs a value that the guess lacks. "
        "With `candidates` they are by `label.parameter`."
    )
    target_standard_errors: ByName | None = added("The same for the criterion's target dose, by curve.")


class FitRequest(DataRequest):
    data: Stage
    seed: Seed | None = added("For the bootstrap. By default 0.")


class _Estimates(Answer):
    fit: Fit = Field(description="With `candidates`, this and `intervals` are those of the best curve.")
    intervals: Intervals = Field(description="By method, then by parameter.")
    recommended: Annotated[str, one_of(recommended(candidates=each).name for each in (False, True))] = Field(
        description="The method that covers best in simulation."
    )
    targets: list[TargetResult] = Field(description="With `candidates`, on the averaged curve.")
    candidates: list[CandidateFit] | None = added("Each curve's own fit.")


class FitResponse(_Estimates):
    test: ContrastResult | None = added("Where one was asked for.")


class InterimRequest(DataRequest):
    stage1: Stage
    plan: Plan
    seed: Seed | None = added("For the bootstrap. By default 0.")
    pending: Allocations | None = added("Patients who have a dose but no response yet. They belong to stage 2.")


class InterimResponse(Answer):
    fit: Fit
    design: Design
    alternative: Design | None = Field(
        description="The `posterior` design, when another rule was asked for and the pilot is not `interior`."
    )
    targets: list[TargetResult]
    candidates: list[CandidateFit] | None = added("Each curve's own fit. `fit` is the best one's.")
    test: ContrastResult | None = added("Of the pilot alone. It is no licence to stop early for success.")
    outlook: Outlook | None = added("With a `test`.")


class FinalRequest(DataRequest):
    stage1: Stage
    stage2: Stage | None = added("Those allocated at the interim. Leave it out only if all of stage 2 was pending.")
    plan: FinalPlan | None = Field(None, description="The plan that was sent to `/interim`.")
    draws: Count | None = Field(None, description="Redrawn pilots for the mixture: 100 to 200,000.")
    seed: Seed = 0
    pending_data: Stage | None = added("The responses of those who were `pending` at the interim. Not in `stage2` too.")

    @model_validator(mode="after")
    def _some_stage2(self) -> Self:
        if self.stage2 is None and self.pending_data is None:
            raise refuse("stage2", "This is required, unless `pending_data` holds all of stage 2. Add it.")
        return self

    @property
    def stages(self) -> dict[str, Stage]:
        """Those that were sent, in the order of their enrolment, by pointer."""
        parts = {"/stage1": self.stage1, "/pending_data": self.pending_data, "/stage2": self.stage2}
        return {pointer: stage for pointer, stage in parts.items() if stage}


class FinalResponse(_Estimates):
    mixture: Mixture | None = Field(description="Only for one `model`, normal errors of one variance, and a `stage2`.")
    test: CombinationResult | None = added("Where one was asked for.")


class ParameterInfo(ResponsePart):
    lower: float
    upper: float
    times_largest_dose: bool = Field(description="Whether the two are multiples of the largest dose.")
    follows_doses: bool = Field(description="Whether the lower bound drops when doses lie well below it.")


class ModelInfo(ResponsePart):
    name: str
    title: str
    formula: str
    parameters: list[str]
    default_bounds: dict[str, ParameterInfo]
    constants: dict[str, float] = Field(description="Defaults, as multiples of the largest dose. `fixed` sets them.")


class ModelsResponse(ResponsePart):
    models: list[ModelInfo]
