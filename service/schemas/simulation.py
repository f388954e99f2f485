"""The request and the result of a simulation."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from service.schemas.analyses import Answer, ModelRequest
from service.schemas.base import RequestPart, ResponsePart, added, one_of, refuse
from service.schemas.candidates import CandidateUsed
from service.schemas.examples import SIMULATION_EXAMPLES as SIMULATION_EXAMPLES
from service.schemas.inputs import Allocation, FinalPlan, MethodNames, Model, Targets
from service.schemas.numbers import (
    MOST_CANDIDATE_DOSES,
    MOST_SCENARIOS,
    Count,
    Dose,
    Dropout,
    Events,
    Label,
    Level,
    Number,
    Positive,
    Seed,
    Values,
)
from service.schemas.outputs import Matrix, ModelUsed, Priors, TargetEcho
from service.stats.rules import RULES

SimulatedRule = Annotated[str, one_of(RULES)]


class Pilot(RequestPart):
    """Stage 1: `n` patients on the D-optimal design at each scenario's guess, or these `arms`."""

    n: Count | None = None
    arms: Annotated[list[Allocation], Field(min_length=1, max_length=MOST_CANDIDATE_DOSES)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.n is None) == (self.arms is None):
            raise ValueError("Give either `n` or `arms`, and not both.")
        return self


class SimulatedPlan(FinalPlan):
    """How the patients of stage 2 are to be allocated."""

    n: Events = Field(description="The patients of stage 2, with any pending ones. With 0 the trial has one stage.")


_TRUE_CURVE = "The curve that the truth follows. By default the `model`. With `candidates` it must be given."


Weeks = Annotated[float, Field(strict=True, ge=0, le=10_000)]


class Conduct(RequestPart):
    """How the trial is run. By default there is no wait, loss or drift."""

    patients_per_week: Annotated[float, Field(strict=True, ge=1e-3, le=1e6)] | None = None
    weeks_to_response: Weeks = 0.0
    pause: StrictBool = Field(
        False, description="Whether enrolment waits for the interim. If not, it goes on under the pilot's allocation."
    )
    dropout: Dropout = 0.0
    drift: Number = Field(
        0.0, description="Added to the last patient's mean, or log odds, and to the others' by their order."
    )


class TrueArm(RequestPart):
    dose: Dose
    mean: Number = Field(description="The true mean response. For a binary endpoint, a probability.")
    sd: Positive | None = added("The true SD of a response on this dose, in place of the scenario's `sigma`.")


