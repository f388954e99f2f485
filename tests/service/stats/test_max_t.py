"""The distribution of the largest t, against closed forms and one-dimensional quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from service.stats.testing.max_t import EXACT, ROUGH, max_t, survival_bounds


def equicorrelated(count, rho):
    return (np.full((count, count), rho) + (1 - rho) * np.eye(count))[None]


def dunnett(c, count, rho):
    """Given their common part, equicorrelated normals are independent (Dunnett 1955)."""

    def beyond(z):
        return -np.expm1(count * special.log_ndtr((c - np.sqrt(rho) * z) / np.sqrt(1 - rho))) * stats.norm.pdf(z)

    return integrate.quad(beyond, -10, 25, points=[c * np.sqrt(rho)], epsabs=0, epsrel=1e-9)[0]


@pytest.mark.parametrize(("count", "rho"), [(2, 0.0), (3, 0.5), (4, 0.9), (5, 0.5), (5, 0.95), (6, 0.9), (8, 0.8)])
def test_p_values_are_dunnetts_to_1e_4_and_small_ones_to_two_digits(count, rho):
    c = np.array([-1, 0, 0.5, 1.5, 2.5, 4, 7, 12.0])
    found = max_t(equicorrelated(count, rho), np.array([np.inf]), EXACT).survival(c)
    expected = [dunnett(each, count, rho) for each in c]
    assert found == pytest.approx(expected, abs=1e-4, rel=0)
    assert found == pytest.approx(expected, abs=0, rel=0.005)


def test_a_singular_matrix_is_served():
    """Statistics that fan out in a plane, at angles 0 to L, have P = P(T > c) + Σ of each gap's wedge."""
    angles, df, c = np.array([0, 0.2, 0.2, 0.9, 1.4]), 7.0, np.array([0.7, 2.5, 30.0])
    found = max_t(np.cos(angles[:, None] - angles)[None], np.array([df]), EXACT).survival(c)

    def wedge(c, gap):
        return integrate.quad(lambda phi: (1 + (c / np.cos(phi)) ** 2 / df) ** (-df / 2), 0, gap / 2)[0] / np.pi

    expected = [stats.t.sf(each, df) + sum(wedge(each, gap) for gap in np.diff(angles)) for each in c]
    assert found == pytest.approx(expected, rel=1e-4)


def test_one_statistic_is_students_t_and_no_p_value_is_0():
    distribution = max_t(np.ones((1, 1, 1)), np.array([12.0]), EXACT)
    assert distribution.critical_value(0.025) == pytest.approx(stats.t.isf(0.025, 12), abs=1e-4)
    assert max_t(np.ones((1, 1, 1)), np.array([np.inf]), EXACT).survival(np.array([1e6]))[0] > 0


def test_the_bounds_hold_the_p_value_and_the_rough_value_is_within_a_hundredth():
    random = np.random.default_rng(0)
    for _ in range(6):
        vectors = 1 + 0.6 * random.standard_normal((5, 4))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        correlation, df, c = (vectors @ vectors.T)[None], np.array([30.0]), random.uniform(-1, 4, 1)
        exact = max_t(correlation, df, EXACT).survival(c)[0]
        lower, upper = survival_bounds(correlation, df, c)[:, 0]
        assert lower - 1e-4 <= exact <= upper + 1e-4
        assert max_t(correlation, df, ROUGH).survival(c)[0] == pytest.approx(exact, rel=0.01)
