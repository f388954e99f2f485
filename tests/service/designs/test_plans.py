"""What a plan does at the interim: `select`, blocks, closed doses, futility, resizing and dropout."""

import numpy as np
import pytest
from scipy import stats

from service.errors import InvalidInputError
from service.validation.product import simulate
from tests.support.dose_choice import (
    DOSES,
    INCREASING,
    PLAN,
    allocation,
    by_dose,
    decision,
    drugs,
    expectation,
    pilot,
    study,
)
from tests.support.trials import answer, arms, codes, refusal, responders

pytestmark = pytest.mark.usefixtures("kernels")

ENDPOINTS = ["normal", "binary"]
RULES = ["fixed", "local", "bias_corrected", "posterior", "decision", "select"]
RULES_BY_ENDPOINT = [("normal", rule) for rule in RULES] + [("binary", r) for r in RULES if r != "bias_corrected"]
RESIZE = {"power": 0.9, "min": 20, "max": 400}


def with_test(endpoint="normal", **plan):
    return pilot(endpoint, **plan) | {"test": INCREASING}


def outlook(client, request):
    return answer(client, "/interim", request)["outlook"]


def figures(endpoint="normal", plan=None, **changes):
    """Of one plan in one scenario."""
    result = simulate(study(endpoint, designs=[{"plan": PLAN | (plan or {})}], **changes))
    return result["scenarios"][0]["designs"][0]


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize(("strength", "keep", "dropped"), [(1, 2, []), (1, 1, [4]), (2, 3, []), (0, 2, [64])])
def test_select_gives_equal_arms_to_placebo_and_the_likeliest_doses(client, endpoint, strength, keep, dropped):
    request = pilot(endpoint, strength=strength, rule="select", keep=keep, n=120) | {"dropped": dropped}
    found = answer(client, "/interim", request)
    chances = {each["dose"]: each["is_right"] for each in found["decision"]["doses"] if each["dose"] not in dropped}
    chances[max(chances)] += 1 - sum(chances.values())
    kept = sorted(chances, key=chances.get)[-keep:]

    assert by_dose(found) == dict.fromkeys([0, *kept], 120 / (keep + 1))


def test_select_keeps_shares_and_allocates_only_those_who_are_not_pending(client):
    request = pilot(rule="select", n=150, shares=[{"dose": 1, "min": 0.2}]) | {"pending": allocation([0, 8], [15, 15])}
    found = by_dose(answer(client, "/interim", request))

    assert found.pop(1) == 30
    assert list(found.values()) == [30, 30, 30]


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_select_runs_before_data(client, endpoint):
    request = {"endpoint": endpoint, "decision": decision(endpoint), "plan": PLAN | {"n": 90, "rule": "select"}}

    assert list(by_dose(answer(client, "/design", request | expectation(endpoint))).values()) == [30, 30, 30]


@pytest.mark.parametrize("rule", ["decision", "select"])
def test_a_range_of_doses_is_refused_with_the_cure(client, rule):
    plan = {"plan": {"n": 154, "dose_range": [0, 64], "rule": rule}}
    requests = {
        "/design": {"decision": {"effect": 0.4}, "sigma": 1} | plan,
        "/interim": pilot() | plan,
        "/simulate": study() | plan,
    }
    for route, request in requests.items():
        error = refusal(client, route, request)
        assert error["pointer"] == "/plan/dose_range"
        assert "Give `doses`" in error["detail"]


@pytest.mark.parametrize(("endpoint", "rule"), RULES_BY_ENDPOINT)
def test_a_block_is_whole_places_that_the_patients_follow(client, endpoint, rule):
    found = answer(client, "/interim", pilot(endpoint, rule=rule, block=12, n=120))
    ratios = by_dose(found, "ratio")

    assert sum(ratios.values()) == 12
    assert all(isinstance(ratio, int) and ratio > 0 for ratio in ratios.values())
    assert by_dose(found) == {dose: 10 * ratio for dose, ratio in ratios.items()}


@pytest.mark.parametrize("rule", ["local", "posterior", "decision", "select"])
def test_a_block_serves_before_data_too(client, rule):
    request = {"decision": {"effect": 0.4}, "sigma": 1, "plan": PLAN | {"rule": rule, "block": 10}}
    guess = {"guess": {"ed50": 8}} if rule in ("local", "posterior") else {}

    assert sum(by_dose(answer(client, "/design", request | guess), "ratio").values()) == 10


