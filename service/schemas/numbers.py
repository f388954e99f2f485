"""The kinds of number that requests hold, and the limits on requests."""

from typing import Annotated

from pydantic import BeforeValidator, Field

MOST_PATIENTS = 200_000
MOST_DISTINCT_DOSES = 10_000
MOST_CANDIDATE_DOSES = 1_000
MOST_DRAWS = 200_000
MOST_SCENARIOS = 2_000
MOST_DESIGNS = 200
MOST_TRIALS = 10**9
MOST_TARGETS = 20
MOST_SHARES = 32
MOST_CANDIDATES = 16
MOST_COVARIATES = 20
MOST_COEFFICIENTS = 100  # of the covariates: one for a number, and one for each label but the first
MOST_CORRELATED_DOSES = 100
FEWEST_DRAWS = 100

# Variances and their squares must fit in a double, so magnitudes stay within these.
LARGEST, SMALLEST = 1e30, 1e-30


def _number_only(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError("Give a whole number, without quotes.")
    return value


def _one_sd(value: object) -> object:
    if isinstance(value, list | dict):
        raise ValueError(
            "One SD is taken for all doses, so give one number. For SDs that differ by dose, use `/simulate`, with an "
            "`sd` in each of a scenario's `arms`."
        )
    return value


Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
NotNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, ge=SMALLEST, le=LARGEST)]
PlannedSigma = Annotated[Positive, BeforeValidator(_one_sd)]
Dose = NotNegative
Count = Annotated[int, Field(ge=1), BeforeValidator(_number_only)]
Events = Annotated[int, Field(ge=0), BeforeValidator(_number_only)]
Seed = Annotated[int, Field(ge=0, le=2**53), BeforeValidator(_number_only)]
Level = Annotated[float, Field(strict=True, ge=0.5, le=0.999999, description="Of every interval.")]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Rate = Annotated[float, Field(strict=True, ge=1e-6, le=0.999999)]
Dropout = Annotated[float, Field(strict=True, ge=0, le=0.9, description="The share of patients with no response.")]
Label = Annotated[str, Field(min_length=1, max_length=80)]
Name = Annotated[str, Field(max_length=40)]
Values = Annotated[dict[Name, Number], Field(max_length=32)]
