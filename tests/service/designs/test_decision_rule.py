"""The `decision` rule, against a slow minimisation of its criterion on a posterior by importance sampling."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.support.dose_choice import (
    DOSES,
    INCREASING,
    PILOT_DOSES,
    PILOT_SIZES,
    PLAN,
    allocation,
    by_dose,
    decision,
    expectation,
    pilot,
)
from tests.support.trials import answer, refusal

ENDPOINTS = ["normal", "binary"]
DRAWS = 40_000
IN_PILOT = [DOSES.index(dose) for dose in PILOT_DOSES]


class Draws(NamedTuple):
    means: np.ndarray  # [draw, dose]
    weight: np.ndarray


@pytest.fixture(scope="module")
def shapes():
    """[draw, dose], from the default prior as the manual states it."""
    rng = np.random.default_rng(1)
    doses = np.array(DOSES, dtype=float)

    def log_uniform(low, high, share):
        return stats.loguniform(low, high).rvs((round(share * DRAWS), 1), random_state=rng)

    def sigmoid(ed50, hill):
        heights = doses**hill / (doses**hill + ed50**hill)
        return heights / heights[:, -1:]

    scale = np.outer([1.73, 0.425], [1.73, 0.425]) * [[1, -0.45], [-0.45, 1]]
    logs = stats.multivariate_t(shape=scale, df=5).rvs(DRAWS, random_state=rng)
    inside = (np.abs(logs[:, 0]) < np.log(1000)) & (logs[:, 1] > np.log(0.3)) & (logs[:, 1] < np.log(4))
    ratio, hill = np.exp(logs[inside][: round(0.7 * DRAWS)]).T[:, :, None]
    steep = sigmoid(log_uniform(64 / 30, 64, 0.25), log_uniform(2, 8, 0.25))
    x = doses / log_uniform(0.15 * 64, 0.9 * 64, 0.05)
    return np.vstack([sigmoid(12.8 * ratio, hill), steep, x * np.exp(1 - x)])


def posterior(shapes, request):
    """For each shape, e0 and δ are drawn about their weighted least squares fit."""
    arms = request["stage1"]["arms"]
    n = np.array(PILOT_SIZES)
    is_binary = request["endpoint"] == "binary"
    if is_binary:
        counts = np.array([arm["responders"] for arm in arms])
        rate = counts / n
        response = special.logit(rate)
        precision = n * rate * (1 - rate) / 1.5  # wider than the likelihood
    else:
        response = np.array([arm["mean"] for arm in arms])
        precision = n / np.array([arm["sd"] for arm in arms]) ** 2
    x = np.stack([np.ones((DRAWS, len(n))), shapes[:, IN_PILOT]], axis=2)
    covariance = np.linalg.inv(np.einsum("dai,a,daj->dij", x, precision, x))
    centre = np.einsum("dij,daj,a->di", covariance, x, precision * response)
    z = np.random.default_rng(2).standard_normal((DRAWS, 2))
    theta = centre + np.einsum("dij,dj->di", np.linalg.cholesky(covariance), z)
    means = theta[:, :1] + theta[:, 1:] * shapes
    log_weight = (np.square(z).sum(axis=1) + np.log(np.linalg.det(covariance))) / 2
    if is_binary:
        means = special.expit(means)
        log_weight += stats.binom.logpmf(counts, n, means[:, IN_PILOT]).sum(axis=1)
        log_weight += stats.norm.logpdf(theta, scale=4).sum(axis=1)
    else:
        log_weight -= np.square(means[:, IN_PILOT] - response) @ precision / 2
    return Draws(means, special.softmax(log_weight))


def prior(shapes, endpoint):
    """δ has a mean of twice the effect worth having, and an SD of once."""
    effect = special.logit(0.35) - special.logit(0.2) if endpoint == "binary" else 0.4
    effects = np.random.default_rng(2).normal(2 * effect, effect, (DRAWS, 1)) * shapes
    means = special.expit(special.logit(0.2) + effects) if endpoint == "binary" else effects
    return Draws(means, np.full(DRAWS, 1 / DRAWS))


def criterion_of(draws, request, *, own_level):
    """Σ p(1 − p)·Var_after(L)/Var_now(L), as a function of the shares of the new patients."""
    aim = request["decision"]
    mean = draws.weight @ draws.means
    covariance = np.cov(draws.means.T, aweights=draws.weight)
    allowed = [DOSES.index(dose) for dose in aim.get("doses", DOSES[1:]) if dose not in request.get("dropped", ())]
    contrasts = np.sign(aim["effect"]) * (np.eye(len(DOSES))[allowed] - np.eye(len(DOSES))[0])
    thresholds = np.full(len(allowed), abs(aim["effect"]))
    if "dose" in aim:
        best = np.argmax(contrasts @ mean)
        others = np.arange(len(allowed)) != best
        contrasts[others] -= aim["dose"]["fraction"] * contrasts[best]
        thresholds[others] = 0
    p = draws.weight @ (draws.means @ contrasts.T >= thresholds)
    variance = mean * (1 - mean) if request["endpoint"] == "binary" else np.ones(len(DOSES))
    pending = np.zeros(len(DOSES))
    for arm in request.get("pending", ()):
        pending[DOSES.index(arm["dose"])] = arm["n"]

    def information(n):
        plain = np.diag(n / variance)
        return plain - np.outer(n, n) / (n @ variance) if own_level and n.any() else plain

    def criterion(shares):
        gained = information(pending) + information(shares * (request["plan"]["n"] - pending.sum()))
        after = np.linalg.solve(np.eye(len(DOSES)) + covariance @ gained, covariance)
        return p * (1 - p) @ (np.diag(contrasts @ after @ contrasts.T) / np.diag(contrasts @ covariance @ contrasts.T))

    return criterion


def check_optimal(found, criterion, bounds):
    equal = np.full(len(DOSES), 1 / len(DOSES))
    limits = [bounds.get(dose, (0, 1)) for dose in DOSES]
    total = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = optimize.minimize(criterion, equal, method="SLSQP", bounds=limits, constraints=total, tol=1e-10)
    patients = np.array([by_dose(found).get(dose, 0) for dose in DOSES])
    shares = patients / patients.sum()

    assert best.success
    assert all(low - 1e-9 <= share <= high + 1e-9 for share, (low, high) in zip(shares, limits, strict=True))
    assert criterion(shares) == pytest.approx(best.fun, rel=0.005)
    assert criterion(equal) != pytest.approx(best.fun, rel=0.01)


CASES = {
    "plain": ({}, {}),
    "pending": ({"pending": allocation([0, 8, 64], [20, 30, 10])}, {}),
    "dropped": ({"dropped": [8, 64]}, {8: (0, 0), 64: (0, 0)}),
    "shares": (
        {"plan": PLAN | {"shares": [{"dose": 1, "min": 0.2}, {"dose": 0, "max": 0.3}]}},
        {1: (0.2, 1), 0: (0.25, 0.3)},
    ),
}


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("case", CASES)
def test_the_interim_design_minimises_the_criterion(client, shapes, endpoint, case):
    changes, bounds = CASES[case]
    request = pilot(endpoint) | changes
    found = answer(client, "/interim", request)

    assert sum(by_dose(found).values()) == 154 - sum(arm["n"] for arm in request.get("pending", ()))
    check_optimal(found, criterion_of(posterior(shapes, request), request, own_level=True), {0: (0.25, 1)} | bounds)


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("aim", [{"dose": {"kind": "ed", "fraction": 0.8}}, {"doses": [2, 4, 8]}])
def test_the_design_follows_the_aim(client, shapes, endpoint, aim):
    request = pilot(endpoint) | {"decision": decision(endpoint) | aim}
    criterion = criterion_of(posterior(shapes, request), request, own_level=True)

    check_optimal(answer(client, "/interim", request), criterion, {0: (0.25, 1)})


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_without_a_stage_effect_or_a_test_every_mean_informs(client, shapes, endpoint):
    request = pilot(endpoint) | {"stage_effect": False}
    criterion = criterion_of(posterior(shapes, request), request, own_level=False)

    check_optimal(answer(client, "/interim", request), criterion, {})


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_before_data_the_design_minimises_the_criterion_on_the_prior(client, shapes, endpoint):
    """Nothing is known of placebo's response, so only differences inform."""
    request = {"endpoint": endpoint, "decision": decision(endpoint), "plan": PLAN | {"n": 250}} | expectation(endpoint)
    criterion = criterion_of(prior(shapes, endpoint), request, own_level=True)

    check_optimal(answer(client, "/design", request), criterion, {})