class Scenario(RequestPart):
    """A truth: a curve's parameters, or arms."""

    label: Label | None = added("Its name in the report.")
    curve: Model | None = added(_TRUE_CURVE)
    truth: Values | None = added("The true value of every parameter.")
    arms: Annotated[list[TrueArm], Field(min_length=1, max_length=MOST_CANDIDATE_DOSES)] | None = added(
        "In place of `truth`: the truth on every dose that the trial may use."
    )
    guess: Values = Field({}, description="What the pilot is placed on. It overrides the plan's.")
    sigma: Positive | None = Field(None, description="The true SD of a response. A binary endpoint has none.")
    n1: Count | None = Field(None, description="Overrides the pilot's size. Listed arms keep their proportions.")
    n2: Count | None = Field(None, description="Overrides the plan's `n`.")
    effect: Number | None = added("Stretches the truth to this largest effect. A positive one keeps the truth's sign.")
    weeks_to_response: Weeks | None = added("Overrides that of `conduct`.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.arms is None and self.truth is None:
            raise refuse("truth", "Give the `truth`, as the value of every parameter, or the true `arms`.")
        for field in ("truth", "curve", "effect"):
            if self.arms is not None and getattr(self, field) is not None:
                raise refuse(field, f"`{field}` is for a true curve, and this scenario has `arms`. Remove one of them.")
        return self


class Grid(RequestPart):
    """A scenario for every combination, with the last list varying fastest."""

    curve: Model | None = added(_TRUE_CURVE)
    truth: list[Values] = Field(min_length=1, max_length=MOST_SCENARIOS)
    guess: list[Values] = Field([{}], min_length=1, max_length=MOST_SCENARIOS)
    sigma: Annotated[list[Positive], Field(min_length=1, max_length=MOST_SCENARIOS)] | None = None
    n1: list[Count] = Field([], max_length=MOST_SCENARIOS, description="Pilot sizes. By default that of `stage1`.")
    keep_total: StrictBool = Field(
        True, description="Stage 2 gives up the patients that the pilot gains, so that pilot sizes compare fairly."
    )
    n: Annotated[list[Count], Field(min_length=1, max_length=MOST_SCENARIOS)] | None = added(
        "Total sizes. The stages keep their proportions, unless `n1` sets the pilot."
    )
    effect: Annotated[list[Number], Field(min_length=1, max_length=MOST_SCENARIOS)] | None = added("As in a scenario.")
    weeks_to_response: Annotated[list[Weeks], Field(min_length=1, max_length=MOST_SCENARIOS)] | None = added(
        "As in a scenario."
    )
    label: Label | None = added("What its scenarios' names begin with in the report.")


class SimulationRequest(ModelRequest):
    stage1: Pilot
    plan: SimulatedPlan | None = added("A trial of one stage needs none, if `stage1` lists its arms.")
    rules: Annotated[list[SimulatedRule], Field(max_length=16)] | None = Field(
        None, description="By default `fixed` and the plan's rule. `fixed` always runs."
    )
    scenarios: list[Scenario] = Field([], max_length=MOST_SCENARIOS)
    grid: Grid | None = Field(None, description="More scenarios, which follow those listed.")
    replicates: Count = Field(10_000, description="Trials to simulate in each scenario.")
    seed: Seed | None = Field(None, description="Without one, a seed is drawn and reported.")
    intervals: MethodNames = Field([], description="The methods whose coverage and width are wanted.")
    mixture_draws: Count = Field(400, description="Redrawn pilots inside each replicate's mixture interval.")
    bootstrap_draws: Count | None = added("Draws inside each replicate's bootstrap interval. By default 400.")
    targets: Targets = Field([], description="Target doses and effects to estimate in each trial.")
    level: Level = 0.95
    sigma_known: StrictBool = Field(False, description="Whether the simulated analyses are told σ.")
    conduct: Conduct | None = added("Enrolment, the wait for a response, dropout and drift.")


class Figure(ResponsePart):
    """A simulated figure and its Monte Carlo standard error."""

    value: float | None
    se: float | None


NO_FIGURE = Figure(value=None, se=None)
Figures = dict[str, Figure]


Quantiles = Annotated[Figures, Field(description="By percentage: 5, 25, 50, 75 and 95.")]


class Coverage(Figure):
    """The share of intervals that cover the truth. With the three kinds of miss it sums to 1."""

    truth_below: Figure = Field(description="The share of intervals that lie wholly above the truth.")
    truth_above: Figure
    no_interval: Figure
    median_width: Figure


class TargetFigures(TargetEcho):
    truth: float | None
    missing: int = Field(description="Replicates with no estimate. They count towards `coverage` alone.")
    mse: Figure
    efficiency: Figure = Field(description="Over the replicates in which both rules have an estimate.")
    bias: Figure
    quantiles: Quantiles
    coverage: dict[str, Coverage] = Field(description="By method.")


class DoseShare(ResponsePart):
    dose: float
    share: Figure


class Stage2Doses(ResponsePart):
    """Where the patients of stage 2 went. It is empty in a trial of one stage."""

    shares: list[DoseShare] = Field(description="At each dose that the plan names.")
    interior_share: Figure = Field(description="Strictly between the plan's lowest and highest dose.")
    interior_quantiles: Quantiles


class Covariances(ResponsePart):
    """Per patient: n times the covariance of the final estimate."""

    observed: Matrix
    asymptotic: Matrix = Field(description="σ²·E[M⁻¹], the paper's Corollary.")
    inverse_information: Matrix = Field(description="σ²·(E[M])⁻¹.")


class RuleResult(ResponsePart):
    """The figures by parameter are those of one `model`, for the parameters that the truth has too."""

    reject: Figure | None = added("The power of the final test, or its type I error where the truth is flat.")
    reject_pooled: Figure | None = added("The same, for the test that ignores the adaptation.")
    untestable: Figure | None = added("The share of trials whose last stage could give no p-value. They do not reject.")
    stopped: Figure | None = added("The share of trials that stopped for futility. They do not reject.")
    stopped_trials: int | None = added("Their number. They are in no figure on the final estimates.")
    patients: Figure | None = added("Enrolled, on average.")
    weeks: Figure | None = added("To the last response or to a stop, on average. It needs `patients_per_week`.")
    curve_error: Figure | None = added("The MSE of the effect, over the plan's doses or 21 even ones of its range.")
    selected: Figures | None = added("With `candidates`: how often each curve was the best.")
    mse: Figures = Field(description="By parameter. `total` is their sum, as in the paper.")
    efficiency: Figures = Field(
        description="The MSE of `fixed` over this rule's, so above 1 favours this rule. `curve` is for `curve_error`."
    )
    bias: Figures
    pilot_bias: Figures
    pilot_at_bound: Figure
    final_at_bound: Figure
    failed: int = Field(description="Replicates with no finite estimate. They are in no figure.")
    fell_back: int = Field(description="Replicates in which a target criterion had no design, and D stood in.")
    unreliable: list[str] = Field(description="Keys of `mse` that a few outlying replicates dominate.")
    quantiles: dict[str, Quantiles] = Field(description="Of the final estimates, by parameter.")
    coverage: dict[str, dict[str, Coverage]] = Field(description="By method, then by parameter.")
    targets: list[TargetFigures]
    stage2_doses: Stage2Doses
    covariance: Covariances

    def mse_of(self, key: str) -> Figure:
        """For any key of `efficiency`."""
        return self.mse.get(key) or self.curve_error or NO_FIGURE


class PilotArm(ResponsePart):
    dose: float
    n: int


class ArmOfTruth(ResponsePart):
    dose: float
    mean: float
    sd: float | None = Field(None, description="Null where the scenario has a `sigma`, and for a binary endpoint.")


class ScenarioResult(ResponsePart):
    label: str | None = added("The scenario's own, or its grid's.")
    curve: ModelUsed | None = Field(None, description="What the truth follows, where the scenario says.")
    truth: dict[str, float] = Field(description="Empty for a truth that was given arm by arm.")
    arms: list[ArmOfTruth] | None = added("That truth.")
    largest_effect: float | None = added("Of the truth, from dose 0 to the top dose. It is 0 where there is no effect.")
    guess: dict[str, float]
    sigma: float | None = Field(description="Null for a binary endpoint, and where the arms have their own.")
    stage1: list[PilotArm]
    stage2_n: int | None = Field(None, description="It is 0 in a trial of one stage.")
    weeks_to_response: float | None = added("With `conduct`.")
    pending: int | None = added("With `conduct`: the patients of stage 2 who are enrolled before the interim.")
    stage1_weight: float | None = added("In the combination test.")
    prior: Priors = Field(description="What the `posterior` rule used.")
    rules: dict[str, RuleResult]


class SimulationResult(Answer):
    model: ModelUsed | None = Field(description="Null with `candidates`.")
    candidates: list[CandidateUsed] | None = added("As they were listed, or as `standard` stood for.")
    parameters: list[str] = Field(description="The order of every matrix.")
    replicates: int
    mixture_draws: int | None = Field(description="Null unless the mixture interval was asked for.")
    bootstrap_draws: int | None = added("Inside each replicate, where the bootstrap interval was asked for.")
    seed: int
    scenarios: list[ScenarioResult]
    request: dict[str, Any] = Field({}, description="With its seed and defaults: send it again for the same result.")
