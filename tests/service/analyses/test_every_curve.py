"""Every curve, through every route."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.curves import CURVES, SIX_DOSES, gradient, mean
from tests.support.trials import answer, arms, codes, ends, placed, refusal, simulate_here

TARGETS = [{"kind": "ed", "fraction": 0.8}, {"kind": "td", "effect": 0.2}, {"kind": "effect", "dose": 70}]
NOISE = np.random.default_rng(0).normal(0, 0.02, 6)
every_curve = pytest.mark.parametrize("name", CURVES)


def test_the_curves_are_listed(client):
    listed = {model["name"]: model["parameters"] for model in client.get("/models").json()["models"]}
    assert listed == {name: list(ordinary) for name, (_, ordinary) in CURVES.items()}


@every_curve
def test_profile_limits_are_scipys_extremes_over_the_accepted_region(client, name):
    y, grid = mean(name, SIX_DOSES) + NOISE, np.linspace(0, 150, 30_001)
    found = answer(
        client, "/fit", {"model": {"name": name}, "data": arms(SIX_DOSES, y), "sigma": 0.06, "targets": TARGETS}
    )
    centre, root = np.array(list(found["fit"]["estimates"].values())), np.linalg.cholesky(found["fit"]["covariance"])

    def estimands(z):
        theta = centre + root @ z
        effect = mean(name, grid, theta) - mean(name, 0, theta)
        rising = np.maximum.accumulate(effect)
        return [*theta, *np.interp([0.8 * rising[-1], 0.2], rising, grid), np.interp(70, grid, effect)]

    def statistic(z):
        return 9 * np.sum((y - mean(name, SIX_DOSES, centre + root @ z)) ** 2) / 0.06**2

    box = np.array([found["fit"]["model"]["bounds"].get(key, [-1e9, 1e9]) for key in found["fit"]["parameters"]]).T
    cutoff = statistic(0 * centre) + stats.chi2.ppf(0.95, 1)
    accepted = {
        "type": "ineq",
        "fun": lambda z: [cutoff - statistic(z), *(centre + root @ z - box[0]), *(box[1] - centre - root @ z)],
    }
    intervals = [*found["intervals"]["profile"].values(), *(each["intervals"]["profile"] for each in found["targets"])]
    for row, interval in enumerate(intervals):
        width = np.diff(ends(interval))[0] + 1e-6
        for sign, limit in zip((1, -1), ends(interval), strict=True):
            best = optimize.minimize(
                lambda z, row=row, scale=sign / width: scale * estimands(z)[row],
                0 * centre,
                constraints=accepted,
                tol=1e-9,
            )
            assert limit == pytest.approx(estimands(best.x)[row], abs=1e-3 * width + 1e-5), (row, sign)


@every_curve
def test_a_change_of_units_changes_nothing_else(client, name):
    def run(dose_unit, response_unit):
        body = {
            "model": {"name": name},
            "stage1": arms(
                np.multiply(SIX_DOSES, dose_unit),
                (mean(name, SIX_DOSES) + NOISE) * response_unit,
                sd=0.1 * abs(response_unit),
            ),
            "plan": {"n": 101, "dose_range": [0, 150 * dose_unit]},
            "targets": [TARGETS[0], {"kind": "td", "effect": 0.2 * response_unit}],
        }
        found = answer(client, "/interim", body)
        doses, patients = placed(found["design"])
        limits = [limit for target in found["targets"] for each in target["intervals"].values() for limit in ends(each)]
        return [*np.divide(doses + limits, dose_unit), *patients, found["fit"]["rss"] / response_unit**2]

    assert run(1e-10, -1e6) == pytest.approx(run(1, 1), rel=1e-4)


PLANS = [
    {"doses": SIX_DOSES, "rule": "posterior", "shares": [{"dose": 0, "min": 0.3}], "include_stage1": True},
    {"dose_range": [0, 150], "rule": "bias_corrected", "criterion": TARGETS[1]},
    {"dose_range": [0, 150], "rule": "local"},
]


@every_curve
@pytest.mark.parametrize("plan", PLANS)
def test_with_little_noise_the_mixture_is_the_normal_interval_of_the_design(client, name, plan):
    plan = plan | {"n": 20_000, "guess": CURVES[name][1]}
    body = {"model": {"name": name}, "stage1": arms(SIX_DOSES, mean(name, SIX_DOSES)), "sigma": 1e-4, "plan": plan}
    doses, patients = placed(answer(client, "/interim", body)["design"])
    stage2 = arms(doses, mean(name, doses), n=patients)
    found = answer(client, "/final", body | {"stage2": stage2, "targets": TARGETS[1:], "draws": 100})
    for target in found["targets"][: 1 if "criterion" in plan else 2]:
        widths = {method: np.diff(ends(each))[0] for method, each in target["intervals"].items()}
        assert widths == pytest.approx(dict.fromkeys(widths, widths["wald"]), rel=0.01)
    assert "stage2_differs_from_plan" not in [warning["code"] for warning in found["warnings"]]


@every_curve
def test_simulated_errors_and_coverage_follow_first_order_theory(client, name):
    truth, plan = CURVES[name][1], {"n": 200, "doses": SIX_DOSES, "shares": [{"dose": 0, "min": 0.4}]}
    doses, patients = placed(
        answer(client, "/design", {"model": {"name": name}, "guess": truth, "plan": plan})["design"]
    )
    result = simulate_here(
        model={"name": name},
        stage1={"arms": [{"dose": dose, "n": 5} for dose in SIX_DOSES]},
        plan=plan,
        rules=["local", "posterior"],
        scenarios=[{"truth": truth, "guess": truth, "sigma": 0.002}],
        replicates=600,
        intervals=["wald", "profile"],
        targets=TARGETS[1:2] if name != "beta" else TARGETS[2:],
    )
    rows = gradient(name, SIX_DOSES + doses)
    variances = 0.002**2 * np.diag(np.linalg.inv(rows.T * ([5] * 6 + patients) @ rows))
    for rule in ("local", "posterior"):
        figures = result["scenarios"][0]["rules"][rule]
        assert figures["stage2_doses"]["shares"][0]["share"]["value"] >= 0.4 - 1e-12
        for key, variance in zip(truth, variances, strict=True):
            assert figures["mse"][key]["value"] == pytest.approx(variance, rel=4 * np.sqrt(2 / 600))
        for method, by_parameter in figures["coverage"].items():
            for each in [*by_parameter.values(), figures["targets"][0]["coverage"][method]]:
                assert each["value"] == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 600))


def test_a_simulation_counts_the_replicates_that_fell_back_on_d():
    truth, plan = (
        CURVES["emax"][1],
        {"n": 90, "doses": SIX_DOSES, "criterion": {"kind": "td", "effect": 0.5 * 150 / 175}},
    )
    result = simulate_here(plan=plan, scenarios=[{"truth": truth, "guess": truth, "sigma": 0.01}], replicates=2000)
    # The effect is that of the top dose, so half of the pilots do not reach it.
    assert result["scenarios"][0]["rules"]["local"]["fell_back"] == pytest.approx(1000, abs=4 * np.sqrt(500))


def test_fixed_parameters_leave_the_matrices_and_return_their_degrees_of_freedom(client):
    data = arms(SIX_DOSES, mean("emax", SIX_DOSES) + NOISE)
    plain = answer(client, "/fit", {"data": data})
    held = answer(client, "/fit", {"data": data, "model": {"name": "sigmoid_emax", "fixed": {"hill": 1}}})
    for key in ("estimates", "standard_errors", "bias", "df", "aic"):
        assert held["fit"][key] == pytest.approx(plain["fit"][key], rel=1e-8)
    assert answer(client, "/fit", {"data": data, "model": held["fit"]["model"]})["fit"] == held["fit"]


@pytest.mark.parametrize("fixed", [{"e0": 2}, {"emax": 0.5}, {"ed50": 25}, {"e0": 2, "emax": 0.5}])
def test_any_parameter_can_be_held_as_in_scipy(client, fixed):
    y, free = mean("emax", SIX_DOSES) + NOISE, [key for key in CURVES["emax"][1] if key not in fixed]

    def curve(x, *values):
        return CURVES["emax"][0](x, **fixed, **dict(zip(free, values, strict=True)))

    start = [CURVES["emax"][1][key] for key in free]
    theta, covariance = optimize.curve_fit(curve, SIX_DOSES, y, start, [0.1 / 3] * 6, True, xtol=1e-14, ftol=1e-14)
    body = {
        "model": {"fixed": fixed},
        "stage1": arms(SIX_DOSES, y),
        "sigma": 0.1,
        "plan": {"n": 60, "dose_range": [0, 150]},
    }
    found = answer(client, "/interim", body | {"targets": TARGETS})
    assert found["fit"]["estimates"] == pytest.approx(dict(zip(free, theta, strict=True)), rel=1e-6)
    np.testing.assert_allclose(found["fit"]["covariance"], covariance, rtol=1e-5)
    assert (len(found["design"]["arms"]), found["design"]["efficiency_bound"]) == (
        len(free),
        pytest.approx(1, abs=1e-5),
    )


@pytest.mark.parametrize(
    ("model", "pointer"),
    [
        ({"name": "beta", "fixed": {"scale": 100}}, "/model/fixed/scale"),
        ({"name": "log_linear", "fixed": {"offset": 0}}, "/model/fixed/offset"),
        ({"name": "linear", "fixed": {"e0": 0, "slope": 1}}, "/model/fixed"),
        ({"fixed": {"hill": 1}}, "/model/fixed/hill"),
        ({"fixed": {"ed50": 1}, "bounds": {"ed50": [1, 2]}}, "/model/bounds/ed50"),
        ({"name": "exponential", "bounds": {"delta": [0.01, 100]}}, "/model/bounds"),
    ],
)
def test_a_bad_model_is_refused_at_its_field(client, model, pointer):
    assert refusal(client, "/fit", {"model": model, "data": arms(SIX_DOSES, NOISE)})["pointer"] == pointer


@pytest.mark.parametrize("name", ["logistic", "sigmoid_emax"])
def test_with_no_guess_the_prior_stays_among_the_pilots_doses_and_says_so(client, name):
    stage1 = arms(SIX_DOSES, [0.18, -0.16, -0.02, 0.9, 1.03, 0.93], 8, 0.7)
    plan = {"n": 120, "doses": SIX_DOSES, "rule": "posterior"}
    found = answer(client, "/interim", {"model": {"name": name}, "stage1": stage1, "plan": plan})
    assert 10 <= found["design"]["prior"]["ed50"]["median"] <= 100
    assert "prior_implied" in codes(found)


def test_a_pilot_that_is_optimal_for_two_values_implies_them(client):
    model, guess, plan = {"name": "sigmoid_emax"}, {"ed50": 35, "hill": 2}, {"n": 40, "dose_range": [0, 150]}
    doses, _ = placed(answer(client, "/design", {"model": model, "guess": guess, "plan": plan})["design"])
    body = {"model": model, "stage1": arms(doses, mean("sigmoid_emax", doses)), "plan": plan | {"rule": "posterior"}}
    prior = answer(client, "/interim", body)["design"]["prior"]
    assert {key: each["median"] for key, each in prior.items()} == pytest.approx(guess, rel=0.02)


def test_an_ed_that_may_lie_on_the_rise_or_on_the_fall_has_a_gap(client):
    data = arms(SIX_DOSES, [0, 0.2, 0.45, 0.6, 0.3, -0.55], 20, 0.5)
    found = answer(client, "/fit", {"model": {"name": "quadratic"}, "data": data, "targets": [TARGETS[0]]})
    assert codes(found) == ["profile_has_gap", "effect_changes_sign"]