@pytest.mark.parametrize("rule", ["decision", "select"])
@pytest.mark.parametrize("aim", [{}, {"dose": {"kind": "ed", "fraction": 0.8}}])
def test_a_falling_response_gets_the_design_of_its_mirror_image(client, rule, aim):
    rising = pilot(rule=rule) | {"decision": {"effect": 0.4} | aim}
    falling = pilot(strength=-1, rule=rule) | {"decision": {"effect": -0.4} | aim}

    assert by_dose(answer(client, "/interim", falling)) == by_dose(answer(client, "/interim", rising))


@pytest.mark.parametrize("rule", ["decision", "select"])
def test_counting_those_who_fail_gives_the_design_of_counting_those_who_respond(client, rule):
    request = pilot("binary", rule=rule)
    failures = [arm | {"responders": arm["n"] - arm["responders"]} for arm in request["stage1"]["arms"]]
    mirrored = request | {"decision": {"effect": -0.15}, "stage1": {"arms": failures}}

    assert by_dose(answer(client, "/interim", mirrored)) == by_dose(answer(client, "/interim", request))


@pytest.mark.parametrize("rule", ["decision", "select"])
def test_estimates_and_equal_spreads_by_arm_give_the_design_of_their_arms(client, rule):
    request = pilot(rule=rule)
    estimates = {
        "doses": PILOT_DOSES,
        "values": [arm["mean"] for arm in request["stage1"]["arms"]],
        "covariance": np.diag(1 / np.array(PILOT_SIZES)).tolist(),
        "n": PILOT_SIZES,
        "df": 92,
    }
    expected = by_dose(answer(client, "/interim", request))

    for changes in ({"stage1": {"estimates": estimates}}, {"variance": "by_arm"}):
        assert by_dose(answer(client, "/interim", request | changes)) == pytest.approx(expected, abs=2)


