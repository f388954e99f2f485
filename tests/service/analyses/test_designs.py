"""Designs under every criterion and constraint, against published ones and SciPy's optimisers."""

import numpy as np
import pytest
from scipy import optimize

from tests.support.curves import CURVES, SIX_DOSES, gradient, mean
from tests.support.trials import answer, arms, codes, emax_gradient, placed, refusal

RANGE, LIST = {"n": 100, "dose_range": [0, 150]}, {"n": 100, "doses": SIX_DOSES}
EQUAL = [{"dose": dose, "n": 10} for dose in SIX_DOSES]


def design(client, plan, name="emax", guess=None, **more):
    body = {"model": {"name": name}, "guess": CURVES[name][1] if guess is None else guess, "plan": plan}
    return answer(client, "/design", body | more)


def weights(found, doses=None):
    by_dose = {arm["dose"]: arm["weight"] for arm in found["design"]["arms"]}
    return list(by_dose.values()) if doses is None else [by_dose.get(dose, 0) for dose in doses]


LOGISTIC_RISE = np.diff(mean("logistic", [0, 150], [0, 1, 50, 10.881]))[0]


@pytest.mark.parametrize(
    ("name", "guess", "effect", "doses", "shares", "equal_arms"),
    [
        ("emax", {"emax": 0.6667, "ed50": 25}, 0.2, [0, 18.75, 150], [0.442, 0.5, 0.058], 0.5099),
        ("exponential", {"e1": 0.4 / np.expm1(150 / 85), "delta": 85}, 0.2, [0, 104.52], [0.5, 0.5], 0.4286),
        (
            "logistic",
            {"emax": 0.4 / LOGISTIC_RISE, "ed50": 50, "delta": 10.881},
            0.05,
            [0, 37.29, 64.44, 150],
            [0.401, 0.453, 0.099, 0.047],
            0.1853,
        ),
    ],
)
def test_target_dose_designs_are_those_of_dette_and_others_2008(client, name, guess, effect, doses, shares, equal_arms):
    found = design(client, RANGE | {"criterion": {"kind": "td", "effect": effect}}, name, guess, compare=EQUAL)
    assert placed(found["design"])[0] == pytest.approx(doses, abs=0.005)
    assert weights(found) == pytest.approx(shares, abs=0.0005)
    assert found["compared_efficiency"] == pytest.approx(equal_arms, abs=0.0001)
    assert found["design"]["efficiency_bound"] > 0.9999
    assert codes(found) == ["singular_design"] * (name == "exponential") + ["curve_unchecked"]


def test_patients_already_treated_count_as_in_dosefinding(client):
    plan = {"n": 90, "doses": [0, 10, 18.75, 25, 50, 100, 150]}
    assert placed(design(client, plan, allocated=EQUAL)["design"]) == ([0, 18.75, 150], [36, 25, 29])
    stage1 = arms(SIX_DOSES, mean("emax", SIX_DOSES), n=10)
    found = answer(client, "/interim", {"stage1": stage1, "plan": plan | {"include_stage1": True}})
    assert placed(found["design"]) == ([0, 18.75, 150], [36, 25, 29])


@pytest.mark.parametrize("ed50", [0.015, 25, 1500])
def test_the_general_search_finds_the_closed_form(client, ed50):
    found = design(client, RANGE | {"shares": [{"dose": 0, "min": 0.1, "max": 0.5}]}, guess={"ed50": ed50})
    assert placed(found["design"]) == (pytest.approx([0, 150 * ed50 / (150 + 2 * ed50), 150], rel=1e-5), [34, 33, 33])


def test_michaelis_menten_has_its_two_point_design(client):
    body = {"model": {"fixed": {"e0": 0}}, "guess": {"ed50": 25}, "plan": RANGE}
    assert placed(answer(client, "/design", body)["design"]) == (pytest.approx([18.75, 150], rel=1e-5), [50, 50])


