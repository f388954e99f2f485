"""Seeded properties of every curve, against its formula in plain NumPy."""

import weakref
from dataclasses import replace

import numpy as np
import pytest

from service.stats.arrays import column, lattice
from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet
from service.stats.curves.targets import Target
from service.stats.design.equivalence import criterion, prove
from service.stats.design.objective import make_objective
from service.stats.design.optimal import locally_optimal
from service.stats.design.rounding import whole_patients
from service.stats.design.space import Atoms, Share, Space
from service.stats.endpoints.arms import Arms, unobserved
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import Fitter
from service.stats.fitting.estimate import estimate
from service.stats.fitting.grid import COARSE, make_grid
from service.stats.fitting.posterior import Prior, posterior
from service.stats.fitting.search import fit
from service.stats.links import IDENTITY, LOGIT
from service.stats.precision import FULL, fast
from service.stats.rules.evidence import Evidence
from service.stats.rules.posterior import Posterior
from service.stats.rules.rule import Beliefs
from tests.support.curves import CURVES, SIX_DOSES, built, mean, random_theta

pytestmark = [pytest.mark.filterwarnings("ignore::RuntimeWarning"), pytest.mark.parametrize("name", FAMILIES)]
DOSE = column(SIX_DOSES)
SPACES = {
    "range": Space(100, 0, 150),
    "list": Space(100, 0, 150, DOSE[:, 0]),
    "long list": Space(100, 0, 150, np.linspace(0, 150, 301)),
    "td on a range": Space(100, 0, 150, target=Target("td", 0.2, 150)),
    "ed on a list": Space(100, 0, 150, DOSE[:, 0], target=Target("ed", 0.5, 150)),
    "constrained": Space(
        100, 0, 150, shares=(Share(0, 0.1, 0.2), Share(50, 0.15, 1)), treated=unobserved(DOSE[:, 0], np.full(6, 3.0))
    ),
}


def test_values_are_the_formulas_and_all_is_finite_at_dose_0_and_on_the_bounds(name):
    curve, dose = built(name), column([0, 1e-12, 0.01, 3, 80, 150])
    theta = random_theta(curve, np.random.default_rng(0), 200)
    np.testing.assert_allclose(curve.mean(dose, theta)[0], mean(name, dose, theta), rtol=1e-12)
    assert np.isfinite(curve.gradient(dose, theta)).all()
    assert np.isfinite(curve.hessian(dose, theta)).all()


def test_derivatives_agree_with_central_differences(name):
    curve = built(name)
    theta = random_theta(curve, np.random.default_rng(1), 50)
    gradient, hessian = curve.gradient(DOSE, theta), curve.hessian(DOSE, theta).reshape(curve.size, curve.size, 6, -1)
    for j in range(curve.size):
        step = 1e-6 * theta * (np.arange(curve.size) == j)[:, None]
        change = (mean(name, DOSE, theta + step) - mean(name, DOSE, theta - step)) / 2
        np.testing.assert_allclose(gradient[j] * step[j], change, rtol=1e-6, atol=1e-12)
        change = (curve.gradient(DOSE, theta + step) - curve.gradient(DOSE, theta - step)) / 2
        np.testing.assert_allclose(
            hessian[j] * step[j] * theta[:, None], change * theta[:, None], rtol=1e-6, atol=1e-12
        )


def dense_lack_of_fit(name, curve, data):
    start, end = curve.position_box
    phi = curve.phi(start + (end - start) * lattice((np.linspace(0, 1, [1, 3000, 150][len(start)]),) * len(start)))
    units = np.eye(curve.linear.size)
    basis = np.stack([mean(name, data.dose, curve.theta(phi, unit[:, None])) for unit in units]).T * np.sqrt(data.n)
    directions, sizes, _ = np.linalg.svd(basis / np.linalg.norm(basis, axis=1, keepdims=True), full_matrices=False)
    response = data.mean * np.sqrt(data.n)
    directions *= (sizes > 1e-8)[:, None]
    best = directions[((directions.transpose(0, 2, 1) @ response) ** 2).sum(axis=1).argmax(axis=0)]
    return ((response - np.einsum("bak,bck,cb->ab", best, best, response)) ** 2).sum(axis=0)


@pytest.mark.parametrize("sigma", [0.03, 0.3, 3])
def test_no_point_of_a_dense_grid_beats_the_fit(name, sigma):
    curve, random = built(name), np.random.default_rng(2)
    for dose in (DOSE, column(np.sort([*random.uniform(0, 150, 4), 150])), column([0, 0.1, 1, 10, 150])):
        n = random.integers(3, 40, dose.shape).astype(float)
        means = mean(name, dose, random_theta(curve, random, 200)) + sigma * random.normal(size=(len(n), 200)) / n**0.5
        data = Arms(dose, n, means, np.zeros(1), 100)
        dense = dense_lack_of_fit(name, curve, data)
        careful = [estimate(curve, data.take(slice(b, b + 1)), Normal(sigma)).fits.lack_of_fit[0] for b in range(20)]
        assert (careful - dense[:20]).max() < 1e-6 * sigma**2
        hasty = fit(make_grid(curve, dose, COARSE), data, fast(sigma**2))
        # Simulation's coarser grid can pick the wrong end of a flat ridge in two parameters, as the docs state.
        assert np.mean(hasty.lack_of_fit - dense > 1e-6 * sigma**2) <= (0.01 if curve.searched.size == 2 else 0)
        assert (hasty.lack_of_fit - dense).max() < 1e-4 * sigma**2


