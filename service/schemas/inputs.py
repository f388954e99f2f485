"""The objects that requests share."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

from service.schemas.base import RequestPart
from service.schemas.numbers import MOST_PATIENTS, Count, Dose, Name, NotNegative, Number, Values

RuleName = Literal["fixed", "local"]


def refuse(field: str, message: str) -> PydanticCustomError:
    """An error that a whole object's check lays on one of its fields."""
    return PydanticCustomError("invalid_field", message, {"field": field})


class Model(RequestPart):
    """The dose-response curve. `GET /models` lists the curves, their parameters and default bounds."""

    name: Name = "emax"
    bounds: Annotated[dict[Name, tuple[Number, Number]], Field(max_length=32)] = Field(
        {}, description="Lower and upper limits of the search, by parameter."
    )


class Patient(RequestPart):
    dose: Dose
    response: Number


class Arm(RequestPart):
    """The patients on one dose. Give their `sd`, the `se` of their mean, or neither."""

    dose: Dose
    n: Count
    mean: Number
    sd: NotNegative | None = None
    se: NotNegative | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if self.sd is not None and self.se is not None:
            raise refuse("se", "An arm gives `sd` or `se`, not both. Remove one.")
        return self


class Stage(RequestPart):
    """The data of one stage: `patients` or `arms`, in any order, doses repeated or not."""

    patients: Annotated[list[Patient], Field(min_length=1, max_length=MOST_PATIENTS)] | None = None
    arms: Annotated[list[Arm], Field(min_length=1, max_length=MOST_PATIENTS)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.patients is None) == (self.arms is None):
            raise ValueError("Give either `patients` or `arms`, and not both.")
        return self


class Allocation(RequestPart):
    dose: Dose
    n: Count


class FinalPlan(RequestPart):
    """How the patients of stage 2 were to be placed."""

    n: Count | None = Field(None, description="Patients to place.")
    dose_range: tuple[Dose, Dose] = Field(description="The lowest and the highest dose that may be given.")
    rule: RuleName = Field(
        "local", description="`local` is optimal at the pilot's estimate; `fixed` repeats the pilot's design."
    )
    guess: Values = Field({}, description="The parameter values that the pilot was placed on.")

    @field_validator("dose_range")
    @classmethod
    def _ascending(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("The range must run from a lower dose to a higher one. Give [lowest, highest].")
        return ends


class Plan(FinalPlan):
    """How patients are to be placed."""

    n: Count = Field(description="Patients to place.")