def test_the_patients_follow_a_block_that_cannot_give_placebo_a_quarter(client):
    found = answer(client, "/interim", pilot(n=100, block=5, shares=[{"dose": 0, "max": 0.3}]))

    assert by_dose(found) == {dose: 20 * ratio for dose, ratio in by_dose(found, "ratio").items()}


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_last_few_patients_add_up_whatever_the_limits(client, n):
    request = pilot(n=n, shares=[{"dose": 4, "min": 0.7}])

    assert by_dose(answer(client, "/interim", request)) == {4: n}


@pytest.mark.parametrize(("endpoint", "rule"), RULES_BY_ENDPOINT)
def test_a_dropped_dose_gets_no_new_patient(client, endpoint, rule):
    request = pilot(endpoint, rule=rule) | {"dropped": [8, 16], "pending": allocation([0, 8], [7, 7])}
    found = by_dose(answer(client, "/interim", request))

    assert sum(found.values()) == 140
    assert not {8, 16} & set(found)


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("test", [None, INCREASING])
def test_futility_stops_under_the_probability_of_the_decision(client, endpoint, test):
    probability = answer(client, "/interim", pilot(endpoint, strength=0.4))["decision"]["probability"]
    for gap, stop in ((0.01, True), (-0.01, False)):
        found = outlook(
            client, pilot(endpoint, strength=0.4, futility={"probability": probability + gap}) | {"test": test}
        )
        assert found["stop"] is stop
        assert (found["predictive_power"] is None) == (found["conditional_power"] is None) == (test is None)


@pytest.mark.parametrize(
    ("probability", "power", "stop"), [(0.01, 0.01, False), (0.99, 0.01, True), (0.01, 0.99, True)]
)
def test_either_kind_of_futility_stops(client, probability, power, stop):
    futility = {"probability": probability, "predictive_power": power}

    assert outlook(client, with_test(strength=0.4, futility=futility))["stop"] is stop


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("rule", ["posterior", "decision", "select"])
def test_resize_takes_the_least_size_with_the_power(client, endpoint, rule):
    def request(**resize):
        return with_test(endpoint, strength=0.7, rule=rule, resize=RESIZE | resize)

    found = answer(client, "/interim", request())
    n = found["outlook"]["stage2_n"]
    one_fewer = outlook(client, request(min=n - 1, max=n - 1))

    assert 20 < n < 400
    assert sum(by_dose(found).values()) == n
    assert one_fewer["stage2_n"] == n - 1
    assert one_fewer["conditional_power"] < 0.9 <= found["outlook"]["conditional_power"]
    assert found["test"]["stage1_weight"] == pytest.approx(96 / 250)


def test_resize_for_an_effect_gives_the_size_of_normal_theory(client):
    """For two arms, n = 4·(z of the conditional error + z of the power)²/effect²."""
    plan = {"n": 400, "doses": [0, 8], "rule": "fixed", "resize": {"power": 0.9, "effect": 0.2, "min": 10, "max": 5000}}
    request = {"candidates": [{"name": "linear"}], "test": INCREASING, "sigma": 1, "plan": plan}
    request["stage1"] = arms([0, 8], [0, 0.1], n=200, sd=1)
    needed = stats.norm.isf(0.025) * 2**0.5 - 1
    expected = 4 * (needed + stats.norm.ppf(0.9)) ** 2 / 0.2**2

    assert outlook(client, request)["stage2_n"] == pytest.approx(expected, abs=3)
    plan["dropout"] = 0.2
    assert outlook(client, request)["stage2_n"] == pytest.approx(expected / 0.8, abs=4)


@pytest.mark.parametrize(
    ("strength", "resize", "pending", "n"),
    [
        (0, RESIZE, 0, 400),
        (3, RESIZE, 0, 20),
        (3, {"power": 0.9, "max": 400}, 0, 154),
        (3, RESIZE, 30, 60),
        (0, RESIZE, 100, 400),
    ],
)
def test_resize_keeps_within_its_limits_and_the_pending(client, strength, resize, pending, n):
    waiting = {"pending": allocation([0, 64], [pending, pending])} if pending else {}
    found = answer(client, "/interim", with_test(strength=strength, resize=resize) | waiting)

    assert found["outlook"]["stage2_n"] == n
    assert sum(by_dose(found).values()) == n - 2 * pending