@pytest.mark.parametrize("name", CURVES)
def test_support_points_are_where_scipy_puts_them(client, name):
    doses = np.array(placed(design(client, RANGE, name)["design"])[0])
    best = optimize.minimize(
        lambda x: -np.linalg.slogdet(gradient(name, x))[1],
        doses * 0.97,
        method="Nelder-Mead",
        bounds=[(0, 150)] * doses.size,
        options={"xatol": 1e-6, "fatol": 1e-13, "maxfev": 5000},
    )
    assert doses[1:] == pytest.approx(np.sort(best.x)[1:], rel=1e-4)
    assert doses[0] == 0 == pytest.approx(best.x.min(), abs=1e-3)  # a sigmoid is too flat there for SciPy to reach 0


@pytest.mark.parametrize("criterion", [{"kind": "D"}, {"kind": "td", "effect": 0.2}])
def test_shares_bind_as_in_scipys_constrained_optimum_and_hold_after_rounding(client, criterion):
    shares = [{"dose": 0, "max": 0.21}, {"dose": 100, "min": 0.105}]
    found = design(client, LIST | {"n": 33, "shares": shares, "criterion": criterion})
    rows = gradient("emax", SIX_DOSES)
    aim = optimize.approx_fprime([2, 0.5, 25], lambda theta: 0.2 * theta[2] / (theta[1] - 0.2))

    def loss(w):
        matrix = rows.T * w @ rows
        return (
            -np.linalg.slogdet(matrix)[1] / 3
            if criterion["kind"] == "D"
            else np.log(aim @ np.linalg.solve(matrix, aim))
        )

    limits = [(0, 0.21), (0, 1), (0, 1), (0, 1), (0.105, 1), (0, 1)]
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = optimize.minimize(loss, np.full(6, 1 / 6), bounds=limits, constraints=total, options={"ftol": 1e-14})
    assert weights(found, SIX_DOSES) == pytest.approx(best.x, abs=1e-4)
    patients = dict(zip(*placed(found["design"]), strict=True))
    assert (patients[0], patients[100], sum(patients.values())) == (6, 4, 33)
    whole = np.array([patients.get(dose, 0) for dose in SIX_DOSES]) / 33
    assert found["design"]["rounding_efficiency"] == pytest.approx(np.exp(best.fun - loss(whole)), rel=1e-5)
    assert found["design"]["efficiency_bound"] > 0.99999


def test_a_cap_on_a_range_holds_and_is_explained(client):
    found = design(client, RANGE | {"shares": [{"dose": 0, "max": 0.2}]})
    doses, patients = placed(found["design"])
    assert (doses[:2], patients[0], codes(found)) == ([0, pytest.approx(1.5)], 20, ["cap_on_range"])


def test_a_prior_gives_a_pilot_that_is_optimal_on_average_and_safer_when_the_guess_is_poor(client):
    robust = design(client, RANGE | {"rule": "posterior", "prior": {"ed50": {"median": 10, "log_sd": 2}}}, guess={})
    doses, shares = placed(robust["design"])[0], np.array(weights(robust))
    grid = np.geomspace(0.015, 1500, 2001)
    prior = np.exp(-(np.log(grid / 10) ** 2) / 8)
    rows, everywhere = (emax_gradient(x, ed50=grid[:, None]) for x in (doses, np.geomspace(1e-3, 150, 300)))
    inverse = np.linalg.inv(rows.transpose(0, 2, 1) * shares @ rows)
    sensitivity = prior @ np.einsum("sxi,sij,sxj->sx", everywhere, inverse, everywhere) / prior.sum()
    assert 3 / sensitivity.max() > 0.995  # the equivalence theorem, on a grid of its own
    assert len(doses) > 3

    def efficiency_if_the_truth_is_half(found):
        own = [{"dose": arm["dose"], "n": arm["n"]} for arm in found["design"]["arms"]]
        return design(client, RANGE, guess={"ed50": 0.5}, compare=own)["compared_efficiency"]

    assert efficiency_if_the_truth_is_half(robust) > efficiency_if_the_truth_is_half(
        design(client, RANGE, guess={"ed50": 10})
    )


@pytest.mark.parametrize(
    ("name", "criterion"), [("emax", {"kind": "td", "effect": 5}), ("linear", {"kind": "ed", "fraction": 0.5})]
)
def test_a_target_with_no_design_falls_back_on_d(client, name, criterion):
    found = design(client, LIST | {"criterion": criterion}, name)
    assert placed(found["design"]) == placed(design(client, LIST, name)["design"])
    assert (found["design"]["criterion"], codes(found)) == ("D", ["criterion_fell_back", "curve_unchecked"])


