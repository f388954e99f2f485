"""Targets on the response itself, targets on curves that rise and fall, and formulas with corners."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.curves import CURVES, SIX_DOSES, mean
from tests.support.trials import answer, arms, codes, emax, ends, refusal, scenario, simulate_here

NOISE = np.array([0.01, -0.02, 0.015, 0.0, -0.01, 0.02])


def formula(text, **model):
    return {"name": "formula", "formula": text, **model}


def test_on_a_line_the_response_has_students_interval_and_its_dose_has_fiellers(client):
    doses, means = np.array(SIX_DOSES), mean("linear", SIX_DOSES) + NOISE
    targets = [{"kind": "mean", "dose": 0}, {"kind": "mean", "dose": 50}, {"kind": "dose", "response": 2.2}]
    found = answer(client, "/fit", {"model": {"name": "linear"}, "data": arms(doses, means), "targets": targets})
    line, design = np.polyfit(doses, means, 1), np.stack([doses, np.ones(6)], axis=1)
    variance = (48 * 0.01 + 9 * np.sum((means - design @ line) ** 2)) / 52
    covariance = variance * np.linalg.inv(9 * design.T @ design)

    def band(x, side):
        return np.polyval(line, x) + side * stats.t.ppf(0.975, 52) * np.sqrt([x, 1] @ covariance @ [x, 1])

    for target in found["targets"][:2]:
        for interval in target["intervals"].values():
            assert ends(interval) == pytest.approx([band(target["dose"], side) for side in (-1, 1)])
    dose = found["targets"][2]
    assert (dose["response"], dose["estimate"]) == (2.2, pytest.approx((2.2 - line[1]) / line[0]))
    fieller = [optimize.brentq(lambda x, side=side: band(x, side) - 2.2, 0, 150) for side in (1, -1)]
    assert ends(dose["intervals"]["profile"]) == pytest.approx(fieller, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", CURVES)
def test_a_doses_profile_limits_are_where_the_responses_limits_cross_it(client, name, sign):
    """Both are read off one region of accepted curves, so one interval is the other's inverse."""
    request = {"model": {"name": name}, "data": arms(SIX_DOSES, sign * (mean(name, SIX_DOSES) + NOISE), sd=0.04)}
    response = sign * float(mean(name, 30))
    (dose,) = answer(client, "/fit", request | {"targets": [{"kind": "dose", "response": response}]})["targets"]
    at = [dose["estimate"], *ends(dose["intervals"]["profile"])]
    there = answer(client, "/fit", request | {"targets": [{"kind": "mean", "dose": x} for x in at]})["targets"]
    sides = ("upper", "lower")[::sign]
    crossed = [each["intervals"]["profile"][side] for each, side in zip(there[1:], sides, strict=True)]
    assert [there[0]["estimate"], *crossed] == pytest.approx([response] * 3, abs=1e-5)


def test_a_response_that_placebo_may_have_needs_no_dose_and_one_out_of_reach_has_none(client):
    targets = [{"kind": "dose", "response": 2.01}, {"kind": "dose", "response": 0}]
    found = answer(client, "/fit", {"data": arms(SIX_DOSES, emax(SIX_DOSES)), "targets": targets})
    assert found["targets"][0]["intervals"]["profile"]["lower"] == 0
    assert found["targets"][1]["estimate"] is None
    assert "runs from 2 to 2.4" in found["warnings"][0]["message"]


def test_a_response_needs_no_placebo(client):
    data, targets = arms([1, 10, 100], [0, 1, 2]), [{"kind": "mean", "dose": 10}]
    found = answer(client, "/fit", {"model": formula("a + b * log10(dose)"), "data": data, "targets": targets})
    assert (found["targets"][0]["estimate"], codes(found)) == (pytest.approx(1), [])


