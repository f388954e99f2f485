"""The test of an effect, and its results."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from service.schemas.base import RequestPart, ResponsePart, added

Direction = Literal["increasing", "decreasing"]


class EffectTest(RequestPart):
    """MCP-Mod's contrast test, on the shapes of the `candidates`.

    With one `model` it runs the five or six standard contrasts. To test one shape alone, make it the only candidate.
    """

    direction: Direction = Field(description="How an effective drug moves the response. Choose it before the trial.")
    alpha: Annotated[float, Field(strict=True, ge=1e-6, lt=0.5)] = Field(0.025, description="One-sided.")
    stage1_weight: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = Field(
        None,
        description="Stage 1's weight in the final test. By default n₁/(n₁ + the plan's `n`), where n₁ counts the "
        "pilot's responses and `n` stage 2's enrolment. So dropout in the pilot lowers it.",
    )
    claims: StrictBool | None = added("Also test each dose against placebo, holding the familywise error.")


class PlannedContrast(ResponsePart):
    label: str
    coefficients: list[float] | None = Field(description="By dose. Null for a shape that is level over the doses.")


class Contrast(PlannedContrast):
    t: float | None
    adjusted_p: float | None = Field(description="One-sided, and adjusted for all the contrasts.")


class _TestEcho(ResponsePart):
    direction: Direction
    alpha: float


class _OnDesign(_TestEcho):
    method: Literal["contrast"] = "contrast"
    doses: list[float] = Field(description="Those of any pending patients come first, as a block of their own.")
    df: int | float | None = Field(description="For t. Null where the normal distribution is used.")
    critical_value: float | None = Field(description="What the largest t must reach.")


class PlannedTest(_OnDesign):
    """The test that data from this design would get."""

    contrasts: list[PlannedContrast]


class ContrastResult(_OnDesign):
    p_value: float = Field(description="The least adjusted p-value. It is 1 for data that can give none.")
    reject: bool
    contrasts: list[Contrast]
    stage1_weight: float | None = added("From `/interim`: what `/final` must be given.")


class CombinationResult(_TestEcho):
    """The test that keeps its level however stage 2 was allocated."""

    method: Literal["combination"] = "combination"
    p_value: float
    reject: bool
    z: float | None = Field(description="√w·Φ⁻¹(1 − p₁) + √(1 − w)·Φ⁻¹(1 − p₂). Null where a stage has p = 1.")
    stage1_weight: float
    stages: list[ContrastResult] = Field(description="Each stage on its own data and doses.")
    pooled: ContrastResult = Field(description="Both stages as one. It ignores the adaptation, so it decides nothing.")


class Outlook(ResponsePart):
    """The chance that the final test rejects, under the design that was returned and the plan's `dropout`."""

    predictive_power: float | None = Field(
        description="Over all that the pilot leaves open about the true means. Null with no `test`."
    )
    conditional_power: float | None = Field(
        description="If the fitted curve is true: with `bayes`, its posterior mean."
    )
    stop: bool = Field(description="Whether the plan's `futility` rule says to stop. False if it has none.")
    stage2_n: int | None = added("With `resize`: the new size of stage 2, with any pending patients.")


class Comparison(ResponsePart):
    """One arm against placebo, with no curve assumed. It is adjusted as the test is, and ignores any adaptation."""

    dose: float
    n: int | None = Field(description="Null for `estimates` that give none.")
    mean: float | None
    se: float | None
    difference: float | None = Field(description="From placebo, which comes first and has none.")
    difference_se: float | None
    lower: float | None = Field(description="At the request's `level`: by t, or for a binary endpoint by the score.")
    upper: float | None
    p_two_sided: float | None = Field(description="Not adjusted for the other doses.")
    adjusted_p: float | None = Field(None, description="With `claims`: one-sided, from the closed test.")
    claim: bool | None = Field(None, description="With `claims`: whether it beats placebo. Null at an interim.")
