"""Each dose against placebo, beside R 4 and Miettinen and Nurminen's definition."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.support.trials import answer, arms, responders

FIELDS = ["difference", "difference_se", "lower", "upper", "p_two_sided"]
# Doses, responses, and the covariate x.
STAGE1 = (
    [0] * 5 + [2] * 4 + [8] * 6,
    [1.2, 0.4, 2.1, 1.5, 0.9, 1.9, 2.8, 1.1, 2.2, 3.9, 1.7, 4.4, 2.6, 3.1, 5.2],
    [10, 8, 13, 12, 9, 9, 14, 7, 12, 12, 7, 13, 8, 11, 15],
)
PENDING = ([0, 0, 2, 2], [1.0, 1.8, 2.9, 2.0], [8, 11, 12, 10])
STAGE2 = (
    [0] * 3 + [8] * 3 + [4] * 4,
    [2.3, 1.6, 2.9, 4.8, 3.7, 5.5, 3.1, 4.0, 2.7, 3.6],
    [11, 9, 12, 12, 10, 13, 9, 13, 8, 12],
)
FROM_R = {
    "lm(y ~ dose)": [
        [0.78, 0.647968, -0.6318009, 2.191801, 0.25189],
        [2.263333, 0.5849019, 0.9889417, 3.537725, 0.002229517],
    ],
    "lm(y ~ dose + x)": [
        [0.7469631, 0.215345, 0.2729919, 1.220934, 0.005252167],
        [2.065112, 0.1953944, 1.635052, 2.495172, 4.241392e-07],
    ],
    "lm(y ~ dose + block)": [
        [0.8774286, 0.4423774, -0.03769871, 1.792556, 0.05938128],
        [1.050381, 0.5634973, -0.1153019, 2.216064, 0.07513113],
        [2.334095, 0.3884975, 1.530427, 3.137763, 3.979787e-06],
    ],
    "lm(y ~ dose + block + x)": [
        [0.6923385, 0.1539285, 0.3731104, 1.011567, 0.0001788328],
        [1.127737, 0.1953258, 0.7226557, 1.532818, 8.284274e-06],
        [2.050353, 0.1363551, 1.76757, 2.333136, 4.675482e-13],
    ],
    "t.test": [
        [0.78, 0.4543127, -0.3227922, 1.882792, 0.1351696],
        [2.263333, 0.591899, 0.8862376, 3.640429, 0.005555876],
    ],
}


def stage(columns, adjusted=False):
    rows = zip(*columns, strict=True)
    return {"patients": [{"dose": d, "response": y, "covariates": {"x": x} if adjusted else None} for d, y, x in rows]}


def table(found):
    return np.array([[row[name] for name in FIELDS] for row in found["comparisons"][1:]], dtype=float)


@pytest.mark.parametrize(("adjusted", "call"), [(False, "lm(y ~ dose)"), (True, "lm(y ~ dose + x)")])
@pytest.mark.parametrize("route", ["/fit", "/interim"])
def test_one_stage_is_a_linear_model(client, route, adjusted, call):
    data = stage(STAGE1, adjusted)
    body = {"data": data} if route == "/fit" else {"stage1": data, "plan": {"n": 30, "doses": [0, 2, 8]}}
    found = answer(client, route, body)
    np.testing.assert_allclose(table(found), FROM_R[call], rtol=1e-6)
    assert [(row["dose"], row["n"]) for row in found["comparisons"]] == [(0, 5), (2, 4), (8, 6)]
    assert {found["comparisons"][0][name] for name in FIELDS} == {None}


@pytest.mark.parametrize(("adjusted", "call"), [(False, "lm(y ~ dose + block)"), (True, "lm(y ~ dose + block + x)")])
def test_the_final_table_allows_for_each_blocks_level(client, adjusted, call):
    blocks = {"stage1": STAGE1, "pending_data": PENDING, "stage2": STAGE2}
    found = answer(client, "/final", {name: stage(each, adjusted) for name, each in blocks.items()} | {"bayes": {}})
    np.testing.assert_allclose(table(found), FROM_R[call], rtol=1e-6)


def test_a_variance_by_arm_is_welchs_test(client):
    found = answer(client, "/fit", {"data": stage(STAGE1), "variance": "by_arm"})
    np.testing.assert_allclose(table(found), FROM_R["t.test"], rtol=1e-6)


@pytest.mark.parametrize("over_placebo", [False, True])
def test_estimates_keep_their_covariance_and_degrees_of_freedom(client, over_placebo):
    """Each variance of a difference is 0.04 + 0.06 − 2·0.005."""
    estimates = {"doses": [0, 2, 8], "values": [1, 1.3, 1.9], "covariance": np.diag([0.035, 0.055, 0.055]) + 0.005}
    if over_placebo:
        estimates = {"doses": [2, 8], "values": [0.3, 0.9], "covariance": np.eye(2) * 0.055 + 0.035}
    estimates |= {"covariance": estimates["covariance"].tolist(), "df": 17, "over_placebo": over_placebo}
    found = answer(client, "/fit", {"data": {"estimates": estimates}, "bayes": {}, "level": 0.9})
    expected = [[d, 0.3, *stats.t.interval(0.9, 17, d, 0.3), 2 * stats.t.sf(d / 0.3, 17)] for d in (0.3, 0.9)]
    np.testing.assert_allclose(table(found), expected, rtol=1e-6)


def test_a_dose_that_shares_no_block_with_placebo_has_no_difference(client):
    body = {"stage1": arms([0, 2, 8], [0, 0.3, 0.5], sd=1), "stage2": arms([4, 6], [3, 3.2], sd=1), "bayes": {}}
    found = table(answer(client, "/final", body))
    assert np.isnan(found[1:3]).all()


@pytest.mark.parametrize("doses", [range(1, 5), range(22)], ids=["no placebo", "21 active doses"])
def test_there_is_no_table_with(client, doses):
    assert answer(client, "/fit", {"data": arms(doses, np.sqrt(doses))})["comparisons"] is None


def score(null, strata):
    """Each stratum is the dose's responders and patients, then placebo's. The restricted fit is found by search."""
    total = variance = 0
    for r, n, r0, n0 in strata:

        def deviance(rate, r=r, n=n, r0=r0, n0=n0):
            rates = np.array([rate + null, 1 - rate - null, rate, 1 - rate])
            return -special.xlogy([r, n - r, r0, n0 - r0], rates).sum()

        bounds = (max(0, -null), min(1, 1 - null))
        rate = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-12}).x
        own = (rate + null) * (1 - rate - null) / n + rate * (1 - rate) / n0
        weight = n * n0 / (n + n0)
        total += weight * (r / n - r0 / n0 - null)
        variance += weight**2 * own * (n + n0) / (n + n0 - 1)
    return total / np.sqrt(variance)


@pytest.mark.parametrize(
    "strata",
    [
        [(56, 70, 48, 80)],
        [(5, 56, 0, 29)],
        [(0, 10, 0, 20)],
        [(9, 10, 10, 10)],
        [(12, 30, 5, 40), (30, 50, 11, 25)],
        [(0, 8, 0, 12), (20, 20, 3, 25)],
    ],
    ids=str,
)
def test_rates_have_the_score_interval(client, strata):
    stages = [responders([0, 8], [r0, r], n=[n0, n]) for r, n, r0, n0 in strata]
    route = "/fit" if len(stages) == 1 else "/final"
    body = dict(zip(["data"] if route == "/fit" else ["stage1", "stage2"], stages, strict=True))
    row = answer(client, route, body | {"endpoint": "binary", "bayes": {}})["comparisons"][1]
    z = stats.norm.isf(0.025)
    lower = optimize.brentq(lambda null: score(null, strata) - z, -0.999, 0.999)
    upper = optimize.brentq(lambda null: score(null, strata) + z, -0.999, 0.999)
    assert [row["lower"], row["upper"]] == pytest.approx([lower, upper], abs=1e-6)
    assert row["p_two_sided"] == pytest.approx(2 * stats.norm.sf(abs(score(0, strata))), abs=1e-6)
