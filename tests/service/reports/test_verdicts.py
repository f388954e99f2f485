"""What a study's report concludes, where the figures could mislead."""

import json

import pytest

from service.reports.documents import study_page
from tests.support.trials import codes, simulate_here

pytestmark = pytest.mark.usefixtures("kernels")


def study(pilot, plan, scenario, **more):
    stage1 = {"arms": [{"dose": dose, "n": n} for dose, n in pilot.items()]}
    request = {
        "model": None if "candidates" in more else {},
        "test": {"direction": "increasing"},
        "stage1": stage1,
        "plan": plan | {"include_stage1": True},
    }
    result = simulate_here(**request, scenarios=[scenario | {"sigma": 1}], replicates=1000, **more)
    return result, study_page(json.dumps(result).encode()).decode()


def test_a_rule_that_leaves_stage_2_untestable_is_not_said_to_pay():
    truth = {"truth": {"e0": 0, "emax": 1.2, "ed50": 2}}
    result, page = study({0: 50, 2: 10, 8: 50}, {"n": 40, "doses": [0, 2, 8]}, truth)
    rules = result["scenarios"][0]["rules"]
    assert (rules["fixed"]["untestable"]["value"], rules["local"]["untestable"]["value"]) == (0, 1)
    assert "not_testable" in codes(result)
    assert "Adapting pays" not in page
    assert "less power than the fixed design in 1" in page


def test_a_harmful_drug_is_seldom_claimed_with_no_placebo_in_stage_2_and_that_is_not_called_power():
    harm = {"curve": {"name": "exponential"}, "truth": {"e0": 0, "e1": -0.01, "delta": 2}, "effect": -0.6}
    result, page = study(dict.fromkeys([0, 2, 4, 8], 10), {"n": 160, "doses": [4, 8]}, harm, candidates="standard")
    assert result["scenarios"][0]["rules"]["local"]["reject"]["value"] < 0.025
    assert ("false claims for a harmful drug" in page, "the power is" in page) == (True, False)


def test_an_effect_between_the_plans_doses_is_an_effect():
    umbrella = {"curve": {"name": "quadratic"}, "truth": {"e0": 0, "b1": 0.5, "b2": -0.0625}}
    result, page = study(dict.fromkeys([0, 2, 4, 8], 10), {"n": 40, "doses": [0, 8]}, umbrella, candidates="standard")
    assert result["scenarios"][0]["largest_effect"] == pytest.approx(1)
    assert "the type I error is" not in page


def test_trials_that_found_no_target_dose_are_shown_and_the_weight_counts_responses():
    more = {"targets": [{"kind": "td", "effect": 0.55}], "conduct": {"dropout": 0.2}}
    truth = {"truth": {"e0": 0, "emax": 0.75, "ed50": 2}}
    result, page = study(dict.fromkeys([0, 2, 4, 8], 20), {"n": 80, "doses": [0, 2, 4, 8]}, truth, **more)
    assert result["scenarios"][0]["stage1_weight"] == pytest.approx(64 / 144)
    assert "trials that found no such dose" in page
