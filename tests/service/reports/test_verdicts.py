"""What a study's report concludes, where the figures could mislead."""

import json

import numpy as np
import pytest

from service.reports.digits import with_error
from service.reports.documents import study_page
from service.reports.study.comparisons import Advantage, Standing, standing
from service.reports.study.verdict import verdict
from service.schemas.simulation import Figure, SimulationResult
from service.validation.known import REFERENCE_SCENARIOS, REFERENCE_TRIAL
from tests.service.reports.test_pages import Page
from tests.support.trials import codes, scenario, simulate_here

pytestmark = pytest.mark.usefixtures("kernels")


def study(pilot, plan, truth, **more):
    stage1 = {"arms": [{"dose": dose, "n": n} for dose, n in pilot.items()]}
    request = {
        "model": None if "candidates" in more else {},
        "test": {"direction": "increasing"},
        "stage1": stage1,
        "plan": plan | {"include_stage1": True},
    }
    result = simulate_here(**request, scenarios=[truth | {"sigma": 1}], replicates=1000, **more)
    return result, study_page(json.dumps(result).encode()).decode()


def test_a_rule_that_leaves_stage_2_untestable_is_not_said_to_pay():
    truth = {"truth": {"e0": 0, "emax": 1.2, "ed50": 2}}
    result, page = study({0: 50, 2: 10, 8: 50}, {"n": 40, "doses": [0, 2, 8]}, truth)
    rules = result["scenarios"][0]["rules"]
    assert (rules["fixed"]["untestable"]["value"], rules["local"]["untestable"]["value"]) == (0, 1)
    assert "not_testable" in codes(result)
    assert "Adapting pays" not in page
    assert "It is worse for power in “1. Emax curve”" in page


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
    assert "a weight of 0.4444 on the pilot. That is the default: the pilot&#39;s responses, over those plus" in page


def words(result):
    return Page(study_page(json.dumps(result).encode()).decode()).text


def reference(truths, **changes):
    scenarios = [REFERENCE_SCENARIOS[name] | {"label": name} for name in truths]
    return simulate_here(**REFERENCE_TRIAL | {"model": None, "rules": ["posterior"], "scenarios": scenarios} | changes)


def test_a_target_that_is_estimated_worse_is_in_the_verdict():
    result = reference(["Emax", "Sigmoid Emax"], targets=[{"kind": "td", "effect": 1.3}], replicates=2000)
    rule = result["scenarios"][1]["rules"]["posterior"]
    assert rule["efficiency"]["curve"]["value"] > 1.1
    efficiency = rule["targets"][0]["efficiency"]["value"]
    text = words(result)
    assert "Adapting pays" not in text
    assert "whose stage 2 repeats the pilot's allocation" in text
    assert f"worse for the dose with an effect of 1.3 in “2. Sigmoid Emax”: efficiency {efficiency:.2f}" in text
    assert with_error(Figure(**rule["targets"][0]["bias"])) in text
    assert "".join(f"{each['share']['value']:.1%}" for each in rule["stage2_doses"]["shares"]) in text


PAYS = "Adapting pays with the local rule: it is better than the fixed design in 2 of 14 comparisons"


@pytest.fixture(scope="module")
def seven_scenarios():
    return simulate_here(scenarios=[scenario(25, 50, 0.1)] * 7, replicates=200)


