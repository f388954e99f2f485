import json

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.trials import answer, arms, codes, emax, ends, patients, reference, refusal, rows

DOSES = np.repeat([0, 5, 20, 60, 150.0], 6)
RESPONSES = emax(DOSES) + np.random.default_rng(1).normal(0, 0.08, DOSES.size)


def fitted(client, data, **more):
    return answer(client, "/fit", {"data": data, **more})


def test_the_fit_is_scipys_curve_fit(client):
    theta, covariance = optimize.curve_fit(emax, DOSES, RESPONSES, [2, 0.5, 25], xtol=1e-14, ftol=1e-14)
    found = fitted(client, patients(DOSES, RESPONSES))
    fit, residuals = found["fit"], RESPONSES - emax(DOSES, *theta)
    assert list(fit["estimates"].values()) == pytest.approx(theta, rel=1e-6)
    np.testing.assert_allclose(fit["covariance"], covariance, rtol=1e-5)
    assert fit["log_likelihood"] == pytest.approx(
        stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()
    )
    assert (fit["status"], fit["n"], fit["df"], found["warnings"]) == ("interior", 30, 27, [])
    expected = stats.t.interval(0.95, 27, theta[1], np.sqrt(covariance[1, 1]))
    assert ends(found["intervals"]["wald"]["emax"]) == pytest.approx(expected, rel=1e-5)


def test_a_known_sigma_uses_the_normal_distribution(client):
    found = fitted(client, patients(DOSES, RESPONSES), sigma=0.1, level=0.9)
    fit = found["fit"]
    expected = stats.norm.interval(0.9, fit["estimates"]["e0"], fit["standard_errors"]["e0"])
    assert ends(found["intervals"]["wald"]["e0"]) == pytest.approx(expected)
    assert fit["sigma"] == 0.1


def test_the_order_of_rows_changes_no_digit(client):
    order = np.random.default_rng(0).permutation(DOSES.size)
    shuffled = fitted(client, patients(DOSES[order], RESPONSES[order]))
    assert shuffled["fit"] == fitted(client, patients(DOSES, RESPONSES))["fit"]


@pytest.mark.parametrize("spread", ["sd", "se"])
def test_arms_give_the_fit_of_their_patients_even_with_doses_repeated(client, spread):
    groups = zip(DOSES[::3], RESPONSES.reshape(-1, 3), strict=True)
    scale = 1 if spread == "sd" else np.sqrt(3)
    summary = [{"dose": x, "n": 3, "mean": y.mean(), spread: y.std(ddof=1) / scale} for x, y in groups]
    from_arms, from_patients = fitted(client, {"arms": summary}), fitted(client, patients(DOSES, RESPONSES))
    for key in ("estimates", "standard_errors", "bias", "rss", "df", "aic"):
        assert from_arms["fit"][key] == pytest.approx(from_patients["fit"][key], rel=1e-9)


@pytest.mark.parametrize("first", [0, 6])
@pytest.mark.parametrize(("dose_unit", "response_unit"), [(1e-10, 1e6), (1e12, -1e-12), (1e-25, -1e25)])
def test_units_and_direction_change_nothing_else(client, dose_unit, response_unit, first):
    dose, response = DOSES[first:], RESPONSES[first:]
    plain = fitted(client, patients(dose, response))["fit"]
    scaled = fitted(client, patients(dose * dose_unit, response * response_unit))["fit"]
    units = np.array([response_unit, response_unit, dose_unit])
    for key, factor in (("estimates", units), ("bias", units), ("standard_errors", abs(units))):
        assert np.array(list(scaled[key].values())) / factor == pytest.approx(list(plain[key].values()), rel=1e-8)


def test_a_large_baseline_does_not_drown_the_curve(client):
    plain = fitted(client, patients(DOSES, RESPONSES))["fit"]["estimates"]
    raised = fitted(client, patients(DOSES, RESPONSES + 1e6))["fit"]["estimates"]
    assert raised["ed50"] == pytest.approx(plain["ed50"], rel=1e-6)


def test_a_bound_on_a_linear_parameter_holds_as_in_scipy(client):
    box = ([-np.inf, 0, 0.015], [np.inf, 0.3, 1500])
    theta, _ = optimize.curve_fit(emax, DOSES, RESPONSES, [2, 0.2, 25], bounds=box, xtol=1e-14, ftol=1e-14)
    fit = fitted(client, patients(DOSES, RESPONSES), model={"bounds": {"emax": [0, 0.3]}})["fit"]
    assert list(fit["estimates"].values()) == pytest.approx(theta, rel=1e-5)
    assert fit["status"] == "at_bound"


