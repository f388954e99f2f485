"""The request and the result of a simulation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from service.schemas.analyses import Answer, TrialRequest, with_bayesian_defaults
from service.schemas.base import RequestPart, ResponsePart, added, one_of, refuse
from service.schemas.bayes import Bayes
from service.schemas.candidates import Candidates, CandidateUsed
from service.schemas.decision import Decision
from service.schemas.examples import SIMULATION_EXAMPLES as SIMULATION_EXAMPLES
from service.schemas.inputs import Allocation, FinalPlan, MethodNames, Model, Targets
from service.schemas.numbers import (
    MOST_CANDIDATE_DOSES,
    MOST_DESIGNS,
    MOST_SCENARIOS,
    Count,
    Dose,
    Dropout,
    Events,
    Label,
    Level,
    Number,
    PlannedSigma,
    Positive,
    Probability,
    Rate,
    Seed,
    Values,
)
from service.schemas.outputs import Matrix, ModelUsed, Priors, TargetEcho
from service.schemas.testing import EffectTest
from service.stats.rules import RULES

SimulatedRule = Annotated[str, one_of(RULES)]
ComparedFigure = Literal[
    "reject", "patients", "weeks", "go", "consider", "stop", "right_dose", "within_one", "phase3_power"
]
_MOST_REQUIREMENTS = 50


class Pilot(RequestPart):
    """Stage 1: these `arms`, or `n` patients on the D-optimal design at each scenario's guess.

    With `sigma` or `placebo`, the `n` patients are allocated by the `decision` rule on the prior.
    """

    n: Count | None = None
    arms: Annotated[list[Allocation], Field(min_length=1, max_length=MOST_CANDIDATE_DOSES)] | None = None
    sigma: PlannedSigma | None = added("The SD of a response that the design expects.")
    placebo: Rate | None = added("For a binary endpoint: the response rate on placebo that the design expects.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.n is None) == (self.arms is None):
            raise ValueError("Give either `n` or `arms`, and not both.")
        for field in ("sigma", "placebo"):
            if self.arms and getattr(self, field):
                raise refuse(field, f"`{field}` serves to allocate `n` patients, and these `arms` are set. Remove it.")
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


class Drugs(RequestPart):
    """Each replicate has a drug of its own, with a shape from the Bayesian curve's default prior."""

    effect: Number = Field(
        description="The median of the active drugs' largest effect, with its sign. For a binary endpoint it is a "
        "difference of probabilities."
    )
    log_sd: Annotated[float, Field(strict=True, ge=0, le=3)] = Field(
        0.5, description="The SD of the log of the largest effect's size; for a binary endpoint, in log odds."
    )
    inactive: Probability = Field(0.0, description="The share of drugs with no effect.")
    placebo: Number | None = added("The mean response on placebo, by default 0. A binary endpoint needs its rate.")


