"""The posterior and bias-corrected rules, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import optimize

from tests.support.trials import PAPER_MODEL, PAPER_PLAN, WORKED, answer, arms, codes, emax_gradient, placed, refusal

DOSE = np.array([0, 18.75, 150])


def interim(client, stage1, sigma=None, **plan):
    return answer(
        client, "/interim", {"model": PAPER_MODEL, "stage1": stage1, "sigma": sigma, "plan": PAPER_PLAN | plan}
    )


def best_middle_dose(means, sd, sigma, median, log_sd, low=0):
    grid = np.geomspace(0.015, 1500, 60_001)
    shapes, centred = DOSE / (DOSE + grid[:, None]), np.array(means) - np.mean(means)
    shapes -= shapes.mean(axis=1, keepdims=True)
    rss = 24 * sd**2 + 9 * (centred @ centred - (shapes @ centred) ** 2 / (shapes**2).sum(axis=1))
    log_weight = (-rss / 2 / sigma**2 if sigma else -27 / 2 * np.log(rss)) - np.log(grid / median) ** 2 / 2 / log_sd**2
    weight = np.exp(log_weight - log_weight.max())

    def loss(x):
        return -weight @ np.linalg.slogdet(emax_gradient([low, x, 150], ed50=grid[:, None]))[1]

    return optimize.minimize_scalar(loss, bounds=(low, 150)).x


@pytest.mark.parametrize(
    ("means", "sd", "sigma", "log_sd", "low"),
    [
        ([2.03, 2.18, 2.37], 0.12, None, 1, 0),
        ([2.03, 2.18, 2.37], 0.12, 0.25, 2, 5),
        ([2, 2.5, 2.4], 0.2, None, 1, 0),
        ([2, 2.1, 2.4], 0.001, None, 1, 0),
        ([2, 2.1, 2.4], 0.1, 0.1, 0.005, 0),
        ([2, 2, 2], 0.1, None, 1, 0),
    ],
)
def test_the_posterior_design_maximises_the_posterior_mean_of_log_det(client, means, sd, sigma, log_sd, low):
    prior = {"ed50": {"median": 50, "log_sd": log_sd}}
    found = interim(client, arms(DOSE, means, sd=sd), sigma, rule="posterior", prior=prior, dose_range=[low, 150])
    middle = best_middle_dose(means, sd, sigma, 50, log_sd, low)
    assert placed(found["design"]) == (pytest.approx([low, middle, 150], rel=1e-4), [90] * 3)
    assert (found["design"]["prior"], found["alternative"]) == (prior, None)


@pytest.mark.parametrize(("plan", "median"), [({}, 25), ({"guess": {"ed50": 70}}, 70)])
def test_the_default_prior_sits_on_the_guess_or_on_what_the_doses_imply(client, plan, median):
    prior = interim(client, WORKED["request"]["stage1"], rule="posterior", **plan)["design"]["prior"]
    assert prior["ed50"] == pytest.approx({"median": median, "log_sd": 1}, rel=1e-5)


@pytest.mark.parametrize("means", [[2, 2.5, 2.4], [2, 2, 2.4], [2, 2, 2]])
def test_a_doubtful_pilot_gets_the_posterior_design_as_an_alternative(client, means):
    stage = arms(DOSE, means)
    assert interim(client, stage)["alternative"] == interim(client, stage, rule="posterior")["design"]


def test_the_bias_corrected_design_shrinks_the_estimate_by_its_bias(client):
    ed50, bias = WORKED["interim"]["estimates"]["ed50"], WORKED["interim"]["ed50_bias_with_known_sigma_0.1"]
    corrected = ed50 / (1 + bias / ed50)
    found = interim(client, WORKED["request"]["stage1"], 0.1, rule="bias_corrected")
    assert placed(found["design"])[0][1] == pytest.approx(150 * corrected / (150 + 2 * corrected), rel=1e-5)


def test_a_correction_larger_than_the_estimate_stays_inside_the_bounds(client):
    found = interim(client, arms(DOSE, [2, 2, 2.1], sd=2), rule="bias_corrected")
    assert found["fit"]["bias"]["ed50"] > found["fit"]["estimates"]["ed50"]
    assert placed(found["design"])[0][1] == pytest.approx(150 * 0.015 / 150.03)


@pytest.mark.parametrize("rule", ["posterior", "bias_corrected"])
def test_a_rule_that_needs_sigma_says_when_there_is_none(client, rule):
    found = interim(client, arms(DOSE, [2, 2.2, 2.4], sd=None), rule=rule)
    assert "rule_needs_sigma" in codes(found)
    assert placed(found["design"])[1] == [90] * 3


def test_under_the_posterior_rule_a_noisy_pilot_does_not_blow_up_the_mixture(client):
    def half_width(rule):
        found = answer(client, "/final", WORKED["request"] | {"sigma": 0.4, "plan": PAPER_PLAN | {"rule": rule}})
        return [found["intervals"][method]["ed50"]["upper"] - 55.6477 for method in ("mixture", "wald")]

    mixture, wald = half_width("posterior")
    assert mixture == pytest.approx(wald, rel=0.1)
    assert half_width("local")[0] > 5 * wald


@pytest.mark.parametrize(
    ("prior", "pointer"), [({"emax": {"median": 1}}, "emax"), ({"ed50": {"median": 1e6}}, "ed50/median")]
)
def test_a_bad_prior_is_refused_at_its_field(client, prior, pointer):
    body = {"stage1": WORKED["request"]["stage1"], "plan": PAPER_PLAN | {"prior": prior}}
    assert refusal(client, "/interim", body)["pointer"] == f"/plan/prior/{pointer}"