@pytest.mark.parametrize("rule", ["posterior", "decision", "select"])
@pytest.mark.parametrize("block", [None, 20])
def test_shares_hold_over_a_resized_stage_with_its_pending_patients(client, rule, block):
    """The pending patients fill dose 1's share of the planned size, but not of the new one."""
    request = with_test(strength=0, rule=rule, block=block, resize=RESIZE, shares=[{"dose": 1, "min": 0.2}])
    found = answer(client, "/interim", request | {"pending": allocation([0, 1], [20, 40])})

    assert sum(by_dose(found).values()) == 340
    assert 40 + by_dose(found).get(1, 0) >= 0.2 * 400
    assert "stage2_differs_from_plan" not in codes(found)


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("rule", ["decision", "select"])
@pytest.mark.parametrize("n", [80, 400])
def test_the_final_analysis_takes_a_resized_stage_with_the_planned_weights(client, endpoint, rule, n):
    request = with_test(endpoint, rule=rule, resize={"power": 0.9, "min": n, "max": n})
    doses, sizes = np.transpose(list(by_dose(answer(client, "/interim", request)).items()))
    heights = doses / (doses + 6)
    if endpoint == "binary":
        stage2 = responders(doses, np.round(sizes * (0.2 + 0.33 * heights)), sizes)
    else:
        stage2 = arms(doses, 0.8 * heights, sizes, sd=1)
    found = answer(client, "/final", request | {"stage2": stage2})

    assert found["test"]["stage1_weight"] == pytest.approx(96 / 250)
    assert codes(found) == []


def test_dropout_gives_the_outlook_of_the_patients_who_are_left(client):
    test = {"test": INCREASING | {"stage1_weight": 0.4}}
    with_loss = outlook(client, pilot(strength=0.5, rule="select", n=150, dropout=0.2) | test)

    assert with_loss == pytest.approx(outlook(client, pilot(strength=0.5, rule="select", n=120) | test))


def test_the_dropout_that_is_assumed_is_not_simulated():
    assert figures(plan={"dropout": 0.3})["decision"] == figures()["decision"]


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_a_simulated_stop_saves_the_patients_who_are_not_pending(endpoint):
    conduct = {"patients_per_week": 6, "weeks_to_response": 4}
    found = figures(
        endpoint, {"futility": {"probability": 0.2}}, conduct=conduct, scenarios=[drugs(endpoint, inactive=1)]
    )

    assert 0.3 < found["stopped"]["value"] < 0.9
    assert found["patients"]["value"] == pytest.approx(250 - 130 * found["stopped"]["value"])


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("rule", ["decision", "select"])
def test_simulated_rules_keep_their_shares_and_blocks(endpoint, rule):
    shares = [{"dose": 1, "min": 0.25, "max": 0.25}, {"dose": 32, "max": 0}]
    found = figures(endpoint, {"rule": rule, "n": 120, "block": 12, "shares": shares})
    given = dict(zip(DOSES, (each["share"]["value"] for each in found["stage2_doses"]["shares"]), strict=True))

    assert (given[1], given[32], sum(given.values())) == pytest.approx((0.25, 0, 1))


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_simulated_trials_that_need_only_their_pending_patients_are_analysed(endpoint):
    conduct = {"patients_per_week": 6, "weeks_to_response": 8}
    found = figures(endpoint, {"resize": RESIZE}, test=INCREASING, conduct=conduct)

    assert 96 + 48 < found["patients"]["value"] < 96 + 400
    assert (found["failed"], found["untestable"]["value"]) == (0, 0)


@pytest.mark.parametrize("plan", [{"block": 12}, {"rule": "select", "resize": RESIZE}])
def test_the_test_keeps_its_level_under_drift(plan):
    conduct = {"drift": 1, "patients_per_week": 6, "weeks_to_response": 8}
    found = figures(plan=plan, test=INCREASING, conduct=conduct, scenarios=[drugs(inactive=1)], replicates=4000)

    assert found["reject"]["value"] == pytest.approx(0.025, abs=3 * found["reject"]["se"])


@pytest.mark.parametrize(
    ("plan", "pointer"),
    [({"resize": RESIZE}, "/test"), ({"keep": 2}, "/plan/keep"), ({"rule": "select", "block": 2}, "/plan/block")],
)
def test_a_plan_that_cannot_run_is_refused(client, plan, pointer):
    assert refusal(client, "/interim", pilot(**plan))["pointer"] == pointer
    with pytest.raises(InvalidInputError) as refused:
        simulate(study(plan=PLAN | plan))
    assert refused.value.pointer == pointer
