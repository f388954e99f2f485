"""The interpreter and its vector arithmetic, against NumPy."""

import numpy as np
import pytest

from service.stats.compiled.expression import DOSE, ZERO, Op, apply, derivative, exp, log, symbols
from service.stats.compiled.program import assemble


def evaluate(expression, x):
    return assemble([expression], [])(np.asarray(x, dtype=float)[None], np.empty((0, 1)))[0, 0]


def test_exp_is_numpys_to_two_units_in_the_last_place():
    x = np.random.default_rng(0).uniform(-700, 600, 20_001) * np.geomspace(1e-12, 1, 20_001)
    np.testing.assert_array_max_ulp(evaluate(exp(DOSE), x), np.exp(x), 2)


def test_log_is_numpys_to_two_units_in_the_last_place():
    random = np.random.default_rng(0)
    x = np.concatenate([np.exp(random.uniform(-744, 709.7, 10_000)), random.uniform(0.5, 2, 10_001)])
    np.testing.assert_array_max_ulp(evaluate(log(DOSE), x), np.log(x), 2)


def test_special_values_follow_ieee_754():
    special = [0, 1, np.inf, -1, np.nan]
    np.testing.assert_equal(evaluate(log(DOSE), special), [-np.inf, 0, np.inf, np.nan, np.nan])
    np.testing.assert_equal(evaluate(exp(DOSE), [0, -np.inf, np.nan]), [1, 0, np.nan])


@pytest.mark.parametrize("size", [1, 2, 31, 32, 33, 100])
def test_a_batch_of_any_size_gives_numpys_values(size):
    a, b = symbols("a b")
    random = np.random.default_rng(size)
    x, theta = random.uniform(1, 2, (3, 1)), random.uniform(1, 2, (2, size))
    shared = a * DOSE
    values = assemble([shared / (shared + b) - shared, apply(Op.SQRT, b)], ["a", "b"])(x, theta)
    np.testing.assert_allclose(values[0], theta[0] * x / (theta[0] * x + theta[1]) - theta[0] * x, rtol=1e-14)
    np.testing.assert_allclose(values[1], np.tile(np.sqrt(theta[1]), (3, 1)), rtol=1e-15)


def test_the_second_derivative_by_a_linear_parameter_is_recognised_as_zero():
    a, b = symbols("a b")
    curve = 2 * (a * exp(-b * DOSE) - a) / b
    assert derivative(derivative(curve, "a"), "a") is ZERO
    assert derivative(derivative(curve, "b"), "b") is not ZERO
