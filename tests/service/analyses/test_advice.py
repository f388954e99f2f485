"""Default bounds and unequal spreads: the fit is right, or its warning leads to the right one."""

import json
import re

import numpy as np
import pytest
from scipy import stats

from tests.support.curves import mean
from tests.support.trials import PAPER_PLAN, answer, arms, codes, emax, ends, patients, placed, refusal, simulate_here

SIGMOID = {"name": "sigmoid_emax"}
MOLAR = [0, *np.geomspace(1e-11, 1e-5, 7)]
POTENT = arms(MOLAR, [100.4, 96.8, 77.9, 31.2, 12.4, 10.6, 9.7, 10.2], 3)
for arm, sd in zip(POTENT["arms"], [2.1, 2.4, 1.9, 2.2, 2.0, 1.8, 2.3, 2.1], strict=True):
    arm["sd"] = sd
LADDER = [0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000]
SIX = [0, 1, 3, 10, 30, 100]


def message(found, code):
    return next(each["message"] for each in found["warnings"] if each["code"] == code)


def test_the_floor_of_ed50_follows_doses_that_lie_well_below_it(client):
    """The expected values are those of an independent fit with wide bounds."""
    found = answer(client, "/fit", {"model": SIGMOID, "data": POTENT})
    assert found["fit"]["estimates"]["ed50"] == pytest.approx(3.0611e-10, rel=1e-4, abs=0)
    assert found["fit"]["rss"] == pytest.approx(72.9353, abs=1e-4)
    assert ends(found["intervals"]["profile"]["ed50"]) == pytest.approx([2.707e-10, 3.462e-10], rel=3e-4, abs=0)
    assert found["warnings"] == []


@pytest.mark.parametrize("name", ["emax", "sigmoid_emax"])
def test_the_prior_the_design_and_a_simulation_follow_the_floor(client, name):
    guess = {"ed50": 3e-10} | ({"hill": 1} if name == "sigmoid_emax" else {})
    plan = {"n": 60, "dose_range": [0, 1e-5], "rule": "posterior"}
    for stated in ({}, {"guess": guess}, {"prior": {"ed50": {"median": 3e-10}}}):
        design = answer(client, "/interim", {"model": {"name": name}, "stage1": POTENT, "plan": plan | stated})[
            "design"
        ]
        assert all(5e-11 < dose < 2e-9 for dose in placed(design)[0][1:-1])  # in theory, within a factor 3 of ED50
    listed = {"n": 60, "doses": MOLAR, "guess": guess}
    assert set(codes(answer(client, "/design", {"model": {"name": name}, "plan": listed}))) <= {"curve_unchecked"}
    scenarios = [{"truth": {"e0": 100, "emax": -90} | guess, "sigma": 2}]
    result = simulate_here(model={"name": name}, plan=listed, scenarios=scenarios, replicates=100)
    assert result["scenarios"][0]["rules"]["local"]["final_at_bound"]["value"] == 0


@pytest.mark.parametrize("name", ["emax", "sigmoid_emax"])
def test_a_dose_that_the_rule_put_under_the_floor_leaves_the_bounds_alone(client, name):
    doses = [0, 18.75, 50, 150]
    trial = {"model": {"name": name}, "stage1": arms(doses, [2, 2.5, 2.45, 2.4]), "plan": PAPER_PLAN}
    interim = answer(client, "/interim", trial)
    later, sizes = placed(interim["design"])
    assert later[1] < 0.015
    stages = {"stage1": trial["stage1"], "stage2": arms(later, emax(later), sizes), "draws": 100}
    for request in (trial | stages, {"model": trial["model"]} | stages):
        assert answer(client, "/final", request)["fit"]["model"]["bounds"]["ed50"] == [0.015, 1500]


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("sigmoid_emax", [100, -90, 10, 0.3]),
        ("exponential", [1, 1e-8, 50]),
        ("emax", [0, 100, 0.02]),
        ("logistic", [0, 100, 6, 2]),
        ("beta", [0, 100, 8, 9]),
    ],
)
def test_a_default_bound_that_is_too_tight_is_named_with_bounds_that_do(client, name, truth):
    doses = np.array([0, 300, 500, 600, 700, 850, 950, 1000] if name in ("beta", "exponential") else LADDER)
    doses = doses[doses != 0.1] if name == "logistic" else doses  # or its floor would follow
    means = mean(name, doses, [*truth, 1200] if name == "beta" else truth)
    request = {"model": {"name": name}, "data": arms(doses, means, 6, 0.002 * np.ptp(means))}
    found = answer(client, "/fit", request)
    assert codes(found) == ["bound_too_tight", "estimate_at_bound"]
    assert "noise" not in json.dumps(found["warnings"])

    bounds = json.loads(re.search(r"`model.bounds` set to `(.*)`", message(found, "bound_too_tight"))[1])
    again = answer(client, "/fit", request | {"model": {"name": name, "bounds": bounds}})
    assert list(again["fit"]["estimates"].values()) == pytest.approx(truth, rel=1e-4, abs=1e-6)
    assert again["warnings"] == []


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ({}, arms([0, 18.75, 150], [2.0, 2.02, 2.4])),  # noise
        ({}, arms(SIX, np.square(SIX), sd=1)),  # the wrong curve, which no bounds would mend
        ({"bounds": {"ed50": [50, 500]}}, arms(SIX, emax(SIX), sd=0.001)),  # the user's own choice
    ],
)
def test_other_estimates_at_a_bound_are_not_blamed_on_it(client, model, data):
    found = codes(answer(client, "/fit", {"model": model, "data": data}))
    assert "estimate_at_bound" in found
    assert "bound_too_tight" not in found


