"""Enrolment, the wait, dropout, drift and futility in simulated trials."""

import numpy as np
import pytest
from scipy import stats

from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS, REFERENCE_TRIAL
from tests.support.experiments import experiment, run
from tests.support.trials import answer, arms, refusal, simulate_reference

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]
TWO = {"candidates": [{"name": "linear"}, {"name": "emax", "guess": {"ed50": 1}}], "rules": ["local"]}
WAIT = {"patients_per_week": 6, "weeks_to_response": 12}
FUTILE = REFERENCE_TRIAL["plan"] | {"futility": {"predictive_power": 0.2}}
DOSES = np.array(REFERENCE_DOSES, dtype=float)


def rules(truth, **changes):
    return simulate_reference([truth], **TWO | changes)[0]["rules"]


def test_a_wait_that_outlasts_enrolment_makes_every_rule_fixed():
    found = rules(
        "Emax",
        rules=["local", "posterior", "oracle"],
        conduct=WAIT | {"weeks_to_response": 28, "dropout": 0.1},
        replicates=500,
    )
    for rule in found.values():
        assert rule == found["fixed"] | {"efficiency": rule["efficiency"]}
        assert rule["efficiency"]["curve"]["value"] == 1


def test_a_pause_keeps_the_whole_gain_and_costs_a_wait():
    plain, paused, waiting = (
        rules("Emax", conduct=each, replicates=2000)["local"] for each in (None, WAIT | {"pause": True}, WAIT)
    )
    assert paused["differences"].pop("weeks") == {"value": 0, "se": 0}
    assert paused == plain | {"weeks": {"value": 252 / 6 + 24, "se": 0}}
    assert (waiting["weeks"]["value"], waiting["patients"]["value"]) == (252 / 6 + 12, 252)
    assert min(each["share"]["value"] for each in waiting["stage2_doses"]["shares"]) >= 12 / 168 - 1e-12


def test_futility_only_takes_rejections_away_so_never_raises_the_type_i_error():
    body = REFERENCE_TRIAL | TWO | {"scenarios": [REFERENCE_SCENARIOS["Flat"]]}
    trials = run(experiment(body | {"plan": FUTILE}), 8000)["local"]
    stopping = trials.final.reject & ~trials.stopped
    going_on = run(experiment(body), 8000)["local"].final.reject
    assert (stopping <= going_on).all()
    assert going_on.mean() == pytest.approx(0.025, abs=0.006)
    # Most trials that reject had a promising pilot: 86% of them, for one normal statistic and a flat prior.
    assert 0.7 * going_on.mean() < stopping.mean() < going_on.mean()


def test_stopping_saves_patients_and_weeks():
    for rule in rules("Flat", plan=FUTILE, conduct=WAIT, replicates=1000).values():
        share = rule["stopped"]["value"]
        assert (rule["stopped_trials"], rule["failed"]) == (round(1000 * share), 0)
        assert rule["patients"]["value"] == pytest.approx(252 - share * (168 - 72))
        assert rule["weeks"]["value"] == pytest.approx(54 - share * 28) != 54


def test_trials_stop_as_often_as_theory_says_and_are_left_out_of_the_estimates():
    """With one contrast and σ known, predictive power is Φ((z − z_α·√t)/√(1 − t)) at information t."""
    study = {
        "candidates": [{"name": "linear"}],
        "rules": [],
        "sigma_known": True,
        "targets": [{"kind": "effect", "dose": 8}],
    }
    found = rules("Flat", **study, plan=FUTILE, replicates=40_000)["fixed"]
    cut = stats.norm.isf(0.025) / 3**0.5 + stats.norm.ppf(0.2) * (2 / 3) ** 0.5
    assert found["stopped"]["value"] == pytest.approx(stats.norm.cdf(cut), abs=3 * found["stopped"]["se"])
    bias = 8 * np.sqrt(4.5 / (84 * DOSES.var())) / 3 * stats.norm.pdf(cut) / stats.norm.sf(cut)
    target = found["targets"][0]
    assert (target["bias"]["value"], target["missing"]) == (pytest.approx(bias, abs=3 * target["bias"]["se"]), 0)


@pytest.mark.parametrize("plan", [FUTILE, FUTILE | {"doses": None, "dose_range": [0, 8]}])
def test_at_fast_precision_a_trial_stops_when_the_interim_would_say_so(client, plan):
    body = REFERENCE_TRIAL | TWO | {"plan": plan}
    trials = run(experiment(body | {"scenarios": [REFERENCE_SCENARIOS["Flat"]], "conduct": WAIT}), 24)["local"]
    pilots, stopped = trials.blocks[0], trials.stopped
    del body["rules"]
    for b in range(24):
        stage1 = arms(DOSES, pilots.mean[:, b], n=14, sd=np.sqrt(pilots.within[b] / 78))
        asked = {"stage1": stage1, "pending": [{"dose": dose, "n": 12} for dose in DOSES], "bootstrap_draws": 100}
        outlook = answer(client, "/interim", body | asked)["outlook"]
        assert outlook["stop"] == stopped[b] or abs(outlook["predictive_power"] - 0.2) < 0.01
    assert 0 < stopped.sum() < 24


@pytest.mark.parametrize("wait", [{}, WAIT])
@pytest.mark.parametrize("drift", [-4.24, 4.24])
def test_under_a_drift_of_two_sigma_the_combination_test_keeps_its_level(wait, drift):
    plan = REFERENCE_TRIAL["plan"] | {
        "shares": [{"dose": 8, "min": 0.6}]
    }  # so that a later patient means a higher dose
    found = rules("Flat", plan=plan, conduct=wait | {"drift": drift, "dropout": 0.1}, replicates=12_000)["local"]
    assert found["reject"]["value"] == pytest.approx(0.025, abs=3.5 * found["reject"]["se"])
    assert (found["reject_pooled"]["value"] > 0.05) == (drift > 0)


def test_a_grid_varies_the_size_the_effect_and_the_wait():
    grid = {"curve": {"name": "emax"}, "truth": [{"e0": 1, "emax": -3, "ed50": 2}], "sigma": [2], "label": "Falling"}
    grid |= {"effect": [0, 1.6], "weeks_to_response": [0, 4], "n": [126, 504]}
    found = simulate_reference([], **TWO, grid=grid, conduct={"patients_per_week": 5}, replicates=10)
    described = [(each["truth"]["emax"], each["pending"], each["stage1"][0]["n"], each["stage2_n"]) for each in found]
    assert described == [
        (pytest.approx(emax), pending, n, 12 * n) for emax in (0, -2) for pending in (0, 20) for n in (7, 28)
    ]
    assert (found[0]["largest_effect"], found[-1]["truth"]["e0"], found[0]["label"]) == (0, pytest.approx(1), "Falling")


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"conduct": {"weeks_to_response": 12}}, "/conduct/patients_per_week"),
        ({"conduct": {"dropout": 10}}, "/conduct/dropout"),
        ({"test": None, "plan": FUTILE}, "/test"),
        ({"scenarios": [REFERENCE_SCENARIOS["Flat"] | {"effect": 1}]}, "/scenarios/0/effect"),
    ],
)
def test_a_conduct_that_cannot_be_simulated_is_refused(client, change, pointer):
    assert (
        refusal(client, "/simulate", REFERENCE_TRIAL | {"scenarios": [REFERENCE_SCENARIOS["Flat"]]} | change)["pointer"]
        == pointer
    )