def test_by_arm_gives_a_noisier_placebo_more_patients(client):
    """In Neyman's allocation an arm's size follows its SD."""
    request = pilot() | {"variance": "by_arm"}
    even = by_dose(answer(client, "/interim", request))
    request["stage1"]["arms"][0]["sd"] = 2

    assert even[0] < 77 < by_dose(answer(client, "/interim", request))[0]


def test_placebo_keeps_a_quarter_however_much_is_borrowed(client):
    request = pilot() | {"test": INCREASING, "bayes": {"placebo": {"mean": 0, "sd": 0.01, "robust": 0}}}

    assert 154 / 4 <= by_dose(answer(client, "/interim", request))[0] < 154 / 2


@pytest.mark.parametrize("strength", [0, 0.5, 1, 3])
def test_no_arm_is_opened_for_a_patient_or_two(client, strength):
    assert min(by_dose(answer(client, "/interim", pilot(strength=strength)), "weight").values()) * 154 >= 2.5


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize("route", ["/design", "/interim"])
def test_what_the_rule_needs_before_data_is_asked_for_only_then(client, endpoint, route):
    request = pilot(endpoint)
    if route == "/interim":
        assert answer(client, route, request)["design"]["rule"] == "decision"
    else:
        del request["stage1"]
        assert refusal(client, route, request)["pointer"] == "/" + next(iter(expectation(endpoint)))
