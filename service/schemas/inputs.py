"""The objects that requests share."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from service.schemas.base import RequestPart, added, one_of, refuse
from service.schemas.numbers import (
    MOST_CANDIDATE_DOSES,
    MOST_SHARES,
    MOST_TARGETS,
    SMALLEST,
    Count,
    Dose,
    Dropout,
    Name,
    Number,
    Positive,
    Values,
)
from service.stats.intervals import METHODS
from service.stats.rules import DEFAULT, DEFAULT_WITH_DECISION, RULES

_REAL_RULES = {name: rule for name, rule in RULES.items() if not rule.needs_truth}
RuleName = Annotated[str, one_of(_REAL_RULES)]
TARGET_FIELDS = {"ed": "fraction", "td": "effect", "effect": "dose", "mean": "dose", "dose": "response"}
MethodNames = Annotated[list[Annotated[str, one_of(METHODS)]], Field(max_length=16)]


class Model(RequestPart):
    """The dose-response curve. `GET /models` lists the curves, their parameters and default bounds."""

    name: Name = Field("emax", description="A curve from `GET /models`, or `formula` for your own.")
    formula: str | None = Field(
        None,
        max_length=500,
        description="Arithmetic on `dose` and parameter names. Nonlinear parameters need `bounds`.",
    )
    bounds: Annotated[dict[Name, tuple[Number, Number]], Field(max_length=32)] = Field(
        {}, description="Lower and upper limits of the search, by parameter."
    )
    fixed: Values = Field({}, description="Parameters to hold at a value, and constants such as `offset` and `scale`.")


class Allocation(RequestPart):
    dose: Dose
    n: Count


class _TargetFields(RequestPart):
    kind: str
    fraction: Annotated[float, Field(strict=True, ge=1e-6, le=0.999999)] | None = Field(
        None, description="For `ed`: the least dose with this share of the largest effect in the range."
    )
    effect: Number | None = Field(
        None, description="For `td`: the least dose with this effect. It is negative for a falling response."
    )
    scale: Literal["probability", "logit"] | None = added(
        "For a binary endpoint: whether effects and responses are probabilities, as by default, or log odds."
    )

    @model_validator(mode="after")
    def _own_field(self) -> Self:
        own = TARGET_FIELDS.get(self.kind)
        for field in TARGET_FIELDS.values():
            if field != own and getattr(self, field, None) is not None:
                cure = f"It takes `{own}`." if own else "Remove it."
                raise refuse(field, f"The kind `{self.kind}` takes no `{field}`. {cure}")
        if own and self.kind in ("mean", "dose"):
            if getattr(self, own) is None:
                raise refuse(own, f"The kind `{self.kind}` needs `{own}`.")
        elif own and abs(getattr(self, own) or 0) < SMALLEST:
            raise refuse(own, f"The kind `{self.kind}` needs `{own}`, and it cannot be 0.")
        return self

    @property
    def amount(self) -> float:
        return float(getattr(self, TARGET_FIELDS[self.kind]))


class Target(_TargetFields):
    """What the trial is for. Effects are over dose 0, and doses run from 0 to the largest in the data or the plan."""

    kind: Literal["ed", "td", "effect", "mean", "dose"]
    dose: Dose | None = Field(None, description="For `effect` and `mean`: the effect, or the response, at this dose.")
    response: Number | None = added("For `dose`: the least dose with this mean response.")


class Criterion(_TargetFields):
    """`D` estimates all parameters best. `ed` and `td` give that target dose the least variance."""

    kind: Literal["D", "ed", "td"]


class Share(RequestPart):
    """Limits on the share of the plan's `n` patients at one dose. They hold after rounding too."""

    dose: Dose
    min: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    max: Annotated[float, Field(strict=True, ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise refuse("min", "`min` is above `max`, so the share cannot be met. Swap them.")
        return self


Allocations = Annotated[list[Allocation], Field(max_length=MOST_CANDIDATE_DOSES)]
Targets = Annotated[list[Target], Field(max_length=MOST_TARGETS)]


class Prior(RequestPart):
    """Normal on the log scale, cut to the bounds."""

    median: Positive | None = Field(
        None, description="By default the `guess`, or else the value that the pilot's doses suit best."
    )
    log_sd: Annotated[float, Field(strict=True, ge=1e-6, le=1e6)] | None = Field(None, description="By default 1.")


class Futility(RequestPart):
    """A rule to stop at the interim. It is not binding: the final test does not count on it."""

    predictive_power: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = added(
        "Stop below this. It needs a `test`."
    )
    probability: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = added(
        "Stop if the `decision`'s probability is under this. Given both, either one stops."
    )

    @model_validator(mode="after")
    def _some_threshold(self) -> Self:
        if self.predictive_power is None and self.probability is None:
            raise refuse("predictive_power", "Give a `predictive_power` or a `probability` to stop under, or both.")
        return self


class Resize(RequestPart):
    """Stage 2 becomes the least size whose conditional power reaches `power`. The test's weights do not change."""

    power: Annotated[float, Field(strict=True, gt=0, lt=1)]
    effect: Number | None = added("The largest effect that the power is for. By default it is on the fitted curve.")
    min: Count | None = added("The fewest patients of stage 2, with any pending ones. By default the plan's `n`.")
    max: Count = Field(description="The most, which it has if no size reaches the power.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.min > self.max:
            raise refuse("min", "`min` is above `max`. Swap them.")
        if self.effect == 0:
            raise refuse("effect", "No size gives power against no effect. Give the effect worth having.")
        return self


class FinalPlan(RequestPart):
    """How the patients of stage 2 were to be allocated."""

    n: Count | None = Field(None, description="Patients to allocate. In stage 2, the pending ones count among them.")
    dose_range: tuple[Dose, Dose] | None = Field(
        None, description="Any dose from the first to the second may be given."
    )
    doses: Annotated[list[Dose], Field(min_length=1, max_length=MOST_CANDIDATE_DOSES)] | None = Field(
        None, description="Only these doses may be given."
    )
    rule: RuleName = Field(
        DEFAULT.name,
        description=" ".join(f"`{name}` {rule.description}." for name, rule in _REAL_RULES.items())
        + f" With a `decision` the default is `{DEFAULT_WITH_DECISION.name}`.",
    )
    guess: Values = Field({}, description="The parameter values that the pilot was allocated on.")

    prior: Annotated[dict[Name, Prior], Field(max_length=32)] = Field(
        {}, description="For the `posterior` rule, by nonlinear parameter."
    )

    criterion: Criterion = Criterion(kind="D")
    include_stage1: StrictBool = Field(False, description="Optimise the information of both stages together.")
    shares: list[Share] = Field([], max_length=MOST_SHARES)
    futility: Futility | None = added("When to stop at the interim.")
    keep: Count | None = added("For the `select` rule: the active doses that go on. By default 2.")
    block: Annotated[Count, Field(ge=2, le=1000)] | None = added(
        "The places in a randomisation block. The allocation is then a ratio of whole numbers that sum to it."
    )
    resize: Resize | None = added("To set the size of stage 2 at the interim. It needs a `test`.")
    dropout: Dropout | None = added("The share of stage 2 that the outlook and `resize` expect to give no response.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.dose_range is None) == (self.doses is None):
            raise refuse("dose_range", "Give either `dose_range` or `doses`, and not both.")
        return self

    @field_validator("dose_range")
    @classmethod
    def _ascending(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("The range must run from a lower dose to a higher one. Give [lowest, highest].")
        return ends


class Plan(FinalPlan):
    """How patients are to be allocated."""

    n: Count = Field(description="Patients to allocate. In stage 2, the pending ones count among them.")
