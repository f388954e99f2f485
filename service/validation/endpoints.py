"""Checks of each endpoint, on cases that have an answer in closed form."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from service.validation.check import Check, Comparison
from service.validation.product import Json, ask

_LINE = {"model": {"name": "linear"}}
_EXACT = "One part in a million: the formula is exact, and the product iterates."


def _slope(found: Json, estimate: float, error: float) -> Iterator[Comparison]:
    yield Comparison("Slope", found["fit"]["estimates"]["slope"], estimate, 1e-6 * abs(estimate))
    yield Comparison("Its standard error", found["fit"]["standard_errors"]["slope"], error, 1e-6 * error)


def _binary() -> Iterator[Comparison]:
    arms = [{"dose": 0, "n": 40, "responders": 6}, {"dose": 1, "n": 35, "responders": 19}]
    found = ask("/fit", _LINE | {"endpoint": "binary", "data": {"arms": arms}})
    yield from _slope(found, math.log(19 * 34 / (16 * 6)), math.sqrt(1 / 6 + 1 / 34 + 1 / 19 + 1 / 16))


def _covariates() -> Iterator[Comparison]:
    dose, age = np.tile([0.0, 1, 3], 8), 40 + 7 * np.sin(np.arange(24))
    response, x = 0.5 * dose + 0.1 * age + np.cos(2.0 * np.arange(24) ** 2), np.column_stack([dose**0, dose, age])
    rows = zip(dose.tolist(), response.tolist(), age.tolist(), strict=True)
    patients = [{"dose": each, "response": y, "covariates": {"age": years}} for each, y, years in rows]
    found, (coefficients, rss, *_) = ask("/fit", _LINE | {"data": {"patients": patients}}), np.linalg.lstsq(x, response)
    yield from _slope(found, coefficients[1], math.sqrt(rss[0] / 21 * np.linalg.inv(x.T @ x)[1, 1]))
    yield Comparison("Coefficient of age", found["fit"]["covariates"]["age"], coefficients[2], 1e-6 * coefficients[2])


def _estimates() -> Iterator[Comparison]:
    x, values = np.array([[1, 0], [1, 1], [1, 3.0]]), [0.2, 1.1, 1.9]
    matrix = [[0.3, 0.1, 0.05], [0.1, 0.2, 0.08], [0.05, 0.08, 0.4]]
    found = ask("/fit", _LINE | {"data": {"estimates": {"doses": [0, 1, 3], "values": values, "covariance": matrix}}})
    weighted = x.T @ np.linalg.inv(matrix)
    covariance = np.linalg.inv(weighted @ x)
    yield from _slope(found, (covariance @ weighted @ values)[1], math.sqrt(covariance[1, 1]))


def _by_arm() -> Iterator[Comparison]:
    arms = [{"dose": 0, "n": 6, "mean": 5, "sd": 0.7}, {"dose": 1, "n": 9, "mean": 86, "sd": 13}]
    found, error = ask("/fit", _LINE | {"variance": "by_arm", "data": {"arms": arms}}), math.sqrt(0.49 / 6 + 169 / 9)
    yield from _slope(found, 81, error)
    upper = 81 + float(special.stdtrit(5, 0.975)) * error
    yield Comparison("Upper profile limit", found["intervals"]["profile"]["slope"]["upper"], upper, 1e-6 * upper)


CHECKS = (
    Check("Binary responses", "The log odds ratio of two arms, and Woolf's (1955) standard error.", _EXACT, _binary),
    Check("Covariates", "A line and one covariate, by NumPy's least squares on the patients.", _EXACT, _covariates),
    Check("Estimates with a covariance", "A line by Aitken's generalised least squares.", _EXACT, _estimates),
    Check("A variance by arm", "Two arms: Welch's standard error, and t on the smaller arm.", _EXACT, _by_arm),
)