def test_spreads_that_grow_with_the_mean_are_warned_of_with_bartletts_p(client):
    random, doses = np.random.default_rng(1), np.repeat(SIX, 6)
    responses = emax(doses, 15, 85, 15) * random.normal(1, 0.15, doses.size)
    data, expected = patients(doses, responses), stats.bartlett(*responses.reshape(6, 6)).pvalue
    said = message(answer(client, "/fit", {"data": data}), "unequal_spread")
    assert f"p = {expected:.2g})" in said
    assert "by_arm" in said
    assert "unequal_spread" in codes(answer(client, "/interim", {"stage1": data, "plan": PAPER_PLAN}))
    stages = {"stage1": arms(SIX, emax(SIX), sd=0.1), "stage2": arms(SIX, emax(SIX), 30, 0.4), "draws": 100}
    assert "unequal_spread" in codes(answer(client, "/final", stages))


@pytest.mark.parametrize(
    ("n", "sds"), [(3, [1, 1, 3, 1, 0.5, 1]), (5000, [1, 1, 1.1, 1.2, 1.3, 1.4]), (2, [0, 1, 1, 1, 1, 1])]
)
def test_spreads_that_differ_by_chance_or_by_little_are_not(client, n, sds):
    data = {"arms": [arm | {"sd": sd} for arm, sd in zip(arms(SIX, emax(SIX), n)["arms"], sds, strict=True)]}
    assert "unequal_spread" not in codes(answer(client, "/fit", {"data": data}))


@pytest.mark.parametrize(
    ("means", "effect", "blames_sign"),
    [([2, 2, 2], 0.2, False), ([2, 1.99, 1.98], 0.2, False), ([2, 2.2, 2.4], 0.9, False), ([2, 1.8, 1.6], 0.2, True)],
)
def test_only_a_clear_effect_in_the_other_direction_is_told_to_check_its_sign(client, means, effect, blames_sign):
    found = answer(client, "/fit", {"data": arms([0, 25, 150], means), "targets": [{"kind": "td", "effect": effect}]})
    assert ("sign" in message(found, "target_not_reached")) == blames_sign


@pytest.mark.parametrize("bounds", [[0.1, None], [None, 5], None, [0.1, float("inf")]])
def test_an_open_bound_is_explained(client, bounds):
    error = refusal(client, "/fit", {"model": {"bounds": {"ed50": bounds}}, "data": POTENT})
    assert error["pointer"].startswith("/model/bounds/ed50")
    assert "cannot be null or infinite" in error["detail"]


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("/fit", {"data": arms([-9, -8, -7], [1, 2, 3])}),
        ("/fit", {"data": patients([-1, 0, 1], [1, 2, 3])}),
        ("/design", {"plan": {"n": 9, "dose_range": [-9, -5]}}),
        ("/design", {"plan": {"n": 9, "doses": [-2, 0, 2]}}),
    ],
)
def test_doses_that_look_like_logarithms_are_explained(client, route, body):
    assert "logarithms" in refusal(client, route, body)["detail"]
