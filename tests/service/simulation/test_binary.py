"""Simulated trials with a binary endpoint."""

import numpy as np
import pytest
from scipy import special, stats

from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import unobserved
from service.stats.endpoints.binary import Binary
from service.stats.fitting.averaging import Fitter, fit_thoroughly
from service.stats.intervals.method import Fitted
from service.stats.intervals.profile import Profile
from service.validation.known import BINARY_DOSES, binary_trial
from tests.support.trials import refusal, simulate_here

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def test_the_power_of_two_arms_is_the_sum_over_every_binomial_outcome():
    pilot, truth = {"arms": [{"dose": dose, "n": 5} for dose in (0, 1)]}, {"e0": -1.5, "slope": 1.5}
    study = {"model": {"name": "linear"}, "endpoint": "binary", "test": {"direction": "increasing"}, "stage1": pilot}
    found = simulate_here(**study, plan={"n": 30, "doses": [0, 1]}, scenarios=[{"truth": truth}], replicates=40_000)
    counts = np.arange(21)
    angles = 2 * np.arcsin(np.sqrt((counts + 3 / 8) / 20.75))
    rejects = (angles - angles[:, None]) / np.sqrt(2 / 20) > stats.norm.isf(0.025)
    power = stats.binom.pmf(counts, 20, special.expit(-1.5)) @ rejects @ stats.binom.pmf(counts, 20, 0.5)
    figure = found["scenarios"][0]["rules"]["fixed"]["reject_pooled"]
    assert (figure["value"], found["scenarios"][0]["sigma"]) == (pytest.approx(power, abs=3 * figure["se"]), None)
    assert found["scenarios"][0]["largest_effect"] == pytest.approx(0.5 - special.expit(-1.5))


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
def test_the_level_holds_after_adapting(rate):
    study = binary_trial(10, [(rate, rate)]) | {"test": {"direction": "increasing"}, "rules": ["local"], "model": {}}
    for rule in simulate_here(**study, replicates=10_000)["scenarios"][0]["rules"].values():
        assert rule["reject"]["value"] < 0.03 + 2 * rule["reject"]["se"]
        assert rule["failed"] == 0


@pytest.mark.parametrize("rates", [(0.02, 0.3), (0.05, 0.97)])
def test_fits_and_profile_limits_of_a_batch_are_those_of_an_analysis(rates):
    curves = CurveSet.of(Curve(FAMILIES["emax"], {}, {"ed50": (0.01, 1000.0)}, logit=True))
    design, random = unobserved(np.array(BINARY_DOSES, dtype=float), np.full(6, 10.0)), np.random.default_rng(0)
    theta = np.array([list(binary_trial(10, [rates])["scenarios"][0]["truth"].values())]).T
    data = Binary().shared_noise(6, 60, 1, 40, random, None)(
        design.dose, design.n, curves.curves[0].response.mean(design.dose, theta)[0]
    )
    estimands, hasty = (
        Estimands(curves, (Target("effect", 100, 100),)),
        Fitter.near(design.dose, curves, Binary()).fit(data, 1e-8),
    )
    limits = Profile().limits(Fitted(estimands, hasty, 0.95, None)).ends[:, -1]
    for b in range(data.size):
        careful = fit_thoroughly(curves, data.take(slice(b, b + 1)), Binary())
        assert hasty.fits[0].least[b] == pytest.approx(careful.fits[0].least[0], abs=1e-4)
        expected = Profile().limits(Fitted(estimands, careful, 0.95, None, thorough=True)).ends[:, -1, 0]
        assert limits[:, b] == pytest.approx(expected, abs=0.01 * np.ptp(expected))


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"scenarios": [{"truth": {"e0": 0, "emax": 1, "ed50": 5}, "sigma": 1}]}, "/scenarios/0/sigma"),
        ({"endpoint": "normal"}, "/scenarios/0/sigma"),
        ({"variance": "by_arm"}, "/variance"),
        ({"stage_effect": True}, "/stage_effect"),
    ],
)
def test_what_cannot_be_simulated_is_refused(client, change, pointer):
    assert refusal(client, "/simulate", binary_trial(10, [(0.1, 0.4)]) | change)["pointer"] == pointer


@pytest.mark.parametrize("rate", [0.01, 0.02, 0.05])
def test_the_level_holds_with_few_responders_in_very_unequal_arms(rate):
    pilot = {"arms": [{"dose": dose, "n": 5 if dose else 150} for dose in BINARY_DOSES]}
    study = binary_trial(5, [(rate, rate)]) | {
        "test": {"direction": "increasing"},
        "model": {"name": "linear"},
        "stage1": pilot,
    }
    found = simulate_here(**study | {"plan": {"n": 175, "doses": BINARY_DOSES}}, rules=[], replicates=20_000)
    assert found["scenarios"][0]["rules"]["fixed"]["reject_pooled"]["value"] < 0.03
