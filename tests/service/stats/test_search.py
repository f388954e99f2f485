"""The fit is global: NumPy's dense search, which shares no code with it, never does better."""

import numpy as np
import pytest

from service.stats.curves.builtin import FAMILIES
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms, pool, summarise
from service.stats.fitting.grid import COARSE, FINE, make_grid
from service.stats.fitting.newton import descend
from service.stats.fitting.scan import scan
from service.stats.fitting.search import fit
from service.stats.fitting.starts import find_starts
from service.stats.precision import FULL, fast
from tests.support.curves import random_sigmoids
from tests.support.trials import emax

CURVE = Curve(FAMILIES["emax"], {}, {"ed50": (0.015, 1500.0)})


def dense_lack_of_fit(dose, n, mean, nodes):
    weight = n / n.sum(axis=0)
    y = mean - (weight * mean).sum(axis=0)
    best = np.full(mean.shape[1], np.inf)
    for ed50 in np.geomspace(0.015, 1500, nodes):
        f = dose / (dose + ed50)
        f = f - (weight * f).sum(axis=0)
        best = np.minimum(best, (n * y * y).sum(axis=0) - (n * f * y).sum(axis=0) ** 2 / (n * f * f).sum(axis=0))
    return best


def random_trials(size, arms, sigma, seed):
    random = np.random.default_rng(seed)
    dose = np.exp(random.uniform(np.log(0.015), np.log(150), (arms, size)))
    dose[0], dose[1] = np.where(random.uniform(size=size) < 0.8, 0, dose[0]), 150
    n = random.integers(2, 100, (arms, size)).astype(float)
    truth = emax(dose, 2, random.normal(0, 0.5, size), np.exp(random.uniform(-2, 6, size)))
    return Arms(dose, n, truth + sigma * random.normal(size=dose.shape) / np.sqrt(n), np.zeros(1), 0)


@pytest.mark.parametrize("sigma", [0.02, 0.25, 1.0, 10.0])
@pytest.mark.parametrize("arms", [3, 4, 5, 6, 8])
def test_the_fast_fit_is_never_beaten_on_100_000_random_data_sets(arms, sigma):
    data = random_trials(5000, arms, sigma, seed=arms)
    grid = make_grid(CURVE, np.append(np.geomspace(0.015, 150, 12), 0), COARSE)
    found = fit(grid, data, fast(sigma**2))
    excess = found.lack_of_fit - dense_lack_of_fit(data.dose, data.n, data.mean, 600)
    assert excess.max() < 1e-7 * sigma**2
    residuals = data.mean - emax(data.dose, *found.theta)
    np.testing.assert_allclose((data.n * residuals**2).sum(axis=0), found.lack_of_fit, atol=1e-7 * sigma**2)


def test_a_shared_design_gives_the_fits_of_each_data_set_alone():
    dose, n = np.array([[0.0], [1], [20], [150]]), np.array([[9.0], [4], [9], [12]])
    mean = emax(dose) + np.random.default_rng(3).normal(0, 0.2, (4, 100))
    batch = Arms(dose, n, mean, np.zeros(1), 34)
    together = fit(make_grid(CURVE, dose, COARSE), batch, fast(0))
    grid = make_grid(CURVE, dose, FINE)
    alone = np.hstack([fit(grid, batch.take(slice(b, b + 1)), FULL).theta for b in range(100)])
    np.testing.assert_allclose(together.theta, alone, rtol=1e-6)


def test_pooling_two_stages_equals_summarising_all_their_patients():
    random = np.random.default_rng(0)
    doses = [random.choice([0.0, 5, 20], 30), random.choice([0.0, 20, 40], 50)]
    responses = [random.normal(size=dose.size) for dose in doses]

    def stage(dose, response):
        return summarise(dose, np.ones_like(dose), response, np.zeros_like(dose))

    pooled = pool(*map(stage, doses, responses))
    dose, response = np.concatenate(doses), np.concatenate(responses)
    groups = [response[dose == x] for x in pooled.dose[:, 0]]
    assert pooled.mean[:, 0] == pytest.approx([group.mean() for group in groups])
    assert pooled.within[0] == pytest.approx(sum(group.var() * group.size for group in groups))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_racing_the_starts_finds_what_refining_every_one_does():
    """A steep logistic has plateaus, on which a start that lags and slows can still win."""
    curve, arms = random_sigmoids("logistic", [0, 2, 4, 8], 12_000, 7)
    grid = make_grid(curve, arms.dose, COARSE)
    starts, least = find_starts(grid, scan(curve, arms, grid.phi[:, :, None])), np.full(arms.size, np.inf)
    np.minimum.at(least, starts.owner, descend(curve, arms, starts, 1e-10)[1])
    assert (fit(grid, arms, fast()).lack_of_fit < least + 1e-4).all()
