"""Profile intervals and targets, against reference values, closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.trials import WORKED, answer, arms, codes, emax, ends, reference, refusal, rows

REQUEST = WORKED["request"]
ARMS = REQUEST["stage1"]["arms"] + REQUEST["stage2"]["arms"]
DOSE, N, MEAN = (np.array([arm[key] for arm in ARMS]) for key in ("dose", "n", "mean"))
TARGETS = [{"kind": "ed", "fraction": 0.9}, {"kind": "td", "effect": 0.2}, {"kind": "effect", "dose": 100}]
# The Emax curve with each estimand as its last parameter.
REWRITTEN = {
    "e0": (lambda a, b, v: emax(DOSE, v, a, b), [0.47, 55]),
    "emax": (lambda a, b, v: emax(DOSE, a, v, b), [2, 55]),
    "ed50": (lambda a, b, v: emax(DOSE, a, b, v), [2, 0.47]),
    "ed": (lambda a, b, v: emax(DOSE, a, b, 0.1 * 150 * v / (0.9 * 150 - v)), [2, 0.47]),
    "td": (lambda a, b, v: emax(DOSE, a, 0.2 * (v + b) / v, b), [2, 55]),
    "effect": (lambda a, b, v: emax(DOSE, a, v * (100 + b) / 100, b), [2, 55]),
}


def closed_forms(e0, emax, ed50):
    return np.array([0.9 * 150 * ed50 / (ed50 + 0.1 * 150), 0.2 * ed50 / (emax - 0.2), emax * 100 / (100 + ed50)])


def test_the_worked_examples_profile_interval_comes_out(client):
    found = answer(client, "/final", REQUEST)
    assert ends(found["intervals"]["profile"]["ed50"]) == pytest.approx(WORKED["final"]["ed50_profile"], rel=2e-6)
    assert found["recommended"] == "profile"


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_at_each_profile_limit_scipys_constrained_fit_is_just_rejected(client, sigma):
    found = answer(client, "/final", REQUEST | {"targets": TARGETS, "sigma": sigma, "level": 0.9})
    fit = found["fit"]
    least = np.sum(N * (MEAN - emax(DOSE, **fit["estimates"])) ** 2)
    rise = stats.chi2.ppf(0.9, 1) * sigma**2 if sigma else stats.f.ppf(0.9, 1, 294) * fit["rss"] / 294
    intervals = found["intervals"]["profile"] | {
        each["kind"]: each["intervals"]["profile"] for each in found["targets"]
    }
    for name, (curve, start) in REWRITTEN.items():
        for limit in ends(intervals[name]):
            best = optimize.least_squares(
                lambda x, curve=curve, limit=limit: np.sqrt(N) * (MEAN - curve(*x, limit)),
                start,
                xtol=1e-14,
                ftol=1e-14,
            )
            assert 2 * best.cost - least == pytest.approx(rise, rel=1e-6), name


def test_profile_intervals_of_72_published_trials_come_out(client):
    trials = rows(reference("published_trials.csv"))
    for known in rows(reference("published_trials_fits.csv")):
        own = [row for row in trials if row["trial"] == known["trial"]]
        stage = [{key: float(row[key]) for key in ("dose", "n", "mean", "sd")} for row in own]
        found = answer(client, "/fit", {"data": {"arms": stage}})
        interval, bounds = found["intervals"]["profile"]["ed50"], found["fit"]["model"]["bounds"]["ed50"]
        expected = [float(known["ed50_profile_lower"]), float(known["ed50_profile_upper"])]
        assert ends(interval) == pytest.approx(expected, rel=1e-5), known["trial"]
        on_bound = np.isclose(expected, bounds, rtol=1e-5, atol=0)
        assert interval["limited_by_bounds"] == np.array(["lower", "upper"])[on_bound].tolist()


def test_an_accepted_set_with_a_gap_gives_its_hull_and_a_warning(client):
    dose, means = np.array([0, 1, 20, 150]), np.array([0, 1.5, -0.1, 1.5])
    grid = np.geomspace(0.015, 1500, 400)
    lack = np.array([9 * np.polyfit(dose / (dose + ed50), means, 1, full=True)[1][0] for ed50 in grid])
    accepted = lack <= lack.min() + stats.chi2.ppf(0.95, 1) * 0.9**2
    assert (accepted[0], accepted.all(), accepted[-1]) == (True, False, True)
    found = answer(client, "/fit", {"data": arms(dose, means, sd=0.9), "sigma": 0.9})
    assert ends(found["intervals"]["profile"]["ed50"]) == [0.015, 1500]
    assert "profile_has_gap" in codes(found)


def test_a_very_precise_trial_has_the_wald_interval_for_its_profile(client):
    found = answer(client, "/fit", {"data": arms(DOSE, emax(DOSE), sd=1e-6), "targets": TARGETS})["intervals"]
    for name, interval in found["wald"].items():
        assert ends(found["profile"][name]) == pytest.approx(ends(interval), abs=1e-4 * np.diff(ends(interval))[0])


def test_flat_data_still_have_profile_intervals(client):
    found = answer(client, "/fit", {"data": arms([0, 20, 150], [1, 1, 1]), "targets": TARGETS[:1]})
    profile = found["intervals"]["profile"]
    assert profile["ed50"]["limited_by_bounds"] == ["lower", "upper"]
    assert profile["emax"]["lower"] == pytest.approx(-profile["emax"]["upper"])
    assert found["targets"][0]["estimate"] is None


@pytest.mark.parametrize("sign", [1, -1])
def test_targets_and_their_wald_intervals_follow_the_closed_forms(client, sign):
    stages = {
        name: {"arms": [arm | {"mean": sign * arm["mean"]} for arm in REQUEST[name]["arms"]]}
        for name in ("stage1", "stage2")
    }
    targets = [TARGETS[0], {"kind": "td", "effect": sign * 0.2}, TARGETS[2]]
    found = answer(client, "/final", REQUEST | stages | {"targets": targets})
    signs = np.array([1, 1, sign])

    def expected(theta):
        return signs * closed_forms(*theta * [sign, sign, 1])

    theta = np.array(list(found["fit"]["estimates"].values()))
    jacobian = optimize.approx_fprime(theta, expected)
    half = stats.t.ppf(0.975, 294) * np.sqrt(np.diag(jacobian @ found["fit"]["covariance"] @ jacobian.T))
    for target, asked, value, width in zip(found["targets"], targets, expected(theta), half, strict=True):
        assert target.items() >= asked.items()
        assert target["estimate"] == pytest.approx(value, rel=1e-11)
        assert ends(target["intervals"]["wald"]) == pytest.approx([value - width, value + width], rel=1e-5)
        assert np.mean(ends(target["intervals"]["mixture"])) == pytest.approx(value)


@pytest.mark.parametrize(("effect", "possible"), [(0.35, True), (0.45, False), (-0.2, False)])
def test_an_effect_beyond_the_range_is_null_and_never_extrapolated(client, effect, possible):
    found = answer(client, "/final", REQUEST | {"targets": [{"kind": "td", "effect": effect}]})
    (target,) = found["targets"]
    assert (target["estimate"], ends(target["intervals"]["mixture"])) == (None, [None, None])
    assert target["intervals"]["profile"]["upper"] == (150 if possible else None)
    assert codes(found)[0] == "target_not_reached"


def test_a_target_below_the_doses_tried_is_warned_of(client):
    body = {"data": arms([20, 50, 150], emax([20, 50, 150])), "targets": [{"kind": "td", "effect": 0.05}]}
    assert codes(answer(client, "/fit", body)) == ["target_below_doses", "no_placebo"]


def test_a_mixture_far_wider_than_the_profile_is_explained(client):
    found = answer(client, "/final", REQUEST | {"sigma": 0.3})
    (warning,) = [each for each in found["warnings"] if each["code"] == "mixture_much_wider"]
    assert f"{found['mixture']['pilot_at_bound']:.1%} ended on a bound" in warning["message"]


@pytest.mark.parametrize(
    ("target", "field"),
    [
        ({"kind": "ed"}, "fraction"),
        ({"kind": "ed", "fraction": 90}, "fraction"),
        ({"kind": "td", "effect": 0}, "effect"),
        ({"kind": "td", "dose": 3}, "dose"),
        ({"kind": "effect", "dose": 151}, "dose"),
    ],
)
def test_a_bad_target_is_refused_at_its_field(client, target, field):
    assert refusal(client, "/final", REQUEST | {"targets": [target]})["pointer"] == f"/targets/0/{field}"


def test_a_limit_that_another_parameters_bound_sets_says_so(client):
    data = arms([0, 10, 25, 50, 100, 150], [0, 0.2, 0.3, 0.5, 0.6, 0.8], 10, 0.6)
    found = answer(client, "/fit", {"model": {"bounds": {"ed50": [5, 100]}}, "data": data, "targets": TARGETS[:1]})
    interval = found["targets"][0]["intervals"]["profile"]
    assert ends(interval) == pytest.approx([closed_forms(0, 1, ed50)[0] for ed50 in (5, 100)])
    assert interval["limited_by_bounds"] == ["lower", "upper"]
    assert found["intervals"]["profile"]["emax"]["limited_by_bounds"][-1] == "upper"


@pytest.mark.parametrize(("statistic", "warned"), [(3.5, False), (4.2, True), (5.7, True), (6.3, False)])
def test_an_effect_that_only_one_degree_of_freedom_would_prove_is_warned_of(client, statistic, warned):
    # The 95% points of χ² are 3.84 on one degree of freedom and 5.99 on two.
    means = emax([0, 20, 150])
    sigma = np.sqrt(27 * means.var() / statistic)
    found = answer(client, "/fit", {"data": arms([0, 20, 150], means), "sigma": sigma})
    assert ("effect_uncertain" in codes(found)) is warned
