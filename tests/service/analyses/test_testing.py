"""The contrast test, and the combination test after adapting."""

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import answer, arms, check_test, codes, dosefinding_answer, patients, patients_in, refusal

DOSES = [0, 1, 2, 4, 6, 8]
RISING = {"direction": "increasing"}
PILOT = arms(DOSES, [0.1, 0.5, 1.0, 1.1, 1.6, 1.5], n=14, sd=2.1)
STAGE2 = arms([0, 2, 8], [0.2, 0.9, 1.4], n=[60, 50, 58], sd=2.0)
PLAN = {"n": 168, "doses": DOSES}
TRIAL = {"candidates": "standard", "test": RISING, "stage1": PILOT, "stage2": STAGE2, "plan": PLAN}


def figures(test, name):
    return [each[name] for each in test["contrasts"]]


def contrast_test(client, data, **more):
    return answer(client, "/fit", {"candidates": "standard", "test": RISING, "data": data} | more)["test"]


def test_biom_is_dosefindings(client):
    known = dosefinding_answer("biom")
    test = contrast_test(client, patients_in("biom.csv"), candidates=known["candidates"], test=RISING | {"alpha": 0.05})
    check_test(test, known["test"])
    assert (test["p_value"], test["reject"], test["df"]) == (min(figures(test, "adjusted_p")), True, 95)


def test_two_doses_give_students_t_test_however_many_shapes_there_are(client):
    placebo, drug = [1.2, 0.3, 2.2, 0.9, 1.0], [2.9, 1.4, 3.3, 2.0]
    test = contrast_test(client, patients([0] * 5 + [8] * 4, placebo + drug))
    expected = stats.ttest_ind(drug, placebo, alternative="greater")
    assert figures(test, "t") == pytest.approx([expected.statistic] * 5)
    assert test["p_value"] == pytest.approx(expected.pvalue, rel=1e-4)


def test_unequal_arms_get_scipys_multivariate_t(client):
    n, means = np.array([30, 8, 9, 10, 12, 25]), np.array([0.1, 0.5, 1.0, 1.1, 1.0, 0.9])
    candidates = [
        {"name": "linear"},
        {"name": "emax", "guess": {"ed50": 1}},
        {"name": "exponential", "guess": {"delta": 3}},
    ]
    test, x = contrast_test(client, arms(DOSES, means, n, 2), candidates=candidates), np.array(DOSES)
    shapes = np.array([x, x / (1 + x), np.exp(x / 3)])
    c = n * (shapes - (shapes @ n / n.sum())[:, None])
    covariance = c / n @ c.T
    errors = np.sqrt(np.diag(covariance))
    t = c @ means / (2 * errors)
    joint = stats.multivariate_t(shape=covariance / np.outer(errors, errors), df=n.sum() - 6)
    assert figures(test, "t") == pytest.approx(t)
    assert test["p_value"] == pytest.approx(1 - joint.cdf([t.max()] * 3, maxpts=10**6, random_state=0), abs=1e-4)


def test_a_falling_response_mirrors_a_rising_one_whatever_sign_the_guess_has(client):
    means = np.array([0.1, 0.5, 1.0, 1.1, 1.6, 1.5])
    up, down = ([{"name": "quadratic", "guess": {"b1": sign, "b2": -0.1 * sign}}] for sign in (1, -1))
    rising = contrast_test(client, arms(DOSES, means, sd=2), candidates=up)
    for candidates in (up, down):
        falling = contrast_test(
            client, arms(DOSES, -means, sd=2), candidates=candidates, test={"direction": "decreasing"}
        )
        assert figures(falling, "t") == pytest.approx(figures(rising, "t"))
    assert contrast_test(client, arms(DOSES, -means, sd=2))["p_value"] > 0.9


def test_one_model_is_tested_with_the_standard_shapes_and_a_formula_like_its_built_in_twin(client):
    assert contrast_test(client, PILOT, candidates=None, model={"name": "linear"}) == contrast_test(client, PILOT)
    typed = {"name": "formula", "formula": "a + b * dose / (dose + c)", "bounds": {"c": [0.01, 80]}, "guess": {"c": 2}}
    twins = contrast_test(client, PILOT, candidates=[typed, {"name": "emax", "guess": {"ed50": 2}}])
    assert figures(twins, "t")[0] == pytest.approx(figures(twins, "t")[1])


