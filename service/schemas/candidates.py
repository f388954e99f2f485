"""Several curves in place of one model, and what each says of the data."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, TypeAdapter

from service.schemas.base import ResponsePart
from service.schemas.inputs import Model
from service.schemas.numbers import MOST_CANDIDATES, Name, Positive, Values
from service.schemas.outputs import Fit, ModelUsed, TargetResult


class Candidate(Model):
    """A curve that may be the true one. Listed with two guesses, it gives two contrasts and one fit."""

    name: Name = Field(description="A curve from `GET /models`, or `formula` for your own.")
    guess: Values = Field({}, description="The values that fix its shape, for the test and for designs.")
    weight: Positive = Field(1.0, description="How likely it is beforehand, relative to the others.")
    label: Annotated[str, Field(min_length=1, max_length=40)] | None = Field(
        None, description="By default its name, numbered if that is repeated."
    )


_Listed = Annotated[list[Candidate], Field(min_length=1, max_length=MOST_CANDIDATES)]
_LISTED = TypeAdapter[list[Candidate]](_Listed)


def _one_form(value: object) -> object:
    """Left to the union, a slip in the list would also be reported as not being `standard`."""
    if isinstance(value, list):
        return _LISTED.validate_python(value)
    if value != "standard":
        raise ValueError('Give a list of curves, or "standard".')
    return value


Candidates = Annotated[_Listed | Literal["standard"], BeforeValidator(_one_form)]


class CandidateFit(ResponsePart):
    label: str
    weight: float = Field(description="Its share of the averaged curve: its `weight` times exp(−AIC/2), normalised.")
    fit: Fit
    targets: list[TargetResult] = Field(description="As if this curve were known to be the true one.")


class CandidateUsed(ModelUsed):
    """A candidate with every default filled in. It can be sent back as one of a request's `candidates`."""

    guess: dict[str, float]
    weight: float
    label: str