class Scenario(RequestPart):
    """A truth: a curve's parameters, arms, or drugs."""

    label: Label | None = added("Its name in the report.")
    curve: Model | None = added(_TRUE_CURVE)
    truth: Values | None = added("The true value of every parameter.")
    arms: Annotated[list[TrueArm], Field(min_length=1, max_length=MOST_CANDIDATE_DOSES)] | None = added(
        "In place of `truth`: the truth on every dose that the trial may use."
    )
    drugs: Drugs | None = added("In place of `truth`: a drug of its own for each replicate.")
    guess: Values = Field({}, description="What the pilot is allocated on. It overrides the plan's.")
    sigma: Positive | None = Field(None, description="The true SD of a response. A binary endpoint has none.")
    n1: Count | None = Field(None, description="Overrides the pilot's size. Listed arms keep their proportions.")
    n2: Count | None = Field(None, description="Overrides the plan's `n`.")
    effect: Number | None = added("Stretches the truth to this largest effect. A positive one keeps the truth's sign.")
    weeks_to_response: Weeks | None = added("Overrides that of `conduct`.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.arms is None and self.truth is None and self.drugs is None:
            raise refuse("truth", "Give the `truth`, as the value of every parameter; the true `arms`; or `drugs`.")
        if self.arms and self.drugs:
            raise refuse("drugs", "A scenario has `arms` or `drugs`, and not both. Remove one of them.")
        other = "arms" if self.arms else "drugs" if self.drugs else None
        for field in ("truth", "curve", "effect"):
            if other and getattr(self, field) is not None:
                raise refuse(
                    field, f"`{field}` is for a true curve, and this scenario has `{other}`. Remove one of them."
                )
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


_REPLACES = "In place of the request's, whole."


class ComparedDesign(RequestPart):
    """A whole design: the request's own, but for the fields given here. Each size and pilot share makes one."""

    label: Label | None = added("Its name in the report.")
    stage1: Pilot | None = added(_REPLACES)
    plan: SimulatedPlan | None = added(_REPLACES)
    model: Model | None = added(_REPLACES)
    candidates: Candidates | None = added(_REPLACES)
    test: EffectTest | None = added(_REPLACES)
    bayes: Bayes | None = added(_REPLACES)
    decision: Decision | None = added(_REPLACES)
    variance: Literal["common", "by_arm"] | None = added(_REPLACES)
    stage_effect: StrictBool | None = added(_REPLACES)
    conduct: Conduct | None = added(_REPLACES)
    sizes: Annotated[list[Count], Field(min_length=1, max_length=MOST_DESIGNS)] | None = added(
        "Total sizes. The stages keep their proportions, and so do the limits of `resize`."
    )
    pilot_shares: Annotated[list[Rate], Field(min_length=1, max_length=MOST_DESIGNS)] | None = added(
        "Shares of the total for stage 1, which move the interim."
    )


class Requirement(RequestPart):
    """What a design must achieve in a scenario."""

    scenario: Label | Events = Field(description="Its label, or its index from 0. A shared label means each of them.")
    figure: ComparedFigure
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _some_limit(self) -> Self:
        if self.min is None and self.max is None:
            raise refuse("min", "Give the `min` that the figure must reach, the `max` that it may, or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise refuse("min", "`min` is above `max`, so no design can meet this. Swap them.")
        for field in ("min", "max"):
            if self.figure not in ("patients", "weeks") and not 0 <= (getattr(self, field) or 0) <= 1:
                raise refuse(field, f"`{self.figure}` is a probability. Give 0.8 for 80%.")
        return self


class SimulationRequest(TrialRequest):
    stage1: Pilot = Field(description="It may be left out if each of the `designs` has its own.")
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
    designs: Annotated[list[ComparedDesign], Field(min_length=1, max_length=MOST_DESIGNS)] | None = added(
        "In place of `rules`: whole designs to compare, on the same drugs and random numbers."
    )
    requirements: Annotated[list[Requirement], Field(max_length=_MOST_REQUIREMENTS)] | None = added(
        "What a design must achieve to be `recommended`."
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_designs(cls, given: object) -> object:
        """They are written out here, while it is still known what was sent."""
        designs = given.get("designs") if isinstance(given, dict) else None
        if not (isinstance(given, dict) and isinstance(designs, list) and all(isinstance(d, dict) for d in designs)):
            return given
        if designs and all(design.get("stage1") for design in designs):
            given = {"stage1": designs[0]["stage1"]} | given
        if any(design.get("bayes") is not None or design.get("decision") for design in designs):
            given = {"model": None} | given
        return given | {"designs": [_with_default_rule(design, given) for design in designs]}

    @property
    def needs_no_curves(self) -> bool:
        return self.is_bayesian or any(design.bayes or design.decision for design in self.designs or ())


def _with_default_rule(design: dict[str, Any], request: dict[str, Any]) -> dict[str, Any]:
    decision = design.get("decision") or request.get("decision")
    plan = design.get("plan") or (None if request.get("decision") else request.get("plan"))
    if not (decision and plan):
        return design
    return design | {"plan": with_bayesian_defaults({"decision": decision, "plan": plan})["plan"]}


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


class ChosenDose(Figure):
    """The share of trials that chose it."""

    dose: float | None = Field(description="Null for none, which comes last.")


class DecisionFigures(ResponsePart):
    """Shares of all trials. One that stopped early has `stop`, and no dose."""

    go: Figure
    consider: Figure
    stop: Figure
    right_dose: Figure = Field(description="The chosen dose is the right one. None for none is right.")
    within_one: Figure = Field(description="It is the right one or next to it, with none as one past the top.")
    chosen: list[ChosenDose]
    phase3_power: Figure | None = Field(description="The true power at the chosen dose, over the trials with a `go`.")


class ClaimFigures(ResponsePart):
    any: Figure = Field(description="Some dose is claimed.")
    false: Figure = Field(description="A dose that is no better than placebo is: the familywise error.")


class PosteriorTargetFigures(TargetEcho):
    coverage: Figure = Field(description="Of the credible limits. A null upper one covers a dose beyond the top.")
    bias: Figure = Field(description="Over the trials in which both the estimate and the truth are within the doses.")
    mse: Figure


class BayesFigures(ResponsePart):
    """Over the trials that ran to their end."""

    curve_error: Figure = Field(description="As a rule's own `curve_error`, for the posterior mean.")
    targets: list[PosteriorTargetFigures]


class RuleResult(ResponsePart):
    """The figures by parameter are those of one `model`, for the parameters that the truth has too."""

    reject: Figure | None = added("The power of the final test, or its type I error where the truth is flat.")
    reject_pooled: Figure | None = added("The same, for the test that ignores the adaptation.")
    untestable: Figure | None = added("The share of trials whose last stage could give no p-value. They do not reject.")
    stopped: Figure | None = added("The share of trials that stopped for futility. They do not reject.")
    stopped_trials: int | None = added("Their number. They are in no figure on the final estimates.")
    patients: Figure | None = added("Enrolled, on average.")
    weeks: Figure | None = added("To the last response or to a stop, on average. It needs `patients_per_week`.")
    decision: DecisionFigures | None = added("With a `decision`.")
    claims: ClaimFigures | None = added("With a test's `claims`.")
    bayes: BayesFigures | None = added("With `bayes` or a `decision`.")
    differences: Figures | None = added(
        "From `fixed`, or from the first design, in the same trials: for each figure that a requirement may name."
    )
    curve_error: Figure | None = Field(
        None,
        description="The MSE of the effect, over the plan's doses or 21 even ones of its range. Null where the "
        "Bayesian curve is the only one.",
    )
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

    def compared(self, name: ComparedFigure) -> Figure | None:
        """None where the trial has no such figure."""
        figure: Figure | None = getattr(self.decision if name in DecisionFigures.model_fields else self, name, None)
        return figure


class PilotArm(ResponsePart):
    dose: float
    n: int


class DesignResult(RuleResult):
    """One of the `designs` in one scenario. It has no `efficiency`, since `fixed` does not run beside it."""

    label: str
    stage1: list[PilotArm]
    stage2_n: int
    pending: int | None = added("With `conduct`: the patients of stage 2 who are enrolled before the interim.")
    stage1_weight: float | None = added("In the combination test.")


class DrugsOfTruth(ResponsePart):
    effect: float
    log_sd: float
    inactive: float
    placebo: float


class ArmOfTruth(ResponsePart):
    dose: float
    mean: float
    sd: float | None = Field(None, description="Null where the scenario has a `sigma`, and for a binary endpoint.")


class ScenarioResult(ResponsePart):
    label: str | None = added("The scenario's own, or its grid's.")
    curve: ModelUsed | None = Field(None, description="What the truth follows, where the scenario says.")
    truth: dict[str, float] = Field(description="Empty for a truth that was given as `arms` or `drugs`.")
    arms: list[ArmOfTruth] | None = added("That truth.")
    drugs: DrugsOfTruth | None = added("That truth.")
    largest_effect: float | None = added(
        "Of the truth, from dose 0 to the top dose, or the median of the active `drugs`. It is 0 where there is none."
    )
    guess: dict[str, float]
    sigma: float | None = Field(description="Null for a binary endpoint, and where the arms have their own.")
    stage1: list[PilotArm] = Field(description="Empty with `designs`, which each have their own.")
    stage2_n: int | None = Field(None, description="It is 0 in a trial of one stage, and null with `designs`.")
    weeks_to_response: float | None = added("With `conduct`.")
    pending: int | None = added("With `conduct`: the patients of stage 2 who are enrolled before the interim.")
    stage1_weight: float | None = added("In the combination test.")
    prior: Priors = Field(description="What the `posterior` rule used.")
    rules: dict[str, RuleResult] = Field(description="Empty with `designs`.")
    designs: list[DesignResult] | None = added("In the order of the result's own `designs`.")


Meets = Literal["yes", "no", "unclear"]


class DesignSummary(ResponsePart):
    label: str
    listed: int = Field(description="The index, in the request's `designs`, of the one that it is a size of.")
    pilot_share: float | None = Field(description="That of `pilot_shares`, or null.")
    rule: str
    n: int = Field(description="The patients planned, in all.")
    n1: int
    patients: Figure = Field(description="Enrolled, on average over the scenarios.")
    meets: Meets | None = Field(description="All the requirements, beyond two Monte Carlo errors. Null with none.")
    requirements: list[Meets] = Field(description="Whether it meets each.")


class SimulationResult(Answer):
    model: ModelUsed | None = Field(description="Null with `candidates`, or where no curve is fitted.")
    candidates: list[CandidateUsed] | None = added("As they were listed, or as `standard` stood for.")
    parameters: list[str] = Field(description="The order of every matrix.")
    replicates: int
    mixture_draws: int | None = Field(description="Null unless the mixture interval was asked for.")
    bootstrap_draws: int | None = added("Inside each replicate, where the bootstrap interval was asked for.")
    seed: int
    scenarios: list[ScenarioResult]
    designs: list[DesignSummary] | None = added("Every combination of a design, a size and a pilot share.")
    recommended: int | None = Field(
        None, description="The index of the design that meets every requirement with the fewest `patients`, or null."
    )
    request: dict[str, Any] = Field({}, description="With its seed and defaults: send it again for the same result.")