@pytest.mark.parametrize(
    ("target", "field"),
    [
        ({"kind": "mean"}, "dose"),
        ({"kind": "mean", "dose": 151}, "dose"),
        ({"kind": "dose", "dose": 5}, "dose"),
        ({"kind": "dose"}, "response"),
    ],
)
def test_a_target_with_the_wrong_field_is_refused(client, target, field):
    body = {"data": arms(SIX_DOSES, emax(SIX_DOSES)), "targets": [target]}
    assert refusal(client, "/fit", body)["pointer"] == f"/targets/0/{field}"


def test_with_little_noise_every_interval_for_them_covers_as_normal_theory_says():
    targets = [{"kind": "mean", "dose": 25}, {"kind": "dose", "response": 2.2335}]
    result = simulate_here(
        scenarios=[scenario(25, 25, 0.002)],
        targets=targets,
        intervals=["wald", "mixture", "profile"],
        mixture_draws=100,
        replicates=2000,
    )
    figures = result["scenarios"][0]["rules"]["local"]["targets"]
    assert [each["truth"] for each in figures] == pytest.approx([2.2335, 25])
    for each in (coverage for target in figures for coverage in target["coverage"].values()):
        assert each["value"] == pytest.approx(0.95, abs=4 * each["se"])


def test_a_target_on_a_formula_that_rises_and_falls(client):
    """The expected values are those of the released program's exhaustive search."""
    model = formula("c + (d - c + f*dose)/(1 + (dose/e)^b)", bounds={"e": [0.01, 10000], "b": [1, 10]})
    data = arms([0, 1, 3, 10, 30, 100, 300, 1000], [100.5, 103.2, 111.4, 126.9, 138.1, 84.6, 41.0, 22.9], 3, 4)
    (found,) = answer(client, "/fit", {"model": model, "data": data, "targets": [{"kind": "td", "effect": -50}]})[
        "targets"
    ]
    assert [found["estimate"], *ends(found["intervals"]["profile"])] == pytest.approx(
        [215.459, 184.661, 254.980], abs=1e-3
    )


@pytest.mark.parametrize(
    ("text", "shape", "half_way"),
    [
        ("min(dose, 50)", lambda x: np.minimum(x, 50), 25),
        ("max(dose - 2 * knee, 0)", lambda x: np.maximum(x - 20, 0), 85),
        ("abs(dose - 40)", lambda x: np.abs(x - 40), 115),
    ],
)
def test_a_corner_at_a_known_dose_is_fitted_as_least_squares_does(client, text, shape, half_way):
    x = shape(np.array(SIX_DOSES))
    model, means = formula(f"a + b * {text}", fixed={"knee": 10} if "knee" in text else {}), 0.01 * x + NOISE
    found = answer(
        client, "/fit", {"model": model, "data": arms(SIX_DOSES, means), "targets": [{"kind": "ed", "fraction": 0.5}]}
    )
    assert list(found["fit"]["estimates"].values()) == pytest.approx(np.polyfit(x, means, 1)[::-1])
    assert found["targets"][0]["estimate"] == pytest.approx(half_way)


def test_a_threshold_before_an_emax_curve_is_fitted_and_designed_for(client):
    model = formula("e0 + max * max(dose - 5, 0) / (max(dose - 5, 0) + k)", bounds={"k": [1, 500]})
    data = arms(SIX_DOSES, emax(np.maximum(np.array(SIX_DOSES) - 5, 0)))
    found = answer(client, "/interim", {"model": model, "stage1": data, "plan": {"n": 90, "dose_range": [5, 155]}})
    assert list(found["fit"]["estimates"].values()) == pytest.approx([2, 0.467, 25])
    assert [arm["dose"] for arm in found["design"]["arms"]] == pytest.approx([5, 23.75, 155], rel=1e-4)  # the paper's


@pytest.mark.parametrize(
    ("text", "words"),
    [("a + b * min(dose, knee)", "moves with `knee`"), ("a * min(dose)", "two arguments"), ("a * dose^0,5", "a point")],
)
def test_a_corner_that_moves_is_refused_with_the_reason(client, text, words):
    assert words in refusal(client, "/fit", {"model": formula(text), "data": arms(SIX_DOSES, NOISE)})["detail"]
