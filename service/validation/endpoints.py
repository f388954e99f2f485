"""Checks of each endpoint, on cases that have an answer in closed form."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from service.validation.check import Check, Comparison
from service.validation.product import Json, ask

_LINE = {"model": {"name": "linear"}}
_EXACT = "One part in a million: the formula is exact, and the product iterates."


def _slope(found: Json, *, estimate: float, error: float) -> Iterator[Comparison]:
    yield Comparison("Slope", found["fit"]["estimates"]["slope"], expected=estimate, tolerance=1e-6 * abs(estimate))
    yield Comparison(
        "Its standard error", found["fit"]["standard_errors"]["slope"], expected=error, tolerance=1e-6 * error
    )


def _binary() -> Iterator[Comparison]:
    arms = [{"dose": 0, "n": 40, "responders": 6}, {"dose": 1, "n": 35, "responders": 19}]
    found = ask("/fit", _LINE | {"endpoint": "binary", "data": {"arms": arms}})
    log_odds_ratio = math.log(19 * 34 / (16 * 6))
    woolf_error = math.sqrt(1 / 6 + 1 / 34 + 1 / 19 + 1 / 16)
    yield from _slope(found, estimate=log_odds_ratio, error=woolf_error)


def _covariates() -> Iterator[Comparison]:
    dose = np.tile([0.0, 1, 3], 8)
    age = 40 + 7 * np.sin(np.arange(24))
    noise = np.cos(2.0 * np.arange(24) ** 2)
    response = 0.5 * dose + 0.1 * age + noise
    rows = zip(dose.tolist(), response.tolist(), age.tolist(), strict=True)
    patients = [{"dose": each, "response": y, "covariates": {"age": years}} for each, y, years in rows]
    found = ask("/fit", _LINE | {"data": {"patients": patients}})

    x = np.column_stack([np.ones(24), dose, age])
    (_, slope, age_slope), (rss,), *_ = np.linalg.lstsq(x, response)
    covariance = rss / (24 - 3) * np.linalg.inv(x.T @ x)
    yield from _slope(found, estimate=slope, error=math.sqrt(covariance[1, 1]))
    yield Comparison(
        "Coefficient of age", found["fit"]["covariates"]["age"], expected=age_slope, tolerance=1e-6 * age_slope
    )


def _estimates() -> Iterator[Comparison]:
    values = [0.2, 1.1, 1.9]
    matrix = [[0.3, 0.1, 0.05], [0.1, 0.2, 0.08], [0.05, 0.08, 0.4]]
    found = ask("/fit", _LINE | {"data": {"estimates": {"doses": [0, 1, 3], "values": values, "covariance": matrix}}})

    x = np.array([[1, 0], [1, 1], [1, 3.0]])
    weighted = x.T @ np.linalg.inv(matrix)
    covariance = np.linalg.inv(weighted @ x)
    _, slope = covariance @ weighted @ values
    yield from _slope(found, estimate=slope, error=math.sqrt(covariance[1, 1]))


def _by_arm() -> Iterator[Comparison]:
    arms = [{"dose": 0, "n": 6, "mean": 5, "sd": 0.7}, {"dose": 1, "n": 9, "mean": 86, "sd": 13}]
    found = ask("/fit", _LINE | {"variance": "by_arm", "data": {"arms": arms}})
    error = math.sqrt(0.49 / 6 + 169 / 9)
    yield from _slope(found, estimate=81, error=error)
    upper = 81 + float(special.stdtrit(5, 0.975)) * error
    yield Comparison(
        "Upper profile limit", found["intervals"]["profile"]["slope"]["upper"], expected=upper, tolerance=1e-6 * upper
    )


CHECKS = (
    Check(
        title="Binary responses",
        source="The log odds ratio of two arms, and Woolf's (1955) standard error.",
        why_this_tolerance=_EXACT,
        compare=_binary,
    ),
    Check(
        title="Covariates",
        source="A line and one covariate, by NumPy's least squares on the patients.",
        why_this_tolerance=_EXACT,
        compare=_covariates,
    ),
    Check(
        title="Estimates with a covariance",
        source="A line by Aitken's generalised least squares.",
        why_this_tolerance=_EXACT,
        compare=_estimates,
    ),
    Check(
        title="A variance by arm",
        source="Two arms: Welch's standard error, and t on the smaller arm.",
        why_this_tolerance=_EXACT,
        compare=_by_arm,
    ),
)
