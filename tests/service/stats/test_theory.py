"""Formulas against the paper and against independent computation."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from service.stats.arrays import column
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.curve import Curve
from service.stats.design.closed_form import middle_dose
from service.stats.design.rounding import whole_patients
from service.stats.endpoints.arms import unobserved
from service.stats.endpoints.endpoint import Reference
from service.stats.fitting.information import cox_snell_bias
from service.stats.intervals.mixture import half_width


def proposition_1(a, b, emax, ed50, guess, sigma):
    square = (2 * a * b + (a + b) * guess + ed50 * (a + b + 2 * guess)) ** 2
    last = 3 * a * b * (a + b) + (a * a + 10 * a * b + b * b) * guess + 3 * (a + b) * guess**2
    last += 2 * ed50 * (a * a + a * b + b * b + 3 * (a + b) * guess + 3 * guess**2)
    below = (a - b) ** 4 * emax**2 * ed50**2 * (a + guess) ** 2 * (b + guess) ** 2
    return 3 * sigma**2 * (a + ed50) ** 2 * (b + ed50) ** 2 * square * last / below


def bias_times_n(a, b, emax, ed50, guess, sigma):
    curve = Curve(FAMILIES["emax"], {}, {"ed50": (1e-3, 1e4)})
    dose = column([a, middle_dose(guess, a, b), b])
    return (
        27
        * cox_snell_bias(curve, unobserved(dose[:, 0], np.full(3, 9.0)), column([2, emax, ed50]), np.array([sigma**2]))[
            2, 0
        ]
    )


@pytest.mark.parametrize(
    ("setting", "b2"),
    [
        ((0, 150, 0.467, 25, 50, 0.1), 76.697034302),
        ((5, 100, 2, 10, 25, 0.1), 5.421007923),
        ((0, 1, 1, 0.2, 0.2, 1), 17.41824),
    ],
)
def test_the_bias_is_proposition_1_at_known_values(setting, b2):
    assert bias_times_n(*setting) == pytest.approx(b2, rel=1e-9)


def test_the_bias_is_proposition_1_in_random_settings():
    settings = np.random.default_rng(0).uniform([0, 50, -2, 1, 1, 0.1], [10, 200, 2, 100, 100, 1], (50, 6))
    for setting in settings:
        assert bias_times_n(*setting) == pytest.approx(proposition_1(*setting), rel=1e-9)


@pytest.mark.parametrize("df", [np.inf, 1, 5, 294])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_the_half_width_solves_the_mixtures_equation_as_scipy_does(df, level):
    errors = np.exp(np.random.default_rng(0).normal(0, 1, 500))
    errors[:40] *= 300
    tail = stats.t(df).sf
    root = optimize.brentq(lambda u: tail(np.exp(u) / errors).mean() - (1 - level) / 2, -10, 30)
    assert half_width(errors[None], Reference(level, np.array([df])))[0] == pytest.approx(np.exp(root), rel=2e-5)


def test_singular_components_widen_the_mixture_until_it_has_no_end():
    # With a share s of infinite components, the rest must leave a tail of (α − s)/2/(1 − s).
    errors = np.array([[1.0] * 98 + [np.inf] * 2, [1.0] * 94 + [np.inf] * 6])
    expected = [stats.norm.isf(0.015 / 0.98), np.inf]
    assert half_width(errors, Reference(0.95, np.array([np.inf]))) == pytest.approx(expected, rel=2e-5)


def test_rounding_has_the_best_least_ratio_of_any_allocation():
    # Pukelsheim and Rieder: efficient rounding maximises the least nᵢ/wᵢ.
    random = np.random.default_rng(0)
    for n in (4, 5, 9, 14):
        weight = random.dirichlet(np.ones(4), 30).T
        found = whole_patients(weight, n)
        every = np.array([split for split in itertools.product(range(n + 1), repeat=4) if sum(split) == n])
        assert (found.sum(axis=0) == n).all()
        assert (found / weight).min(axis=0) == pytest.approx((every[:, :, None] / weight).min(axis=1).max(axis=0))