def test_without_spreads_sigma_comes_from_the_lack_of_fit(client):
    dose, means = DOSES[::6], RESPONSES.reshape(5, 6).mean(axis=1)
    found = fitted(client, arms(dose, means, n=6, sd=None))
    fit = found["fit"]
    lack = 6 * np.sum((means - emax(dose, **fit["estimates"])) ** 2)
    assert (fit["df"], fit["sigma"], fit["aic"]) == (2, pytest.approx(np.sqrt(lack / 2)), None)
    assert codes(found) == ["sigma_from_lack_of_fit"]


def test_with_no_degrees_of_freedom_there_are_estimates_but_no_sigma(client):
    found = fitted(client, arms([0, 20, 150], emax([0, 20, 150]), sd=None))
    assert found["fit"]["estimates"] == pytest.approx({"e0": 2, "emax": 0.467, "ed50": 25})
    assert found["fit"]["sigma"] is found["fit"]["covariance"] is found["intervals"]["wald"]["e0"]["lower"] is None
    assert codes(found) == ["sigma_not_estimable"]


def test_data_with_no_scatter_get_no_interval_of_zero_width(client):
    found = fitted(client, patients(DOSES, emax(DOSES)))
    assert ends(found["intervals"]["wald"]["ed50"]) == [None, None]
    assert codes(found) == ["exact_fit"]


def test_a_wrong_curve_and_a_wrong_sigma_are_warned_of(client):
    assert "lack_of_fit" in codes(fitted(client, arms([0, 10, 20, 50, 150], [0, 0, 0.1, 1, 1])))
    assert codes(fitted(client, patients(DOSES, RESPONSES), sigma=0.02)) == ["sigma_too_small"]


def test_fits_of_public_data_are_those_of_r_and_nist(client):
    for entry in json.loads(reference("fits.json").read_text()):
        table = rows(reference(entry["data"]))
        data = patients([row["dose"] for row in table], [row["response"] for row in table])
        found = fitted(client, data, model=entry["model"])
        assert found["fit"]["status"] == entry["status"], entry
        # NIST certifies 11 digits. R's optimisers stop sooner, and its `confint` interpolates.
        digits = 1e-9 if entry["source"] == "NIST certified" else 5e-5
        for key, tolerance in (("rss", 1e-8), ("aic", 1e-8), ("estimates", digits), ("standard_errors", digits)):
            if key in entry:
                assert found["fit"][key] == pytest.approx(entry[key], rel=tolerance), entry
        for name, limits in entry.get("profile", {}).items():
            assert ends(found["intervals"]["profile"][name]) == pytest.approx(limits, rel=2e-4)


GOOD = arms([0, 20, 150], [0, 1, 2])


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ({"data": arms([0, 150, 150], [0, 1, 2])}, "/data", "only 2 distinct doses"),
        ({"data": arms([0, 0, 0], [0, 1, 2])}, "/data", "Every dose is 0"),
        ({"data": arms([0, 1, 1 + 1e-15], [0, 1, 2])}, "/data", "too close"),
        ({"data": arms([0, 20, 150], [0, float("nan"), 2])}, "/data/arms/1/mean", "finite"),
        ({"data": arms([0, -20, 150], [0, 1, 2])}, "/data/arms/1/dose", "0"),
        ({"data": arms([0, 20, 150], [0, 1, 1e308])}, "/data/arms/2/mean", ""),
        ({"data": arms([0, 20, 150], [0, 1e-300, 2e-300])}, "/data", "smaller unit"),
        ({"data": arms([0, 20, 150], [0, 1, 2], n=70_000)}, "/data/arms", "200,000"),
        (
            {"data": {"arms": [{"dose": 0, "n": 2, "mean": 1, "sd": 1, "se": 1}]}},
            "/data/arms/0/se",
            "not both",
        ),
        ({"data": {"arms": [{"dose": 0, "n": True, "mean": 1}]}}, "/data/arms/0/n", "whole number"),
        ({"data": {}}, "/data", "`patients` or `arms`"),
        ({"data": GOOD, "sigmma": 1}, "/sigmma", "sigma"),
        ({"data": GOOD, "model": {"name": "emx"}}, "/model/name", "`emax`"),
        ({"data": GOOD, "model": {"bounds": {"ED50": [1, 2]}}}, "/model/bounds/ED50", "`ed50`"),
        ({"data": GOOD, "model": {"bounds": {"ed50": [2, 1]}}}, "/model/bounds/ed50", "below the upper"),
        ({"data": GOOD, "model": {"bounds": {"ed50": [0, 1]}}}, "/model/bounds/ed50", "positive"),
    ],
)
def test_bad_input_is_refused_at_its_field(client, body, pointer, words):
    error = refusal(client, "/fit", body)
    assert error["pointer"] == pointer
    assert words in error["detail"]
