import numpy as np
import pytest
from scipy import optimize

from tests.support.trials import (
    PAPER_MODEL,
    PAPER_PLAN,
    WORKED,
    answer,
    arms,
    codes,
    emax_gradient,
    placed,
    reference,
    refusal,
    rows,
)

PILOT = WORKED["request"]["stage1"]


def interim(client, stage1=PILOT, plan=None, **more):
    body = {"model": PAPER_MODEL, "stage1": stage1, "plan": PAPER_PLAN | (plan or {}), **more}
    return answer(client, "/interim", body)


@pytest.mark.parametrize(("low", "high", "ed50"), [(0, 150, 25), (5, 100, 10), (0, 1e-9, 3e-9)])
def test_the_design_maximises_the_determinant_as_scipy_finds_it(client, low, high, ed50):
    best = optimize.minimize_scalar(
        lambda u: -np.linalg.slogdet(emax_gradient([low, u * high, high], ed50=ed50))[1],
        bounds=(low / high, 1),
        options={"xatol": 1e-10},
    )
    body = {"guess": {"ed50": ed50}, "plan": {"n": 28, "dose_range": [low, high]}}
    design = answer(client, "/design", body)["design"]
    assert placed(design) == (pytest.approx([low, best.x * high, high], rel=1e-5, abs=0), [10, 9, 9])
    assert design["efficiency_bound"] == pytest.approx(1, abs=1e-9)


def test_the_worked_examples_interim_comes_out(client):
    found, expected = interim(client), WORKED["interim"]
    assert found["fit"]["estimates"] == pytest.approx(expected["estimates"], rel=2e-6)
    assert found["fit"]["sigma"] == pytest.approx(expected["sigma"], rel=5e-6)
    assert placed(found["design"]) == (pytest.approx(expected["doses"], rel=3e-6), expected["n"])
    assert codes(found) == ["curve_unchecked"]
    bias = interim(client, sigma=0.1)["fit"]["bias"]["ed50"]
    assert bias == pytest.approx(expected["ed50_bias_with_known_sigma_0.1"], rel=1e-6)


def test_the_fixed_rule_repeats_the_pilot_and_its_bound_is_the_equivalence_theorems(client):
    found = interim(client, plan={"rule": "fixed"})
    assert placed(found["design"]) == ([0, 18.75, 150], [90, 90, 90])
    theta = found["fit"]["estimates"]
    support, everywhere = (
        emax_gradient([0, 18.75, 150], **theta),
        emax_gradient(np.linspace(0, 150, 9001), **theta),
    )
    peak = np.einsum("xi,ij,xj->x", everywhere, np.linalg.inv(support.T @ support / 3), everywhere).max()
    assert found["design"]["efficiency_bound"] == pytest.approx(3 / peak, rel=1e-5)


@pytest.mark.parametrize(("means", "ed50", "side"), [([2, 2.5, 2.4], 0.015, "lower"), ([2, 2, 2.4], 1500, "upper")])
def test_a_pilot_at_a_bound_gets_the_papers_design_and_is_told_the_cost(client, means, ed50, side):
    found = interim(client, arms([0, 18.75, 150], means))
    middle = 150 * ed50 / (150 + 2 * ed50)
    assert (found["fit"]["status"], found["fit"]["estimates"]["ed50"]) == ("at_bound", ed50)
    assert placed(found["design"]) == (pytest.approx([0, middle, 150]), [90, 90, 90])
    ratio = np.linalg.det(emax_gradient([0, middle, 150])) / np.linalg.det(emax_gradient([0, 18.75, 150]))
    message = found["warnings"][0]["message"]
    assert codes(found)[0] == "estimate_at_bound"
    assert f"{side} bound" in message
    assert f"{100 * ratio ** (2 / 3):.3g}% efficient" in message


@pytest.mark.parametrize(("plan", "middle"), [({}, 18.75), ({"guess": {"ed50": 50}}, 30)])
@pytest.mark.parametrize("level", [0, 0.1, -3e7])
def test_a_flat_pilot_leaves_stage_2_on_the_guess(client, plan, middle, level):
    found = interim(client, arms([0, 18.75, 150], [level] * 3), plan)
    assert (found["fit"]["status"], found["fit"]["estimates"]["ed50"]) == ("not_identified", None)
    assert placed(found["design"]) == (pytest.approx([0, middle, 150], rel=1e-4), [90, 90, 90])
    assert codes(found)[0] == "not_identified"


def test_72_published_trials_have_the_reference_fits(client):
    trials, expected = rows(reference("published_trials.csv")), rows(reference("published_trials_fits.csv"))
    assert len(expected) == 72
    for known in expected:
        stage = [
            {key: float(row[key]) for key in ("dose", "n", "mean", "sd")}
            for row in trials
            if row["trial"] == known["trial"]
        ]
        plan = {"n": 100, "dose_range": [0, max(arm["dose"] for arm in stage)]}
        found = answer(client, "/interim", {"stage1": {"arms": stage}, "plan": plan})
        assert found["fit"]["status"] == known["status"], known["trial"]
        assert found["fit"]["rss"] == pytest.approx(float(known["rss"]), rel=1e-8), known["trial"]
        assert sum(placed(found["design"])[1]) == 100


@pytest.mark.parametrize(
    ("route", "body", "pointer"),
    [
        ("/design", {"plan": PAPER_PLAN}, "/guess/ed50"),
        ("/design", {"guess": {"ed50": -1}, "plan": PAPER_PLAN}, "/guess/ed50"),
        ("/design", {"model": PAPER_MODEL, "guess": {"ed50": 2000}, "plan": PAPER_PLAN}, "/guess/ed50"),
        ("/design", {"guess": {"ed50": 5}, "plan": {"n": 2, "dose_range": [0, 9]}}, "/plan/n"),
        ("/interim", {"stage1": PILOT, "plan": {"n": 9, "dose_range": [150, 0]}}, "/plan/dose_range"),
        ("/interim", {"stage1": PILOT, "plan": {"n": 9, "dose_range": [1, 1 + 1e-12]}}, "/plan/dose_range"),
        ("/interim", {"stage1": PILOT, "plan": {"dose_range": [0, 150]}}, "/plan/n"),
        ("/interim", {"stage1": PILOT, "plan": PAPER_PLAN | {"rule": "oracle"}}, "/plan/rule"),
        ("/interim", {"stage1": arms([0, 150], [1, 2]), "plan": PAPER_PLAN}, "/stage1"),
    ],
)
def test_bad_input_is_refused_at_its_field(client, route, body, pointer):
    assert refusal(client, route, body)["pointer"] == pointer