def test_the_final_test_combines_each_stages_own_p_value_at_the_planned_weight(client):
    first, second = contrast_test(client, PILOT), contrast_test(client, STAGE2)
    fewer = {"arms": [arm | {"n": arm["n"] - 9} for arm in STAGE2["arms"]]}
    found = answer(client, "/final", TRIAL)["test"]
    z = np.sqrt(1 / 3) * stats.norm.isf(first["p_value"]) + np.sqrt(2 / 3) * stats.norm.isf(second["p_value"])
    assert found["stages"] == [first, second]
    assert (found["method"], found["z"], found["p_value"]) == (
        "combination",
        pytest.approx(z),
        pytest.approx(stats.norm.sf(z)),
    )
    assert found["pooled"]["p_value"] == pytest.approx(
        contrast_test(client, {"arms": PILOT["arms"] + STAGE2["arms"]})["p_value"]
    )
    interim = answer(client, "/interim", {key: value for key, value in TRIAL.items() if key != "stage2"})["test"]
    assert interim == first | {"stage1_weight": 1 / 3}
    assert answer(client, "/final", TRIAL | {"stage2": fewer})["test"]["stage1_weight"] == 1 / 3


def test_stage_2_has_no_say_in_the_shapes_of_stage_1(client):
    beyond = arms([0, 0.1, 20], [0, 0.2, 1.5], n=56, sd=2)
    for curves in ({}, {"candidates": None, "model": {"name": "emax"}}):
        found = answer(client, "/final", TRIAL | curves | {"stage2": beyond})
        assert found["test"]["stages"][0] == contrast_test(client, PILOT)


def test_the_weight_is_never_taken_from_the_size_that_stage_2_came_to(client):
    for plan in (None, {"doses": DOSES}):
        assert refusal(client, "/final", TRIAL | {"plan": plan})["pointer"] == "/test/stage1_weight"
    stated = TRIAL | {"plan": None, "test": RISING | {"stage1_weight": 0.5}}
    assert answer(client, "/final", stated)["test"]["stage1_weight"] == 0.5


@pytest.mark.parametrize("stage2", [arms([8], [9], n=168, sd=2), arms([0, 8], [0, 9], n=84, sd=None)])
def test_a_stage_with_no_p_value_counts_as_1(client, stage2):
    found = answer(client, "/final", TRIAL | {"stage2": stage2})
    assert (found["test"]["stages"][1]["p_value"], found["test"]["p_value"], found["test"]["reject"]) == (1, 1, False)
    assert "not_testable" in codes(found)


def test_the_interim_warns_before_a_design_leads_to_that(client):
    plan = PLAN | {"include_stage1": True, "shares": [{"dose": 8, "min": 1}]}
    found = answer(client, "/interim", {"candidates": "standard", "test": RISING, "stage1": PILOT, "plan": plan})
    assert "There will be no p-value for stage 2" in found["warnings"][codes(found).index("not_testable")]["message"]


def test_a_design_gives_the_test_that_its_data_will_get(client):
    found = answer(client, "/design", {"candidates": "standard", "test": RISING, "plan": PLAN})
    doses, n = zip(*((arm["dose"], arm["n"]) for arm in found["design"]["arms"]), strict=True)
    later = contrast_test(client, arms(doses, np.zeros(len(n)), n))
    assert found["test"]["critical_value"] == pytest.approx(later["critical_value"])
    assert figures(found["test"], "coefficients") == figures(later, "coefficients")


def test_estimates_from_a_trial_that_showed_nothing_are_warned_of(client):
    body = {"candidates": "standard", "test": RISING, "data": arms(DOSES, [0, 0.3, -0.2, 0.1, 0.4, 0.2], sd=2)}
    assert codes(answer(client, "/fit", body))[0] == "no_effect_shown"


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"test": {}}, "/test/direction"),
        ({"test": RISING | {"alpha": 0.5}}, "/test/alpha"),
        ({"candidates": [{"name": "linear"}, {"name": "emax"}]}, "/candidates/1/guess/ed50"),
        ({"candidates": [{"name": "quadratic", "guess": {"b2": -1}}]}, "/candidates/0/guess/b1"),
        ({"candidates": [{"name": "linear", "guess": {"slope": 0}}]}, "/candidates/0/guess"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused_at_its_field(client, change, pointer):
    assert (
        refusal(client, "/fit", {"candidates": "standard", "test": RISING, "data": PILOT} | change)["pointer"]
        == pointer
    )


def test_with_no_placebo_a_shape_is_still_turned_by_its_effect_over_dose_0(client):
    umbrella = arms([40, 60, 75, 100], [0.8, 1.45, 1.6, 0.9], n=30, sd=1)
    test = contrast_test(client, umbrella)
    assert test["reject"]
    assert test == contrast_test(client, umbrella, targets=[{"kind": "effect", "dose": 75}])


def test_standard_shapes_with_no_plan_are_warned_of(client):
    found = answer(client, "/final", TRIAL | {"plan": None, "test": RISING | {"stage1_weight": 0.5}})
    assert "plan_assumed" in codes(found)