@pytest.mark.parametrize("kind", SPACES)
def test_designs_are_proven_optimal_and_those_of_a_batch_lose_under_1_percent(name, kind):
    curve, space = built(name), SPACES[kind]
    theta = random_theta(curve, np.random.default_rng(3), 6 if curve.searched.size else 2)
    hasty = locally_optimal(curve, space, theta, fast())
    patients = whole_patients(hasty.weight, 97, hasty.limits)
    assert (patients.sum(axis=0) == 97).all()
    for row, share in enumerate(space.shares):
        assert (np.clip(patients[row] / 97, share.least, share.most) == patients[row] / 97).all()
    for b in range(theta.shape[1]):
        design = locally_optimal(curve, space, theta[:, [b]], FULL)
        objective = make_objective(space.met_by(design), [Atoms.at(curve, theta[:, [b]])])
        assert prove(objective, design).bound >= 0.999
        assert loss(objective, design, hasty, b) < 0.01


def loss(objective, careful, hasty, b):
    dose, weight = (array[:, min(b, array.shape[1] - 1)] for array in (hasty.dose, hasty.weight))
    return criterion(objective, careful.dose, careful.weight) - criterion(objective, dose, weight)


@pytest.mark.parametrize("kind", ["list", "range"])
def test_posterior_designs_of_a_batch_lose_little_on_the_whole_posterior(name, kind):
    curve, space, random = built(name), SPACES[kind], np.random.default_rng(4)
    ordinary = column(list(CURVES[name][1].values()))
    prior = Prior(ordinary[curve.searched], np.ones((curve.searched.size, 1)))
    data = Arms(DOSE, np.full((6, 1), 6.0), mean(name, DOSE) + random.normal(0, 0.06, (6, 3)), np.zeros(1), 36)
    beliefs = Beliefs(candidates=CurveSet.of(curve), stated_priors=(prior,))
    rule = Posterior(beliefs=beliefs, space=space, endpoint=Normal(0.15))
    fitter = Fitter.near(DOSE, CurveSet.of(curve), Normal(0.15), fast())
    hasty = rule.design(Evidence.of_fits(fitter.fit(data, fast(0))), fast(0))
    for b in range(3):
        pilot = fitter.fit(data.take(slice(b, b + 1)), FULL)
        belief = posterior(curve, prior, pilot.arms, pilot.theta, Normal(0.15), FULL)
        objective = make_objective(space, [Atoms(curve, curve.theta(curve.phi(belief.position)), belief.weight)])
        careful = rule.design(Evidence.of_fits(pilot), FULL)
        # Four doses for a steep logistic curve have a rough criterion, with local optima. The docs state both errors.
        assert -0.02 < loss(objective, careful, hasty, b) < (0.1 if (name, kind) == ("logistic", "range") else 0.02)
        assert kind == "list" or np.count_nonzero(careful.weight) == curve.size


def test_target_doses_are_the_first_crossings_on_a_fine_grid(name):
    curve, grid = built(name), np.append(0, np.geomspace(1e-7, 150, 100_000))
    theta = random_theta(curve, np.random.default_rng(5), 30)
    theta[curve.linear[1:], ::2] *= -1
    effects = mean(name, grid[:, None], theta) - mean(name, [[0]], theta)
    largest = effects[np.abs(effects).argmax(axis=0), np.arange(30)]
    for target, level in [(Target("ed", 0.9, 150), 0.9 * largest), *((Target("td", x, 150), x) for x in (0.2, -0.3))]:
        reached = effects / level >= 1
        expected = np.where(reached.any(axis=0), grid[reached.argmax(axis=0)], np.nan)
        np.testing.assert_allclose(target.value(curve, theta), expected, rtol=3e-4, atol=1e-7)


def test_target_gradients_agree_with_central_differences(name):
    curve, theta = built(name), column(list(CURVES[name][1].values()))
    steps = 1e-6 * np.diag(theta[:, 0])
    for target in (Target("ed", 0.8, 150), Target("td", 0.2, 150), Target("effect", 70, 150)):
        change = (target.value(curve, theta + steps) - target.value(curve, theta - steps)) / 2
        np.testing.assert_allclose(target.gradient(curve, theta)[:, 0] * np.diag(steps), change, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize("link", [IDENTITY, LOGIT])
def test_a_used_curve_is_freed_without_the_garbage_collector(name, link):
    """A service meets endless formulas, and seldom collects."""
    curve = replace(built(name), link=link)
    for attribute in dir(curve):
        getattr(curve, attribute)
    watched = weakref.ref(curve)

    del curve

    assert watched() is None
