"""Fast precision comes close to full precision."""

import numpy as np
import pytest

from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import Fitter, fit_curves
from service.stats.fitting.posterior import Prior
from service.stats.precision import FULL, fast
from service.stats.rules.evidence import Evidence
from service.stats.rules.posterior import Posterior
from service.stats.rules.rule import Beliefs
from service.stats.simulation.sketch import Sketch
from tests.support.curves import profile_limits
from tests.support.trials import emax

CURVE = Curve(FAMILIES["emax"], {}, {"ed50": (0.015, 1500.0)})
DOSE, N = np.array([[0.0], [30], [150]]), np.full((3, 1), 9.0)
CURVES = CurveSet.of(CURVE)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def trials(sigma, size=60):
    random = np.random.default_rng(0)
    return Arms(DOSE, N, emax(DOSE) + random.normal(0, sigma / 3, (3, size)), sigma**2 * random.chisquare(24, size), 27)


@pytest.mark.parametrize(
    ("doses", "bounds"), [([0, 30, 150], (0.015, 1500.0)), ([5, 8, 40], (2.0, 9.0)), ([0, 1, 2], (0.0, 5.0))]
)
def test_the_closed_form_for_three_doses_is_the_best_of_a_dense_search(doses, bounds):
    dose, n = np.c_[doses] * 1.0, np.array([[4.0], [19], [7]])
    data = Arms(dose, n, np.random.default_rng(0).normal(np.c_[[0, 1, 1.5]], 1, (3, 500)), np.zeros(1), 30)
    curves = CurveSet.of(Curve(FAMILIES["emax"], {}, {"ed50": (bounds[0] or 1e-9, bounds[1])}))
    (found,) = Fitter.near(dose, curves, Normal(1), fast()).fit(data, fast()).fits
    shapes = data.centred(dose / (dose + np.geomspace(*curves.curves[0].bounds["ed50"], 4000)))
    y = data.centred(data.mean)
    least = (y**2).sum(axis=0) - (((shapes / np.linalg.norm(shapes, axis=0)).T @ y) ** 2).max(axis=0)
    assert found.table is None
    assert (found.lack_of_fit <= least + 1e-8).all()


@pytest.mark.parametrize("sigma", [0.001, 0.05, 0.15, 0.5])
def test_profile_limits_at_fast_precision_are_within_a_hundredth_of_the_width(sigma):
    data, endpoint = trials(sigma), Normal(sigma)
    estimands = Estimands(CURVES, (Target("ed", 0.9, 150), Target("td", 0.2, 150), Target("effect", 50, 150)))
    hasty = profile_limits(estimands, data, endpoint, fast(sigma**2))
    careful = profile_limits(estimands, data, endpoint, FULL)
    width = careful[1] - careful[0]
    np.testing.assert_allclose(hasty / width, careful / width, atol=0.01, rtol=0)


@pytest.mark.parametrize("sigma", [0.0001, 0.02, 0.1, 0.5])
@pytest.mark.parametrize("known", [True, False])
def test_posterior_doses_at_fast_precision_are_within_a_thousandth(sigma, known):
    prior = Prior(np.array([[50.0]]), np.ones((1, 1)))
    beliefs = Beliefs(candidates=CURVES, stated_priors=(prior,))
    rule = Posterior(beliefs=beliefs, space=Space(270, 0, 150), endpoint=Normal(sigma if known else None))
    fits = fit_curves(CURVES, trials(sigma), rule.endpoint)
    pilots = Evidence.of_fits(fits)
    assert rule.design(pilots, fast()).dose[1] == pytest.approx(rule.design(pilots, FULL).dose[1], rel=1e-3)


def test_a_sketch_gives_numpys_quantiles_however_it_was_split():
    random = np.random.default_rng(0)
    values = np.stack([random.standard_cauchy(200_000), np.clip(random.normal(size=200_000), -0.3, 1.01)])
    parts = [Sketch.empty(2) for _ in range(3)]
    parts[0].add(values)
    parts[1].add(values[:, :777])
    parts[2].add(np.hstack([values[:, 777:], np.full((2, 5), np.nan)]))
    np.testing.assert_array_equal(parts[1].merge(parts[2]).table, parts[0].table)
    shares = np.array([0.05, 0.25, 0.6, 0.75, 0.95])
    for row in range(2):
        assert parts[0].quantiles(row, shares) == pytest.approx(np.quantile(values[row], shares), rel=2e-3)
    assert parts[0].quantiles(1, shares)[[0, 1, 4]].tolist() == [-0.3, -0.3, 1.01]
