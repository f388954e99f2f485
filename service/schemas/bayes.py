"""The Bayesian curve's prior, and its answer."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from service.schemas.base import RequestPart, ResponsePart, added, refuse
from service.schemas.numbers import Count, Events, Number, Positive, Probability
from service.schemas.outputs import TargetEcho
from service.stats.bayes.shapes import DEFAULT_STEEP, DEFAULT_UMBRELLA

_MOST_COMPONENTS = 8
_MOST_TRIALS = 50
_MOST_EARLIER_PATIENTS = 10**7


class NormalPrior(RequestPart):
    """For a binary endpoint, in log odds."""

    mean: Number
    sd: Positive


class PlaceboComponent(NormalPrior):
    weight: Annotated[float, Field(strict=True, gt=0, le=1)]


class PlaceboTrial(RequestPart):
    """An earlier trial's placebo arm: its `mean` and `sd`, or its `responders`."""

    n: Annotated[Count, Field(le=_MOST_EARLIER_PATIENTS)]
    mean: Number | None = None
    sd: Positive | None = Field(None, description="Of one patient's response.")
    responders: Events | None = added("For a binary endpoint.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.responders is None:
            if self.mean is None or self.sd is None:
                lacking = "mean" if self.mean is None else "sd"
                raise refuse(lacking, "Give the arm's `mean` and `sd`, or for a binary endpoint its `responders`.")
        elif (self.mean, self.sd) != (None, None):
            raise refuse("responders", "A trial gives `responders`, or a `mean` and `sd`. Remove one.")
        elif self.responders > self.n:
            raise refuse("responders", "There are more responders than patients. Give a count up to `n`.")
        return self


class PlaceboPrior(RequestPart):
    """What is known of the placebo response: a `mean` and `sd`, a `mixture` of such, or earlier `trials`."""

    mean: Number | None = added("For a binary endpoint, in log odds.")
    sd: Positive | None = added("The doubt about that mean, and not the SD of a patient.")
    mixture: Annotated[list[PlaceboComponent], Field(min_length=1, max_length=_MOST_COMPONENTS)] | None = added(
        "Normal components, whose weights sum to 1."
    )
    trials: Annotated[list[PlaceboTrial], Field(min_length=1, max_length=_MOST_TRIALS)] | None = added(
        "They give the meta-analytic predictive prior."
    )
    tau: Positive | None = added(
        "With `trials`: the scale of the half-normal between-trial SD. By default half their pooled SD, or 1 in log "
        "odds."
    )
    robust: Annotated[float, Field(strict=True, ge=0, lt=1)] = Field(
        0.2, description="The weight of a part with the same mean and the variance of one patient."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.mean is None) != (self.sd is None):
            raise refuse("mean" if self.mean is None else "sd", "A normal prior needs both `mean` and `sd`. Add it.")
        if [self.mean, self.mixture, self.trials].count(None) != 2:
            raise ValueError("Give a `mean` and `sd`, a `mixture` or earlier `trials`, and only one of them.")
        if self.tau is not None and self.trials is None:
            raise refuse("tau", "`tau` is the spread between earlier `trials`, and there are none. Remove it.")
        if self.mixture and abs(sum(each.weight for each in self.mixture) - 1) > 0.02:
            raise refuse("mixture", "The weights must sum to 1. Check that every component is there.")
        return self


class Bayes(RequestPart):
    """The Bayesian curve e0 + δ·s(dose), where the shape s runs from 0 to a largest value of 1."""

    ed50: Positive | None = added("The projected ED50. By default a fifth of the top dose.")
    steep: Probability = Field(DEFAULT_STEEP, description="The prior weight of steep sigmoid shapes.")
    umbrella: Probability = Field(DEFAULT_UMBRELLA, description="The prior weight of shapes that rise and fall.")
    effect: NormalPrior | None = added("The prior of δ, the largest effect. By default it is flat.")
    placebo: PlaceboPrior | None = added("The prior of e0. By default it is flat. The test never borrows from it.")

    @model_validator(mode="after")
    def _weights(self) -> Self:
        if self.steep + self.umbrella > 1 + 1e-12:
            raise refuse("steep", "`steep` and `umbrella` are weights, and sum to more than 1. Lower them.")
        return self


class Credible(ResponsePart):
    """The posterior mean, and the equal-tailed credible limits at the request's `level`."""

    estimate: float | None
    lower: float | None
    upper: float | None


class DosePosterior(ResponsePart):
    dose: float
    mean: Credible = Field(description="At stage 1's level. For a binary endpoint, a probability.")
    effect: Credible = Field(description="Over placebo.")


class TargetPosterior(TargetEcho):
    """A dose that is never reached counts as beyond the top one, and is null."""

    estimate: float | None = Field(description="The posterior median of a dose, or the mean of anything else.")
    lower: float | None
    upper: float | None
    reached: float | None = Field(description="For a dose: the probability that it is at most the top one.")


class ShapeWeights(ResponsePart):
    typical: float | None
    steep: float | None
    umbrella: float | None


class NormalUsed(ResponsePart):
    mean: float
    sd: float


class ComponentUsed(NormalUsed):
    weight: float


class PlaceboPriorUsed(NormalUsed):
    """`mean`, `sd` and `mixture` are of its informative part. For a binary endpoint they are in log odds."""

    mixture: list[ComponentUsed]
    robust: float
    tau: float | None = Field(description="Null unless it is from earlier `trials`.")
    patients: float | None = Field(description="What the informative part is worth, in placebo patients.")
    informative_weight: float | None = Field(description="That part's posterior weight. It began at 1 − `robust`.")


class BayesPrior(ResponsePart):
    """The prior with every default filled in."""

    top_dose: float
    ed50: float
    steep: float
    umbrella: float
    effect: NormalUsed | None = Field(description="Null where it is flat.")
    placebo: PlaceboPriorUsed | None = Field(description="Null where nothing is borrowed.")
    stage_effect: bool = Field(description="Whether later blocks of patients have levels of their own.")


class BayesResult(ResponsePart):
    doses: list[DosePosterior] = Field(description="Those of the data and the plan. Empty before any data.")
    targets: list[TargetPosterior]
    shapes: ShapeWeights = Field(description="The posterior weight of each family of shapes.")
    prior: BayesPrior
