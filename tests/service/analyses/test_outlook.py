"""Pending patients, and predictive and conditional power."""

import numpy as np
import pytest
from scipy import stats

from service.requests.candidates import standard_curves
from service.requests.span import Span
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.normal import Normal
from service.stats.testing.contrasts import ContrastTest
from tests.support.trials import answer, arms, codes, patients, placed, refusal, responders

DOSES, MEANS = np.array([0, 1, 2, 4, 6, 8.0]), np.array([0.1, 0.5, 0.3, 0.9, 0.6, 0.8])
RISING, PLAN = {"direction": "increasing"}, {"n": 168, "doses": DOSES.tolist(), "include_stage1": True}
TRIAL = {
    "candidates": "standard",
    "test": RISING,
    "stage1": arms(DOSES, MEANS, n=14, sd=2),
    "plan": PLAN,
    "bootstrap_draws": 100,
}
PENDING = [{"dose": dose, "n": 8} for dose in DOSES.tolist()]
LINE = {"candidates": [{"name": "linear"}]}


def standard_test(span, endpoint):
    shapes = standard_curves(span, span).candidates
    return ContrastTest(shapes=shapes, direction=1, alpha=0.025, endpoint=endpoint, span=(0, 8))


def test_pending_patients_count_towards_the_design_as_allocated_ones_do(client):
    pending, plan = [{"dose": 0, "n": 30}, {"dose": 1, "n": 10}], {"n": 168, "doses": DOSES.tolist()}
    found = answer(client, "/interim", {"stage1": TRIAL["stage1"], "plan": plan, "pending": pending})
    same = {"guess": found["fit"]["estimates"], "plan": plan | {"n": 128}, "allocated": pending}
    assert placed(found["design"]) == placed(answer(client, "/design", same)["design"])


def test_shares_hold_over_all_of_stage_2_or_are_warned_of(client):
    def interim(share):
        return answer(client, "/interim", TRIAL | {"pending": PENDING, "plan": PLAN | {"shares": [share]}})

    assert dict(zip(*placed(interim({"dose": 6, "min": 0.25})["design"]), strict=True))[6] == 42 - 8
    assert "share_missed" in codes(interim({"dose": 6, "max": 0.01}))


@pytest.mark.parametrize("covariate", [False, True])
def test_in_stage_2s_test_the_pending_are_a_block_with_its_own_intercept(client, covariate):
    """Against NumPy's least squares, with dose as a line for the contrast and as a factor for σ."""
    random, dose = np.random.default_rng(0), np.concatenate([np.repeat(DOSES, 4), np.repeat([0, 2, 8], 10)])
    age, early = random.normal(size=54), np.arange(54) < 24
    y = 0.1 * dose + 5 * early + random.normal(size=54)
    data = np.array(patients(dose, y)["patients"])
    for patient, years in zip(data, age, strict=True):
        patient["covariates"] = {"age": years} if covariate else None
    stages = {
        "stage1": {"patients": data.tolist()},
        "pending_data": {"patients": data[early].tolist()},
        "stage2": {"patients": data[~early].tolist()},
    }
    found = answer(client, "/final", TRIAL | LINE | stages)
    others = [early, *[age] * covariate]
    line, factor = np.column_stack([dose, dose**0, *others]), np.column_stack([dose[:, None] == DOSES, *others]) * 1.0
    df = 54 - factor.shape[1]
    t = np.linalg.lstsq(line, y)[0][0] / np.sqrt(
        np.linalg.lstsq(factor, y)[1][0] / df * np.linalg.inv(line.T @ line)[0, 0]
    )
    second = found["test"]["stages"][1]
    assert (second["contrasts"][0]["t"], second["df"], found["fit"]["n"]) == (pytest.approx(t), df, 108)
    assert "pending_data" not in client.post("/final/report", json=TRIAL | LINE | stages).text


