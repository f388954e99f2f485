"""The objects that responses share."""

from typing import Literal

from pydantic import Field

from service.schemas.base import ResponsePart, added

ByName = dict[str, float | None]
Matrix = list[list[float]] | None


class ResultWarning(ResponsePart):
    """A warning: what happened, what it means, and what to do."""

    code: str
    message: str


class Provenance(ResponsePart):
    """What is needed to get the same answer again."""

    version: str
    request_sha256: str = Field(description="Of the request with its defaults filled in.")
    seed: int | None = Field(description="Null where nothing was drawn.")
    libraries: dict[str, str]


class ModelUsed(ResponsePart):
    """The model with every default filled in. It can be sent back as a request's `model`."""

    name: str
    formula: str | None = Field(None, exclude_if=lambda value: value is None)
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, float]


class FittedProbability(ResponsePart):
    dose: float
    probability: float | None


class Fit(ResponsePart):
    model: ModelUsed
    status: Literal["interior", "at_bound", "not_identified"]
    n: int | None = Field(description="Null for `estimates` that give none.")
    df: int | float | None = Field(description="Degrees of freedom for σ, or for t. Null where there is neither.")
    parameters: list[str] = Field(description="The order of every matrix.")
    estimates: ByName
    standard_errors: ByName
    bias: ByName = Field(description="Cox and Snell's first-order bias. It is not subtracted.")
    covariance: Matrix
    covariates: ByName | None = added("Their coefficients. A label's is over the first in order, as `site=B`.")
    covariate_standard_errors: ByName | None = added("Of those coefficients.")
    probabilities: list[FittedProbability] | None = added("For a binary endpoint: the curve at each dose given.")
    sigma: float | None = Field(description="Null too where the data carry their own variances.")
    rss: float = Field(
        description="Where an arm gives no `sd` or `se`, its own spread is not in this. For `estimates` and `by_arm` "
        "it is weighted by the inverse covariance, and for binary data it is the deviance of the arms."
    )
    log_likelihood: float | None
    aic: float | None


class DesignArm(ResponsePart):
    dose: float
    weight: float = Field(description="The share of patients before rounding.")
    n: int
    ratio: int | None = added("With a `block`: this arm's places in it.")


class PriorUsed(ResponsePart):
    """Normal on the log scale and cut to the bounds, or flat where both fields are null."""

    median: float | None
    log_sd: float | None


Priors = dict[str, PriorUsed] | None


class Design(ResponsePart):
    arms: list[DesignArm]
    rule: str
    criterion: str = Field(
        description="`D` where a target criterion had to fall back on it, and `decision` for a rule that aims at one."
    )
    prior: Priors = Field(description="What the `posterior` rule used. With `candidates`, by `label.parameter`.")
    efficiency_bound: float | None = Field(
        description="No design that the plan allows beats this one by more than this ratio, before rounding."
    )
    rounding_efficiency: float | None = Field(description="Of the whole patients, relative to the weights.")


class Interval(ResponsePart):
    lower: float | None
    upper: float | None
    limited_by_bounds: list[Literal["lower", "upper"]] = Field(
        description="The sides that the model's bounds set, and not the data."
    )


class TargetEcho(ResponsePart):
    kind: str
    fraction: float | None = Field(None, exclude_if=lambda value: value is None)
    effect: float | None = Field(None, exclude_if=lambda value: value is None)
    dose: float | None = Field(None, exclude_if=lambda value: value is None)
    response: float | None = Field(None, exclude_if=lambda value: value is None)
    scale: str | None = Field(None, exclude_if=lambda value: value is None)


class TargetResult(TargetEcho):
    estimate: float | None = Field(description="Null where the fitted curve does not get there.")
    intervals: dict[str, Interval] = Field(description="By method.")


class Mixture(ResponsePart):
    """Matrices are per patient: divide by the patients of both stages for a covariance."""

    draws: int
    prior: Priors = Field(description="What the `posterior` rule used.")
    pilot_at_bound: float | None = Field(description="The share of redrawn pilots that ended on a bound.")
    fell_back: float | None = Field(description="The share for which a target criterion fell back on D.")
    asymptotic_covariance: Matrix = Field(description="σ²·E[M⁻¹], the paper's Corollary.")
    inverse_information: Matrix = Field(description="σ²·(E[M])⁻¹, which understates it.")
