"""The reference answers, and what must not change an answer."""

import json

import numpy as np
import pytest

from tests.support.trials import answer, arms, patients, reference, responders, rows


def known(name):
    return json.loads(reference(name).read_text())


@pytest.mark.parametrize("name", ["rising", "three_arms", "steep", "turning_down", "flat"])
def test_the_reference_decisions(client, name):
    expected = known("bayes_answers.json")[name]
    found = answer(client, "/fit", expected["request"])
    assert found["decision"]["dose"] == expected["dose"]
    gaps = [found["decision"]["probability"] - expected["probability"]]
    for row, curve, own in zip(expected["doses"], found["bayes"]["doses"][1:], found["decision"]["doses"], strict=True):
        figures = own | curve["effect"] | {"effect": curve["effect"]["estimate"]}
        gaps += [figures[field] - value for field, value in row.items()]
    assert np.abs(gaps).max() < 0.005


def test_the_step_down_test_is_multcomps(client):
    expected = known("claims_and_visits.json")["ibs_adjusted_for_gender"]
    data = [
        {"dose": float(row["dose"]), "response": float(row["response"]), "covariates": {"gender": row["gender"]}}
        for row in rows(reference("ibs_with_gender.csv"))
    ]
    found = answer(client, "/fit", {"data": {"patients": data}, "test": {"direction": "increasing", "claims": True}})
    for field, values in expected.items():
        assert [row[field] for row in found["comparisons"][1:]] == pytest.approx(values, abs=2e-4), field


def test_the_closed_test_is_rpacts(client):
    expected = known("claims_and_visits.json")["two_stages_with_a_dropped_dose"]
    found = [row["adjusted_p"] for row in answer(client, "/final", expected["request"])["comparisons"][1:]]
    assert found == pytest.approx(expected["adjusted_p"], abs=2e-4)


DOSES = np.array([0, 2, 8, 32])
RESPONSES = np.random.default_rng(1).normal(np.repeat([0, 0.3, 0.6, 0.7], 20)).reshape(4, 20)


def trial(*, dose_unit=1.0, unit=1.0, origin=0.0):
    """With every kind of prior, in these units. A negative unit turns the response over."""
    history = [{"n": n, "mean": origin + unit * mean, "sd": abs(unit)} for n, mean in [(80, 0.1), (50, -0.2)]]
    return {
        "data": patients(np.repeat(DOSES * dose_unit, 20), origin + unit * RESPONSES.ravel()),
        "bayes": {"ed50": 5 * dose_unit, "effect": {"mean": unit / 2, "sd": abs(unit)}, "placebo": {"trials": history}},
        "decision": {"effect": 0.4 * unit, "hoped": 0.6 * unit, "phase3": {"n": 200}},
        "targets": [{"kind": "td", "effect": 0.3 * unit}],
        "test": {"direction": "increasing" if unit > 0 else "decreasing", "claims": True},
    }


def figures(found, *, dose_unit=1.0, unit=1.0, origin=0.0):
    """In the first units."""
    decision = found["decision"]
    top = found["bayes"]["doses"][-1]
    return [
        decision["probability"],
        decision["probability_of_hoped"],
        decision["dose"] / dose_unit,
        *(row[name] for row in decision["doses"] for name in ("reaches", "is_right", "phase3_power")),
        *sorted(value / unit for value in top["effect"].values()),
        *sorted((value - origin) / unit for value in top["mean"].values()),
        found["bayes"]["targets"][0]["estimate"] / dose_unit,
        found["bayes"]["prior"]["placebo"]["patients"],
        *(row[name] for row in found["comparisons"][1:] for name in ("p_two_sided", "adjusted_p")),
    ]


@pytest.fixture(scope="module")
def usual(client):
    return figures(answer(client, "/fit", trial()))


@pytest.mark.parametrize(
    "units",
    [{"dose_unit": 1e-20}, {"dose_unit": 1e20}, {"unit": 1e-20}, {"unit": 1e20}, {"unit": -1}, {"origin": 1e7}],
    ids=str,
)
def test_units_and_signs_change_nothing(client, usual, units):
    assert figures(answer(client, "/fit", trial(**units)), **units) == pytest.approx(usual, rel=2e-4, abs=1e-5)


def test_order_and_summaries_change_nothing(client, usual):
    halves = [
        {"dose": float(dose), "n": 10, "mean": half.mean(), "sd": half.std(ddof=1)}
        for dose, half in zip(np.repeat(DOSES, 2), RESPONSES.reshape(8, 10), strict=True)
    ]
    for data in ({"patients": trial()["data"]["patients"][::-1]}, {"arms": halves[::-1]}):
        assert figures(answer(client, "/fit", trial() | {"data": data})) == pytest.approx(usual, rel=1e-6)


def test_counting_non_responders_turns_the_effect_over(client):
    counts = np.array([5, 9, 14, 15])
    rising = {"endpoint": "binary", "data": responders(DOSES, counts, n=30), "decision": {"effect": 0.2}}
    falling = rising | {"data": responders(DOSES, 30 - counts, n=30), "decision": {"effect": -0.2}}
    first, second = (answer(client, "/fit", body)["decision"]["doses"] for body in (rising, falling))
    assert first == [pytest.approx(row, abs=1e-6) for row in second]


@pytest.mark.parametrize(
    ("rule", "alpha", "verdict"),
    [
        ({"go": 0.75}, None, "go"),
        ({"go": 0.77}, None, "consider"),
        ({"go": 0.75}, 0.025, "go"),
        ({"go": 0.75}, 0.015, "consider"),
        ({"hoped": 0.8, "stop": 0.23}, None, "go"),
        ({"hoped": 0.8, "stop": 0.25}, None, "stop"),
    ],
)
def test_the_verdict_follows_its_rule(client, rule, alpha, verdict):
    """With two arms and only rising shapes, δ is t on 48 degrees of freedom about 0.6, with a scale of √0.08. So it
    reaches 0.4 with a probability of 0.7585, and 0.8 with 0.2415. The test's p-value is 0.0195."""
    body = {"data": arms([0, 8], [0, 0.6], n=25, sd=1), "bayes": {"umbrella": 0}, "decision": {"effect": 0.4} | rule}
    found = answer(client, "/fit", body | {"test": alpha and {"direction": "increasing", "alpha": alpha}})["decision"]
    assert (found["verdict"], found["dose"]) == (verdict, 8)
    assert found["probability"] == pytest.approx(0.7585, abs=1e-4)