def test_a_design_that_cannot_fit_the_curve_scores_0(client):
    assert design(client, LIST, compare=EQUAL[:2])["compared_efficiency"] == 0


def test_a_guess_needs_only_what_the_criterion_depends_on(client):
    assert placed(design(client, RANGE, "quadratic", {})["design"])[0] == pytest.approx([0, 75, 150], rel=1e-5)
    assert (
        design(client, LIST | {"criterion": {"kind": "ed", "fraction": 0.9}}, guess={"ed50": 25})["design"]["criterion"]
        == "ed"
    )
    body = {"guess": {"ed50": 25}, "plan": LIST | {"criterion": {"kind": "td", "effect": 0.2}}}
    assert refusal(client, "/design", body)["pointer"] == "/guess/emax"


@pytest.mark.parametrize(
    ("plan", "pointer", "words"),
    [
        ({"shares": [{"dose": 0, "min": 0.6}, {"dose": 150, "min": 0.5}]}, "/plan/shares", "0.6 at dose 0"),
        ({"shares": [{"dose": dose, "max": 0.1} for dose in SIX_DOSES]}, "/plan/shares", "less than 1"),
        ({"shares": [{"dose": 0, "min": 0.5}, {"dose": 150, "min": 0.5}]}, "/plan/shares", "too few doses"),
        ({"shares": [{"dose": 7, "min": 0.1}]}, "/plan/shares/0/dose", "does not allow"),
        ({"shares": [{"dose": 0, "min": 0.5, "max": 0.4}]}, "/plan/shares/0/min", "above `max`"),
        ({"shares": [{"dose": 0, "min": 0.251, "max": 0.259}]}, "/plan/shares/0", "No whole number"),
        ({"shares": [{"dose": 0, "min": 0.7}], "n": 4}, "/plan/shares", "too few doses"),
        ({"doses": [0, 150, 150]}, "/plan/doses", "2 distinct doses"),
        ({"dose_range": [0, 150]}, "/plan/dose_range", "not both"),
        ({"criterion": {"kind": "td", "effect": 0.2}, "n": 1}, "/plan/n", "too few patients"),
        ({"criterion": {"kind": "effect"}}, "/plan/criterion/kind", "td"),
    ],
)
def test_a_plan_that_cannot_be_met_is_refused_by_name(client, plan, pointer, words):
    error = refusal(client, "/design", {"guess": CURVES["emax"][1], "plan": LIST | plan})
    assert error["pointer"] == pointer
    assert words in error["detail"]


@pytest.mark.parametrize("ed50", [45, 50])
def test_a_robust_pilot_for_a_steep_curve_beats_evenly_spread_doses(client, ed50):
    even = [{"dose": dose, "n": 1} for dose in range(0, 151, 10)]
    found = design(client, RANGE | {"rule": "posterior"}, "logistic", {"ed50": ed50, "delta": 10}, compare=even)
    assert found["compared_efficiency"] < 1
    assert found["design"]["efficiency_bound"] > 0.8 or "design_inefficient" in codes(found)


def test_a_prior_without_its_rule_is_warned_of(client):
    assert codes(design(client, RANGE | {"prior": {"ed50": {"log_sd": 2}}})) == ["curve_unchecked", "prior_unused"]


def test_a_flat_pilot_keeps_the_target_design_of_a_full_guess(client):
    plan = RANGE | {"criterion": {"kind": "td", "effect": 0.5}, "guess": {"emax": 1, "ed50": 25}}
    found = answer(client, "/interim", {"stage1": arms(SIX_DOSES, [1] * 6), "plan": plan})
    assert placed(found["design"]) == (pytest.approx([0, 25], rel=1e-5), [50, 50])  # the target dose against placebo


def test_a_negligible_weight_gets_no_patient(client):
    stage1 = arms(SIX_DOSES, [-0.37, 0.19, 0.02, 0.58, 0.9, 0.99], 8, 0.7)
    plan = LIST | {"n": 30, "include_stage1": True, "rule": "posterior", "guess": {"ed50": 0.15, "delta": 30}}
    found = answer(client, "/interim", {"model": {"name": "logistic"}, "stage1": stage1, "plan": plan})
    assert min(weights(found)) > 2e-4
