"""The requests and responses of the four analyses."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from service.schemas.base import RequestPart, ResponsePart, added, one_of, refuse
from service.schemas.bayes import Bayes, BayesResult
from service.schemas.candidates import CandidateFit, Candidates
from service.schemas.decision import Decision, DecisionResult, Doses
from service.schemas.inputs import Allocations, FinalPlan, MethodNames, Model, Plan, Targets
from service.schemas.numbers import Count, Level, PlannedSigma, Positive, Rate, Seed, Values
from service.schemas.outputs import ByName, Design, Fit, Interval, Mixture, Provenance, ResultWarning, TargetResult
from service.schemas.stages import Stage
from service.schemas.testing import CombinationResult, Comparison, ContrastResult, EffectTest, Outlook, PlannedTest
from service.stats.intervals import recommended
from service.stats.rules import DEFAULT_WITH_DECISION

Intervals = dict[str, dict[str, Interval]]
_DROPPED = "Doses that the committee has closed. They get no new patient, and are neither chosen nor claimed."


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
        "Whether the final estimates allow for a shift in response between the stages. By default only with `bayes`."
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
        if not (self.has_curves or self.needs_no_curves):
            raise refuse("model", "Give a `model` or `candidates`. To fit the Emax curve, leave both out.")
        return self

    @property
    def has_curves(self) -> bool:
        """To fit by likelihood."""
        return self.model is not None or self.candidates is not None

    @property
    def needs_no_curves(self) -> bool:
        return False

    @property
    def fits_stage_effect(self) -> bool:
        """Whether stage 2 has a level of its own where those curves are fitted."""
        return bool(self.stage_effect)


class TrialRequest(ModelRequest):
    bayes: Bayes | None = added("The Bayesian curve. With neither `model` nor `candidates`, it is the only one.")
    decision: Decision | None = added("Whether to go on, and with which dose.")
    dose_unit: Annotated[str, Field(min_length=1, max_length=20)] | None = added("Shown in the report, as text.")

    @model_validator(mode="before")
    @classmethod
    def _bayesian_defaults(cls, given: object) -> object:
        return with_bayesian_defaults(given) if isinstance(given, dict) else given

    @property
    def is_bayesian(self) -> bool:
        return self.bayes is not None or self.decision is not None

    @property
    def needs_no_curves(self) -> bool:
        return self.is_bayesian

    @property
    def fits_stage_effect(self) -> bool:
        if self.is_bayesian and self.stage_effect is None:
            return self.has_curves and self.endpoint != "binary"
        return self.has_curves and bool(self.stage_effect)


def with_bayesian_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """For a request as it was sent. The Bayesian curve needs no `model`, and a decision has a rule of its own."""
    if given.get("bayes") is not None or given.get("decision") is not None:
        given = {"model": None} | given
    if given.get("decision") is not None and isinstance(given.get("plan"), dict):
        given = given | {"plan": {"rule": DEFAULT_WITH_DECISION.name} | given["plan"]}
    return given


class DataRequest(TrialRequest):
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


class DesignRequest(TrialRequest):
    guess: Values = Field({}, description="Parameter values. Only those that the design depends on are needed.")
    plan: Plan
    allocated: Allocations = Field([], description="Patients already treated. Their information counts.")
    compare: Allocations = Field([], description="A design of your own, to score against the optimum.")
    sigma: PlannedSigma | None = added("The SD of a response, for the expected standard errors or a `decision`.")
    placebo: Rate | None = added("For a `decision` on a binary endpoint: the response rate expected on placebo.")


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
    bayes: BayesResult | None = added("The prior, where `bayes` or a `decision` was given.")


class FitRequest(DataRequest):
    data: Stage
    seed: Seed | None = added("For the bootstrap. By default 0.")


class _Findings(Answer):
    decision: DecisionResult | None = added("Where one was asked for.")
    bayes: BayesResult | None = added("With `bayes` or a `decision`.")
    comparisons: list[Comparison] | None = Field(None, description="Null with no placebo arm, or over 20 doses.")


class _Estimates(_Findings):
    fit: Fit | None = Field(
        description="With `candidates`, this and `intervals` are those of the best curve. Null where the Bayesian "
        "curve is the only one."
    )
    intervals: Intervals = Field(description="By method, then by parameter.")
    recommended: Annotated[str, one_of(recommended(candidates=each).name for each in (False, True))] | None = Field(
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
    dropped: Doses | None = added(_DROPPED)


class InterimResponse(_Findings):
    fit: Fit | None = Field(description="Null where the Bayesian curve is the only one.")
    design: Design
    alternative: Design | None = Field(
        description="The `posterior` design, when another rule was asked for and the pilot is not `interior`."
    )
    targets: list[TargetResult]
    candidates: list[CandidateFit] | None = added("Each curve's own fit. `fit` is the best one's.")
    test: ContrastResult | None = added("Of the pilot alone. It is no licence to stop early for success.")
    outlook: Outlook | None = added("With a `test`, or a `futility` rule.")


class FinalRequest(DataRequest):
    stage1: Stage
    stage2: Stage | None = added("Those allocated at the interim. Leave it out only if all of stage 2 was pending.")
    plan: FinalPlan | None = Field(None, description="The plan that was sent to `/interim`.")
    draws: Count | None = Field(None, description="Redrawn pilots for the mixture: 100 to 200,000.")
    seed: Seed = 0
    pending_data: Stage | None = added("The responses of those who were `pending` at the interim. Not in `stage2` too.")
    dropped: Doses | None = added(_DROPPED)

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
