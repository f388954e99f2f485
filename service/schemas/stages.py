"""The data of a stage, in its three forms."""

from typing import Annotated, Self

from pydantic import Field, GetPydanticSchema, StrictBool, model_validator
from pydantic_core import core_schema

from service.schemas.base import RequestPart, added, refuse
from service.schemas.numbers import (
    LARGEST,
    MOST_CORRELATED_DOSES,
    MOST_COVARIATES,
    MOST_PATIENTS,
    Count,
    Dose,
    Events,
    Name,
    NotNegative,
    Number,
)

_NUMBER_OR_LABEL = core_schema.union_schema(
    [
        core_schema.float_schema(strict=True, ge=-LARGEST, le=LARGEST),
        core_schema.str_schema(strict=True, min_length=1, max_length=100),
        core_schema.bool_schema(strict=True),
    ],
    mode="left_to_right",
    custom_error_type="covariate",
    custom_error_message="A covariate is a number, or a label of 1 to 100 characters. If it is missing for this "
    "patient, fill it in as the protocol says, or leave the covariate out for everyone.",
)
Covariate = Annotated[float | str, GetPydanticSchema(lambda *_: _NUMBER_OR_LABEL)]

_TEXT_OR_WHOLE_NUMBER = core_schema.union_schema(
    [core_schema.str_schema(strict=True, min_length=1, max_length=200), core_schema.int_schema(strict=True)],
    mode="left_to_right",
    custom_error_type="subject",
    custom_error_message="A subject is a text of 1 to 200 characters, or a whole number. It may be left out.",
)
Subject = Annotated[str | int, GetPydanticSchema(lambda *_: _TEXT_OR_WHOLE_NUMBER)]


class Patient(RequestPart):
    dose: Dose
    response: Number = Field(description="For a binary endpoint, 0 or 1.")
    covariates: Annotated[dict[Name, Covariate], Field(max_length=MOST_COVARIATES)] | None = added(
        "Numbers or labels, by name. Every one is adjusted for, so every patient needs them all."
    )
    subject: Subject | None = added(
        "The patient's identifier. It serves only to warn of one who is sent twice, and is never stored or echoed."
    )


class Arm(RequestPart):
    """The patients on one dose: their `mean`, with their `sd`, the `se` of the mean, or neither; or `responders`."""

    dose: Dose
    n: Count
    mean: Number | None = None
    sd: NotNegative | None = None
    se: NotNegative | None = None
    responders: Events | None = added("For a binary endpoint, in place of `mean`.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.responders is None and self.mean is None:
            raise refuse("mean", "Give the arm's `mean`, or for a binary endpoint its `responders`.")
        if self.responders is not None and (self.mean, self.sd, self.se) != (None, None, None):
            raise refuse("responders", "An arm gives `responders`, or a `mean` and its spread. Remove one.")
        if self.responders is not None and self.responders > self.n:
            raise refuse("responders", "There are more responders than patients. Give a count up to `n`.")
        if self.sd is not None and self.se is not None:
            raise refuse("se", "An arm gives `sd` or `se`, not both. Remove one.")
        return self


_Numbers = Annotated[list[Number], Field(min_length=1, max_length=MOST_CORRELATED_DOSES)]


class Estimates(RequestPart):
    """What a mixed model, a count model or a Cox model gave for each dose."""

    doses: list[Dose] = Field(min_length=1, max_length=MOST_CORRELATED_DOSES)
    values: _Numbers
    covariance: list[_Numbers] = Field(min_length=1, max_length=MOST_CORRELATED_DOSES, description="Of the `values`.")
    n: Annotated[list[Count], Field(max_length=MOST_CORRELATED_DOSES + 1)] | None = Field(
        None, description="Patients by dose, with placebo's first if `over_placebo`. Only an allocation needs it."
    )
    df: Annotated[float, Field(strict=True, ge=1, le=LARGEST)] | None = Field(
        None, description="The degrees of freedom for Student's t. Without them, the normal distribution is used."
    )
    over_placebo: StrictBool = Field(False, description="Whether the values are differences from dose 0.")


class Stage(RequestPart):
    """The data of one stage: `patients` or `arms`, in any order, doses repeated or not; or `estimates`."""

    patients: Annotated[list[Patient], Field(min_length=1, max_length=MOST_PATIENTS)] | None = None
    arms: Annotated[list[Arm], Field(min_length=1, max_length=MOST_PATIENTS)] | None = None
    estimates: Estimates | None = added("In place of `patients` or `arms`.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if [self.patients, self.arms, self.estimates].count(None) != 2:
            raise ValueError("Give either `patients` or `arms` or `estimates`, and only one of them.")
        return self
