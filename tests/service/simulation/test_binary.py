"""Simulated trials with a binary endpoint."""

from functools import reduce

import numpy as np
import pytest
from scipy import special, stats

from service.stats.curves.builtin import FAMILIES
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.binary import Binary
from service.stats.fitting.averaging import Fitter, fit_curves
from service.stats.precision import FULL, fast
from service.validation.known import BINARY_DOSES, binary_trial
from tests.support.curves import profile_limits
from tests.support.experiments import experiment, run
from tests.support.trials import answer, refusal, simulate_here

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


def anscombe(responders, n):
    return 2 * np.arcsin(np.sqrt((responders + 3 / 8) / (n + 3 / 4)))


def every_outcome(n, rate, *, most):
    """The responders [outcome, arm] of arms with one rate, up to `most` in each, and each outcome's probability."""
    responders = np.indices(np.add(most, 1)).reshape(len(n), -1).T
    chances = [stats.binom.pmf(np.arange(top + 1), size, rate) for size, top in zip(n, most, strict=True)]
    return responders, reduce(np.multiply.outer, chances).ravel()


def assert_is_binomial(figure, chance, replicates):
    """Any stream of random numbers passes 9,999 times in 10,000, and a test that never rejects does not."""
    fewest, most = stats.binom.interval(0.9999, replicates, chance)
    assert 0 < fewest <= round(figure["value"] * replicates) <= most


def contrasts_for(client, n, *, model):
    """The coefficients [contrast, arm], scaled so that they give t, and the critical value. Both are tested apart."""
    arms = [{"dose": dose, "n": int(size), "responders": 3} for dose, size in zip(BINARY_DOSES, n, strict=True)]
    body = {"endpoint": "binary", "model": model, "test": {"direction": "increasing"}, "data": {"arms": arms}}
    test = answer(client, "/fit", body)["test"]
    coefficients = np.array([each["coefficients"] for each in test["contrasts"]])
    return coefficients / np.sqrt(np.sum(coefficients**2 / n, axis=1, keepdims=True)), test["critical_value"]


def level_of_two_equal_stages(client, rate):
    """Of the combination test with 10 patients an arm, summed over all 11⁶ outcomes of each stage."""
    coefficients, _ = contrasts_for(client, [10] * 6, model={})
    responders, chance = every_outcome([10] * 6, rate, most=[10] * 6)
    largest_t = (anscombe(responders, 10) @ coefficients.T).max(axis=1)
    # A stage's p-value is from the largest t of normal arms, whose distribution is taken at quasi-random points.
    normal = stats.qmc.MultivariateNormalQMC(np.zeros(6), rng=0).random(2**17) / np.sqrt(10)
    null = np.sort((normal @ coefficients.T).max(axis=1))
    rank = np.searchsorted(null, largest_t)
    chance = np.bincount(rank, weights=chance, minlength=null.size + 1)
    z = stats.norm.ppf((np.arange(null.size + 1) + 0.5) / (null.size + 1))  # of a stage with each rank
    survival = np.append(1 - np.cumsum(chance) + chance, 0)
    needed = np.sqrt(2) * stats.norm.isf(0.025) - z
    return chance @ survival[np.searchsorted(z, needed)]


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
def test_the_level_holds_after_adapting(client, rate):
    study = binary_trial(10, [(rate, rate)]) | {"test": {"direction": "increasing"}, "rules": ["local"], "model": {}}
    rules = simulate_here(**study, replicates=20_000)["scenarios"][0]["rules"]
    exact = level_of_two_equal_stages(client, rate)

    assert exact < 0.025
    assert_is_binomial(rules["fixed"]["reject"], exact, 20_000)
    # No sum gives the level after adapting. The test is conservative where an arm expects few of one outcome, and
    # `local` makes fewer and larger arms. So it is held between the fixed design's level, less a tenth for the
    # binomial's steps, and the nominal one.
    fewest, _ = stats.binom.interval(0.9999, 20_000, 0.9 * exact)
    _, most = stats.binom.interval(0.9999, 20_000, 0.025)
    assert 0 < fewest <= round(rules["local"]["reject"]["value"] * 20_000) <= most
    assert rules["fixed"]["failed"] == rules["local"]["failed"] == 0


@pytest.mark.parametrize("rates", [(0.02, 0.3), (0.05, 0.97)])
def test_fits_and_profile_limits_at_fast_precision_are_those_at_full(rates):
    curves = CurveSet.of(Curve(FAMILIES["emax"], {}, {"ed50": (0.01, 1000.0)}, link=Binary().link))
    data = run(experiment(binary_trial(10, [rates])), 40)["fixed"].blocks[0]
    hasty = Fitter.near(data.dose, curves, Binary(), fast()).fit(data, fast())
    assert hasty.fits[0].least == pytest.approx(fit_curves(curves, data, Binary()).fits[0].least, abs=1e-4)
    estimands = Estimands(curves, (Target("effect", 100, 100),))
    limits, expected = (profile_limits(estimands, data, Binary(), each)[:, -1] for each in (fast(), FULL))
    assert (np.abs(limits - expected) <= 0.01 * np.ptp(expected, axis=0)).all()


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


def level_of_unequal_arms(client, n, rate):
    """Of the largest t, each less its bias beyond 0.05 at the pooled rate, summed over the binomial outcomes."""
    coefficients, critical_value = contrasts_for(client, n, model={"name": "linear"})
    responders, chance = every_outcome(n, rate, most=[45, 5, 5, 5, 5, 5])
    assert chance.sum() == pytest.approx(1, abs=1e-4)
    totals = responders.sum(axis=1)
    pooled_rates = np.arange(totals.max() + 1)[:, None] / n.sum()
    expected_angles = [
        stats.binom.pmf(np.arange(size + 1), size, pooled_rates) @ anscombe(np.arange(size + 1), size) for size in n
    ]
    excess_bias = np.maximum(coefficients @ expected_angles - 0.05, 0).T
    t = anscombe(responders, n) @ coefficients.T - excess_bias[totals]
    return chance[t.max(axis=1) > critical_value].sum()


@pytest.mark.parametrize("rate", [0.01, 0.02, 0.05])
def test_the_level_holds_with_few_responders_in_very_unequal_arms(client, rate):
    pilot = {"arms": [{"dose": dose, "n": 5 if dose else 150} for dose in BINARY_DOSES]}
    study = binary_trial(5, [(rate, rate)]) | {
        "test": {"direction": "increasing"},
        "model": {"name": "linear"},
        "stage1": pilot,
    }
    found = simulate_here(**study | {"plan": {"n": 175, "doses": BINARY_DOSES}}, rules=[], replicates=40_000)
    exact = level_of_unequal_arms(client, np.array([300, 10, 10, 10, 10, 10]), rate)
    assert exact < 0.025
    assert_is_binomial(found["scenarios"][0]["rules"]["fixed"]["reject_pooled"], exact, 40_000)