@pytest.mark.parametrize(
    ("efficiencies", "se", "said"),
    [
        # With 14 comparisons on 199 degrees of freedom, an interval reaches 2.95 standard errors to each side.
        ([1.13, *[1.0] * 6], 0.05, "shown to beat the fixed design in none of 14 comparisons"),
        ([1.30, *[1.0] * 6], 0.05, "in 2 of 14 comparisons, but a loss is not ruled out"),
        ([1.30, *[1.0] * 6], 0.015, PAYS),
        ([1.30, *[1.0] * 6], 0.02, "200 trials a scenario leave 12 comparisons unsettled"),
        ([1.30, 0.98, *[1.0] * 5], 0.002, PAYS),
        ([1.02, *[1.0] * 6], 0.002, "shown to beat the fixed design in none of 14 comparisons"),
        ([1.30, 0.9, *[1.0] * 5], 0.015, "is a trade: it is better than the fixed design in 2 of 14"),
    ],
)
def test_adapting_pays_only_where_a_gain_is_shown_and_every_loss_is_ruled_out(seven_scenarios, efficiencies, se, said):
    result = SimulationResult.model_validate(seven_scenarios)
    for each, efficiency in zip(result.scenarios, efficiencies, strict=True):
        for figures in each.rules.values():
            figures.unreliable.clear()
        each.rules["local"].efficiency.update(dict.fromkeys(["log_ed50", "curve"], Figure(value=efficiency, se=se)))
    text = " ".join(verdict(result, "log_ed50"))
    assert said in text
    assert ("Adapting pays" in text) == (said == PAYS)


def test_among_equal_designs_one_study_in_twenty_finds_a_difference():
    # Of 20 independent comparisons each errs with probability 0.05/20, so some does with 1 − 0.9975²⁰ = 0.0488.
    studies = np.random.default_rng(1).standard_t(199, size=(4000, 20))
    extremes = [Advantage(value=max(study, key=abs), se=1, trials=200) for study in studies]
    found = [standing(each, margin=0.05, comparisons=20) in (Standing.BETTER, Standing.WORSE) for each in extremes]
    assert np.mean(found) == pytest.approx(0.0488, abs=3 * 0.0034)


def test_an_error_that_a_few_trials_dominate_is_not_called_small():
    doubtful = {"se": 0.01, "trials": 10_000, "may_be_less": True}
    assert standing(Advantage(value=0.3, **doubtful), margin=0.05, comparisons=1) is Standing.UNSETTLED
    assert standing(Advantage(value=-0.3, **doubtful), margin=0.05, comparisons=1) is Standing.WORSE


def test_a_wait_that_leaves_nobody_to_allocate_is_named_and_not_compared():
    text = words(reference(["Emax"], conduct={"patients_per_week": 6, "weeks_to_response": 28}, replicates=20))
    assert "In scenario 1 the wait for a response is so long that all of stage 2 is enrolled" in text
    assert "comparison" not in text.partition("The question")[0]


def test_the_design_states_the_shares_the_criterion_and_whether_the_pilot_counts():
    plan = {
        "n": 80,
        "doses": [0, 2, 4, 8],
        "criterion": {"kind": "ed", "fraction": 0.9},
        "shares": [{"dose": 0, "min": 0.2}, {"dose": 8, "min": 0.1, "max": 0.4}],
    }
    result, page = study(dict.fromkeys([0, 2, 4, 8], 20), plan, {"truth": {"e0": 0, "emax": 1, "ed50": 2}})
    text = Page(page).text
    assert "at least 20% to dose 0; at least 10% and at most 40% to dose 8" in text
    assert "the least variance for the dose with 90% of the largest effect. The pilot's patients count" in text
    assert with_error(Figure(**result["scenarios"][0]["rules"]["local"]["bias"]["emax"])) in text


@pytest.mark.parametrize(("top_sd", "exceeds"), [(1, False), (3, True)])
def test_a_test_that_misses_its_level_is_said_to(top_sd, exceeds):
    # A pooled variance understates the error of a contrast that leans on a small arm with a large SD.
    stage1 = {"arms": [{"dose": 0, "n": 40}, {"dose": 2, "n": 40}, {"dose": 8, "n": 10}]}
    flat = {"arms": [{"dose": dose, "mean": 0, "sd": sd} for dose, sd in {0: 1, 2: 1, 8: top_sd}.items()]}
    request = {"model": {}, "test": {"direction": "increasing"}, "stage1": stage1, "plan": None, "replicates": 1000}
    assert ("does not keep its level of 0.025" in words(simulate_here(**request, scenarios=[flat]))) == exceeds