def test_one_contrast_and_a_known_sigma_give_the_textbook_powers(client):
    """Spiegelhalter, Freedman and Blackburn (1986), for a trial with a third of its information in."""
    found = answer(client, "/interim", TRIAL | LINE | {"sigma": 2, "plan": PLAN | {"rule": "fixed"}})
    z, t, critical = found["test"]["contrasts"][0]["t"], 1 / 3, stats.norm.isf(0.025)
    assert found["outlook"] == {
        "predictive_power": pytest.approx(stats.norm.cdf((z - critical * t**0.5) / (1 - t) ** 0.5), abs=1e-4),
        "conditional_power": pytest.approx(stats.norm.cdf((z / t**0.5 - critical) / (1 - t) ** 0.5), abs=1e-4),
        "stop": False,
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("pending", [[], PENDING])
def test_predictive_power_is_the_share_of_continuations_from_the_posterior_that_reject(client, pending):
    found, size, random = answer(client, "/interim", TRIAL | {"pending": pending}), 40_000, np.random.default_rng(0)
    means, blocks = MEANS[:, None] + 2 / 14**0.5 * random.standard_normal((6, size)), []
    for block in filter(None, (pending, found["design"]["arms"])):
        dose, n = (np.array([[float(arm[name])] for arm in block]) for name in ("dose", "n"))
        drawn = means[np.searchsorted(DOSES, dose[:, 0])] + 2 / np.sqrt(n) * random.standard_normal((len(n), size))
        blocks.append(Arms(dose, n, drawn, 4 * random.chisquare(n.sum() - len(n), size), int(n.sum())))
    span = Span(0, 8, 1)
    second = standard_test(span, Normal()).apply(*blocks)
    needed = stats.norm.sf((stats.norm.isf(0.025) - stats.norm.isf(found["test"]["p_value"]) / 3**0.5) / (2 / 3) ** 0.5)
    share = np.mean(second.largest > second.distribution().critical_value(needed))
    assert found["outlook"]["predictive_power"] == pytest.approx(share, abs=3 * (0.25 / size) ** 0.5)


def test_a_new_dose_takes_the_posterior_of_the_curve(client):
    """For a line that is normal: the slope's estimate, with its variance."""
    body = TRIAL | LINE | {"sigma": 2, "plan": {"n": 100, "doses": [0.5, 7.5]}}
    found = answer(client, "/interim", body)
    w, z, gain = 84 / 184, found["test"]["contrasts"][0]["t"], 100 * 3.5**2 / (84 * DOSES.var())
    needed = (stats.norm.isf(0.025) - w**0.5 * z) / (1 - w) ** 0.5
    assert found["outlook"]["predictive_power"] == pytest.approx(
        stats.norm.cdf((z * gain**0.5 - needed) / (1 + gain) ** 0.5), abs=1e-4
    )


@pytest.mark.parametrize(("counts", "stop"), [([5, 4, 4, 3, 3, 2], True), ([2, 3, 3, 4, 6, 7], False)])
def test_the_futility_rule_says_when_to_stop(client, counts, stop):
    plan = {"n": 168, "dose_range": [0, 8], "futility": {"predictive_power": 0.1}}
    found = answer(
        client, "/interim", TRIAL | {"endpoint": "binary", "stage1": responders(DOSES, counts, 14), "plan": plan}
    )
    assert (
        found["outlook"]["stop"] == ("futile" in codes(found)) == (found["outlook"]["predictive_power"] < 0.1) == stop
    )


def test_estimates_have_the_outlook_of_the_arms_that_they_came_from(client):
    estimates = {
        "doses": DOSES.tolist(),
        "values": MEANS.tolist(),
        "covariance": (np.eye(6) * 4 / 14).tolist(),
        "n": [14] * 6,
    }
    found = answer(client, "/interim", TRIAL | {"stage1": {"estimates": estimates}, "pending": PENDING})["outlook"]
    assert found == pytest.approx(answer(client, "/interim", TRIAL | {"sigma": 2, "pending": PENDING})["outlook"])


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"pending": [{"dose": 0, "n": 169}]}, "/pending"),
        ({"test": None, "plan": PLAN | {"futility": {"predictive_power": 0.1}}}, "/test"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(client, change, pointer):
    assert refusal(client, "/interim", TRIAL | change)["pointer"] == pointer


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("counts", "n", "later"),
    [([0, 1, 1, 2], 40, 40), ([0, 0, 1, 1], 15, 25), ([0, 0, 0, 0], 15, 50), ([3, 4, 6, 7], 20, 40)],
)
def test_binary_predictive_power_is_that_of_binomial_continuations_even_with_few_responders(client, counts, n, later):
    doses, size, random = np.array([[0.0], [2], [4], [8]]), 20_000, np.random.default_rng(0)
    plan = {"n": 4 * later, "doses": [0, 2, 4, 8], "rule": "fixed"}
    pilot = responders(doses[:, 0], counts, [n] * 4)
    found = answer(client, "/interim", TRIAL | {"endpoint": "binary", "stage1": pilot, "plan": plan})
    angles = 2 * np.arcsin(np.sqrt((np.c_[counts] + 3 / 8) / (n + 3 / 4))) + random.standard_normal((4, size)) / n**0.5
    shares = random.binomial(later, np.sin(angles.clip(0, np.pi) / 2) ** 2) / later
    span, weight = Span(0, 8, 2), n / (n + later)
    test = standard_test(span, Binary())
    second = test.apply(
        Arms(doses, np.full((4, 1), float(later)), shares, np.zeros(1), 4 * later, likelihood=Binary.likelihood)
    )
    z = (stats.norm.isf(0.025) - weight**0.5 * stats.norm.isf(found["test"]["p_value"])) / (1 - weight) ** 0.5
    share = np.mean(second.largest > second.distribution().critical_value(stats.norm.sf(z)))
    assert found["outlook"]["predictive_power"] == pytest.approx(share, abs=0.015)


def test_a_design_that_allows_no_test_is_no_reason_to_stop(client):
    plan = {"n": 40, "doses": [0, 2, 8], "include_stage1": True, "futility": {"predictive_power": 0.1}}
    trial = {"test": RISING, "stage1": arms([0, 2, 8], [0, 0.6, 1], [50, 10, 50], 1), "plan": plan}
    found = answer(client, "/interim", trial)
    assert (placed(found["design"])[0], found["outlook"]["stop"]) == ([2], False)
    assert {"not_testable", "futile"} & set(codes(found)) == {"not_testable"}

    beside_pending = trial | {"pending": [{"dose": 0, "n": 3}, {"dose": 8, "n": 3}], "plan": plan | {"n": 46}}
    assert "not_testable" in codes(answer(client, "/interim", beside_pending))
