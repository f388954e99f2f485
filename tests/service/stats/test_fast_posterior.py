"""What a simulated trial concludes at fast precision is what its real analysis would, at full precision."""

import numpy as np
import pytest
from scipy import special

from service.stats.compiled.normal_quantile import normal_quantile
from service.stats.precision import FULL
from tests.support.experiments import experiment, run

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]

NORMAL = {"decision": {"effect": 0.4}, "scenarios": [{"drugs": {"effect": 0.75}, "sigma": 1}]}
BINARY = {
    "endpoint": "binary",
    "decision": {"effect": 0.2},
    "scenarios": [{"drugs": {"effect": 0.35, "placebo": 0.2}}],
}
PRECISE = NORMAL | {"scenarios": [{"drugs": {"effect": 0.75}, "sigma": 0.1}]}


def trial(n, settings):
    arms = [{"dose": dose, "n": n} for dose in (0, 2, 8, 64)]
    plan = {"n": 4 * n, "doses": [0, 1, 2, 4, 8, 16, 32, 64], "rule": "fixed"}
    return experiment({"stage1": {"arms": arms}, "plan": plan, "test": {"direction": "increasing"}} | settings)


@pytest.mark.parametrize(
    ("n", "settings", "error"),
    [(8, NORMAL, 0.015), (24, NORMAL, 0.015), (24, BINARY, 0.03), (24, PRECISE, 0.06)],
    ids=["few patients", "one node for sigma", "binary", "precise data"],
)
def test_the_probabilities_agree_without_bias(n, settings, error):
    """Each trial has its lattice's error, which is larger where fewer shapes or points share the weight."""
    hasty, careful = (run(trial(n, settings), 16, precision)["fixed"].final for precision in (None, FULL))
    gaps = hasty.findings.reaches - careful.findings.reaches
    assert np.abs(gaps).max() < error
    assert np.abs(gaps.mean()) < error / 5


def test_bounds_settle_the_test_as_its_p_value_does():
    final = run(trial(24, NORMAL | {"scenarios": [{"drugs": {"effect": 0.35}, "sigma": 1}]}), 300)["fixed"].final
    p_values = final.combination.p_values
    lower, upper = final.combination.loose_bounds
    assert ((lower <= p_values * 1.001) & (p_values <= upper * 1.001)).all()
    clear = np.abs(p_values / 0.025 - 1) > 0.02
    assert 0.2 < final.reject.mean() < 0.8
    assert (final.reject == (p_values <= 0.025))[clear].all()


def test_the_normal_quantile_is_scipys():
    tail = np.geomspace(2.0**-53, 0.5, 500)
    shares = np.concatenate([tail, 1 - tail, np.linspace(0.001, 0.999, 999)])
    assert normal_quantile(shares) == pytest.approx(special.ndtri(shares), rel=1e-14, abs=1e-16)
