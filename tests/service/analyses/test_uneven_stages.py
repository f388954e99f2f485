"""Stages that lack placebo, or that differ in level."""

import numpy as np
import pytest
from scipy import stats

from service.stats.endpoints.arms import summarise
from service.stats.endpoints.normal import Normal
from service.stats.testing.shift import shift_p_value
from tests.support.trials import answer, arms, codes

DOSES = [0, 2, 4, 8]


def trial(direction="increasing"):
    return {"candidates": "standard", "test": {"direction": direction}, "bootstrap_draws": 100}


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_with_no_placebo_arm_a_harmful_drug_does_not_pass_for_an_umbrella(client, direction, sign):
    alone = answer(
        client, "/fit", trial(direction) | {"data": arms([4, 6, 8], sign * np.array([0, -0.3, -1.2]), 40, 1)}
    )
    stages = {
        "stage1": arms(DOSES, sign * np.array([0, -0.05, -0.1, -0.4]), 10, 1),
        "stage2": arms([4, 8], sign * np.array([-0.1, -1.1]), 40, 1),
    }
    adapted = answer(client, "/final", trial(direction) | stages | {"plan": {"n": 80, "doses": DOSES}})
    for found in (alone, adapted):
        assert found["test"]["p_value"] > 0.99
        assert "no_placebo" in codes(found)
    assert [each["label"] for each in alone["test"]["contrasts"] if each["t"] is None] == ["quadratic"]
    assert client.post("/fit/report", json=trial() | {"data": arms([4, 6, 8], [0, 1, 2], 40, 1)}).is_success


def test_an_interim_that_drops_placebo_says_so(client):
    pilot = arms([0, 1, 2, 4, 8], [0, 0.3, 0.45, 0.55, 0.6], [60, 15, 15, 15, 15], 1)
    plan = {"n": 80, "doses": [0, 1, 2, 4, 8], "rule": "posterior", "include_stage1": True}
    assert "no_placebo" in codes(answer(client, "/interim", trial() | {"stage1": pilot, "plan": plan}))


@pytest.mark.parametrize(
    ("shift", "allowed_for", "warned"), [(0.8, False, True), (0.8, True, False), (0.2, False, False)]
)
def test_a_shift_between_the_stages_is_warned_of(client, shift, allowed_for, warned):
    means = np.array([0, 0.4, 0.6, 0.7])
    stages = {
        "stage1": arms(DOSES, means, [50, 10, 10, 10], 1),
        "stage2": arms(DOSES, means + shift, [10, 50, 50, 50], 1),
    }
    more = {"plan": {"n": 160, "doses": DOSES}, "stage_effect": allowed_for}
    assert ("stages_differ" in codes(answer(client, "/final", trial() | stages | more))) == warned


def test_the_shifts_p_value_is_that_of_the_stage_in_a_regression():
    random, dose = np.random.default_rng(0), np.r_[np.repeat(DOSES, [9, 3, 4, 5]), np.repeat([0, 4, 6], [2, 8, 7])]
    late = np.arange(dose.size) >= 21
    y, x = random.normal(late * 0.7), np.column_stack([late, dose[:, None] == np.unique(dose)]) * 1.0
    (coefficients, (rss,), *_), df = np.linalg.lstsq(x, y), dose.size - 6
    t = coefficients[0] / np.sqrt(rss / df * np.linalg.inv(x.T @ x)[0, 0])
    stages = (summarise(1.0 * dose[part], np.ones(part.sum()), y[part], 0 * y[part]) for part in (~late, late))
    assert shift_p_value(Normal(), *stages) == pytest.approx(2 * stats.t.sf(abs(t), df))


PILOT = arms(DOSES, [0, 0.4, 0.6, 0.7], 20, 1)


@pytest.mark.parametrize(
    ("stage2", "planned", "warned"),
    [
        (arms([0, 4, 8], [0.1, 0.5, 0.8], 50, 1), 160, set()),
        (arms([0, 4, 8], [0.1, 0.5, 0.8], 50, 1), 16, {"stage2_differs_from_plan"}),
        (arms([0, 4, 8], [0.1, 0.5, 0.8], 40, 1), 160, {"stage2_differs_from_plan"}),
        (arms([0, 0.004, 0.008], [0.1, 0.5, 0.8], 50, 1), 160, {"stage2_differs_from_plan"}),
        (PILOT, 80, {"stages_identical"}),
    ],
)
def test_a_stage_2_that_is_not_the_plans_is_warned_of(client, stage2, planned, warned):
    found = answer(
        client, "/final", trial() | {"stage1": PILOT, "stage2": stage2, "plan": {"n": planned, "doses": DOSES}}
    )
    assert set(codes(found)) & {"stage2_differs_from_plan", "stages_identical"} == warned


@pytest.mark.parametrize(("scale", "warned"), [(0.1, True), (2, False), (25, True)])
def test_a_plan_on_another_scale_than_the_pilot_is_warned_of(client, scale, warned):
    plan = {"n": 160, "doses": [scale * dose for dose in DOSES]}
    assert ("doses_unlike_pilot" in codes(answer(client, "/interim", {"stage1": PILOT, "plan": plan}))) == warned
