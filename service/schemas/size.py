"""The request and the response of `/size`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.schemas.analyses import Answer, ModelRequest
from service.schemas.base import RequestPart, ResponsePart, refuse
from service.schemas.inputs import Target
from service.schemas.numbers import (
    MOST_CORRELATED_DOSES,
    Count,
    Dose,
    Dropout,
    Level,
    Number,
    PlannedSigma,
    Positive,
    Values,
)
from service.schemas.outputs import ModelUsed
from service.schemas.simulation import PilotArm
from service.schemas.testing import PlannedTest


class Wanted(RequestPart):
    """A `power`, or the `half_width` of a `target`'s interval."""

    power: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    target: Target | None = None
    half_width: Positive | None = None
    of: Literal["mean", "least"] = Field(
        "mean", description="Over the candidates: the mean by their weights, or the least favourable one."
    )

    @model_validator(mode="after")
    def _one_wish(self) -> Self:
        if (self.target is None) != (self.half_width is None) or (self.power is None) == (self.target is None):
            raise ValueError("Give either a `power`, or a `target` and its `half_width`.")
        return self


class SizeRequest(ModelRequest):
    """A trial of one stage. `/simulate` confirms an adaptive one."""

    guess: Values = Field({}, description="The shape of one `model`, or what the candidates' guesses leave open.")
    doses: list[Dose] = Field(min_length=2, max_length=MOST_CORRELATED_DOSES)
    ratios: (
        Annotated[list[Annotated[float, Field(strict=True, ge=1e-3, le=1e6)]], Field(max_length=MOST_CORRELATED_DOSES)]
        | None
    ) = Field(None, description="Of the patients, by dose. By default equal.")
    effect: Number = Field(
        description="The size of each curve's largest effect. For a binary endpoint, in probability."
    )
    sigma: PlannedSigma | None = Field(None, description="The SD of a response, which the trial will estimate.")
    placebo: Number | None = Field(None, description="The response at dose 0: for a binary endpoint, its rate.")
    dropout: Dropout = 0.0
    level: Level = 0.95
    wanted: Wanted | None = None
    n: Count | None = Field(None, description="In place of `wanted`: the patients enrolled, before dropout.")

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if (self.wanted is None) == (self.n is None):
            raise refuse("wanted", "Give either `wanted`, for a size, or `n`, for its power.")
        return self


class Power(ResponsePart):
    mean: float = Field(description="By the candidates' weights.")
    least: float
    by_candidate: list[float]


class HalfWidth(ResponsePart):
    """Of the target's Wald interval, were each curve known to be the true one."""

    mean: float
    widest: float
    by_candidate: list[float]


class Assumed(ResponsePart):
    """A candidate as the truth. Its `curve` and `truth` make a scenario for `/simulate`."""

    label: str
    curve: ModelUsed
    truth: dict[str, float]
    means: list[float] = Field(description="The response at each of the `arms`.")


class SizeResponse(Answer):
    n: int = Field(description="Enrolled, before dropout.")
    arms: list[PilotArm]
    power: Power | None = Field(description="Null with no `test`.")
    half_width: HalfWidth | None = Field(description="Null unless it was `wanted`.")
    candidates: list[Assumed] = Field(description="In the order of `by_candidate`.")
    test: PlannedTest | None
