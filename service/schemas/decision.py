"""The rule by which a trial ends in a decision, and its answer."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.schemas.base import RequestPart, ResponsePart, added, refuse
from service.schemas.numbers import MOST_CORRELATED_DOSES, SMALLEST, Count, Dose, Number, Probability

Doses = Annotated[list[Dose], Field(max_length=MOST_CORRELATED_DOSES)]


class RightDose(RequestPart):
    """`td` is the least dose with the `effect`. An `ed` must also have a `fraction` of the doses' largest effect."""

    kind: Literal["td", "ed"]
    fraction: Annotated[float, Field(strict=True, ge=1e-6, le=0.999999)] | None = added("For `ed`.")

    @model_validator(mode="after")
    def _own_field(self) -> Self:
        if self.kind == "ed" and self.fraction is None:
            raise refuse("fraction", "The kind `ed` needs a `fraction`, such as 0.8.")
        if self.kind == "td" and self.fraction is not None:
            raise refuse("fraction", "The kind `td` takes no `fraction`. Remove it, or choose `ed`.")
        return self


class Phase3(RequestPart):
    """A later trial of two equal arms: the chosen dose, and placebo."""

    n: Annotated[Count, Field(ge=4, le=10**7)] = Field(description="Its patients in all.")
    alpha: Annotated[float, Field(strict=True, ge=1e-6, lt=0.5)] = Field(0.025, description="One-sided.")


class Decision(RequestPart):
    """Do we go on, and with which dose? It implies `bayes`."""

    effect: Number = Field(
        description="The least effect over placebo that is worth having. Its sign is the direction. For a binary "
        "endpoint it is a difference of probabilities."
    )
    go: Annotated[float, Field(strict=True, gt=0, lt=1)] = Field(
        0.7, description="Go if some dose has `effect` with at least this probability, and any test rejects."
    )
    stop: Probability = Field(0.3, description="Stop if the probability that some dose has `hoped` is under this.")
    hoped: Number | None = added("The effect that was hoped for. By default `effect`.")
    dose: RightDose | None = added("Which dose is right. By default the least that has `effect`.")
    doses: Annotated[Doses, Field(min_length=1)] | None = added(
        "Those that phase 3 could use, so none above a tolerability ceiling. By default the active doses of the plan "
        "and stage 1."
    )
    phase3: Phase3 | None = added("To get each dose's power in phase 3.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(self.effect) < SMALLEST:
            raise refuse(
                "effect", "Its sign gives the direction, so it cannot be 0. Give the least effect worth having."
            )
        if self.hoped is not None and self.hoped * self.effect <= 0:
            raise refuse("hoped", "`hoped` and `effect` must point the same way. Give them the same sign.")
        if self.hoped is not None and abs(self.hoped) < abs(self.effect):
            raise refuse("hoped", "`hoped` is smaller than `effect`, the least that is worth having. Swap them.")
        if self.stop > self.go:
            raise refuse(
                "stop",
                f"`stop` ({self.stop:g}) is above `go` ({self.go:g}), so a probability between them would call for "
                "both. Lower `stop`, or raise `go`.",
            )
        return self


class DoseVerdict(ResponsePart):
    dose: float
    reaches: float | None = Field(description="The probability that it has `effect`.")
    is_right: float | None = Field(description="The probability that it is the right dose.")
    phase3_power: float | None = Field(description="The posterior mean power. Null with no `phase3`.")


class DecisionResult(ResponsePart):
    verdict: Literal["go", "consider", "stop"] = Field(description="At an interim it is only advice.")
    probability: float | None = Field(description="That some dose has `effect`. The rest is for no right dose.")
    probability_of_hoped: float | None = Field(description="That some dose has `hoped`.")
    dose: float | None = Field(description="The right dose's posterior median, whatever the verdict. Null for none.")
    doses: list[DoseVerdict] = Field(description="Those that phase 3 could use, without any that were dropped.")
