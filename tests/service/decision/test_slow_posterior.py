"""Every figure of `bayes` and `decision` is within 0.01 of importance sampling. Responses have an SD of about 1.

SLOW_POSTERIOR_BITS=20 takes a million draws in place of 65,536, and `-s` prints each case's largest difference.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.slow_posterior import Data, Placebo, Shapes, from_arms, meta_analytic, sample
from tests.support.trials import answer, arms, responders

DOSES = [0, 2, 8, 32]
MEANS = np.array([0.1, 0.25, 0.62, 0.7])
RISING = arms(DOSES, MEANS, n=[30, 18, 22, 28], sd=1)
RATES = responders(DOSES, [8, 9, 15, 19], n=[40, 30, 36, 40])
DECISION = {"effect": 0.4, "hoped": 0.6, "phase3": {"n": 200}}
BINARY = {"endpoint": "binary", "decision": {"effect": 0.2, "hoped": 0.3, "phase3": {"n": 200}}}
TARGETS = [
    {"kind": "td", "effect": 0.3},
    {"kind": "ed", "fraction": 0.8},
    {"kind": "dose", "response": 0.4},
    {"kind": "effect", "dose": 5},
    {"kind": "mean", "dose": 20},
]
HISTORY = [{"n": 120, "mean": -0.1, "sd": 1.1}, {"n": 60, "mean": 0.15, "sd": 0.9}, {"n": 200, "mean": 0, "sd": 1}]
BINARY_HISTORY = [{"n": 100, "responders": 14}, {"n": 60, "responders": 13}, {"n": 150, "responders": 24}]


def curve_figures(found, slow, level):
    """Each is its name, the service's value, and the sampled one."""
    for row in found["doses"]:
        height = slow.shapes.at(row["dose"])
        for name, values in {"mean": slow.response(height), "effect": slow.over_placebo(height)}.items():
            for end, expected in slow.summary(values, level).items():
                yield f"{name} at {row['dose']}: {end}", row[name][end], expected
    for family, name in enumerate(["typical", "steep", "umbrella"]):
        yield name, found["shapes"][name], slow.expectation(slow.shapes.family == family)
    if found["prior"]["placebo"]:
        yield "informative", found["prior"]["placebo"]["informative_weight"], slow.expectation(slow.informative)


def target_figures(target, found, slow, level):
    """A dose's quantile is judged by the probability below it."""
    if "dose" in target:
        on_scale = slow.over_placebo if target["kind"] == "effect" else slow.response
        values = on_scale(slow.shapes.at(target["dose"]), logit=target.get("scale") == "logit")
        for end, expected in slow.summary(values, level).items():
            yield f"{target}: {end}", found[end], expected
        return
    reached = slow.target_cdf(target, slow.shapes.top)
    yield f"{target}: reached", found["reached"], reached
    for end, share in {"estimate": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}.items():
        below = max(reached, share) if found[end] is None else slow.target_cdf(target, found[end])
        yield f"{target}: {end}", share, below


def decision_figures(rule, found, slow, doses):
    assert [row["dose"] for row in found["doses"]] == doses
    direction = np.sign(rule["effect"])
    benefit = direction * np.array([slow.effect(dose) for dose in doses])
    best = benefit.max(axis=0)
    reaches = benefit >= abs(rule["effect"])
    will_do = reaches & (benefit >= rule.get("dose", {}).get("fraction", 0) * best)
    right = np.where(will_do.any(axis=0), will_do.argmax(axis=0), len(doses))
    yield "probability", found["probability"], slow.expectation(reaches.any(axis=0))
    yield "hoped", found["probability_of_hoped"], slow.expectation(best >= abs(rule.get("hoped", rule["effect"])))
    for index, row in enumerate(found["doses"]):
        yield f"reaches at {row['dose']}", row["reaches"], slow.expectation(reaches[index])
        yield f"is_right at {row['dose']}", row["is_right"], slow.expectation(right == index)
        if "phase3" in rule:
            power = slow.phase3_power(row["dose"], direction, **rule["phase3"])
            yield f"power at {row['dose']}", row["phase3_power"], power
    chosen = [*doses, None].index(found["dose"])
    yield "mass below the chosen dose", 0.5, max(slow.expectation(right < chosen), 0.5)
    yield "mass above the chosen dose", 0.5, max(slow.expectation(right > chosen), 0.5)


@pytest.fixture
def check(client, request):
    def check(body, slow, *, route="/fit", doses=DOSES[1:]):
        body = {"decision": DECISION} | body
        found = answer(client, route, body)
        level = body.get("level", 0.95)
        figures = [
            *curve_figures(found["bayes"], slow, level),
            *decision_figures(body["decision"], found["decision"], slow, doses),
        ]
        for target, result in zip(body.get("targets", []), found["bayes"]["targets"], strict=True):
            figures += target_figures(target, result, slow, level)
        name, value, expected = max(figures, key=lambda figure: abs(figure[1] - figure[2]))
        print(
            f"{request.node.name}: {abs(value - expected):.4f} in {name}; {1 / (slow.weight @ slow.weight):.0f} draws"
        )
        assert value == pytest.approx(expected, abs=0.01), name
        return found

    return check


@pytest.fixture(scope="module")
def shapes():
    return Shapes(top=32)


def test_an_unknown_sigma_and_every_kind_of_target(check, shapes):
    check({"data": RISING, "targets": TARGETS}, sample(from_arms(RISING), shapes))


def test_an_unknown_sigma_on_few_degrees_of_freedom(check, shapes):
    data = arms(DOSES, MEANS, n=3, sd=0.3)
    check({"data": data, "level": 0.9}, sample(from_arms(data), shapes))


def test_a_decreasing_effect(check, shapes):
    data = arms(DOSES, 5 - MEANS, n=25, sd=1)
    decision = {"effect": -0.4, "hoped": -0.7, "phase3": {"n": 60, "alpha": 0.05}}
    targets = [{"kind": "td", "effect": -0.3}, {"kind": "dose", "response": 4.6}]
    check({"data": data, "decision": decision, "targets": targets}, sample(from_arms(data), shapes))


def test_an_ed_aim_under_a_ceiling_on_doses_never_given(check, shapes):
    data = arms(DOSES, [0, 0.5, 0.9, 0.5], n=30, sd=1)
    decision = DECISION | {"dose": {"kind": "ed", "fraction": 0.8}, "doses": [20, 1, 4, 8]}
    check({"data": data, "decision": decision}, sample(from_arms(data), shapes), doses=[1, 4, 8, 20])


def test_a_prior_of_ones_own_for_the_shapes_and_the_effect(check):
    bayes = {"ed50": 20, "steep": 0.1, "umbrella": 0.3, "effect": {"mean": 0.2, "sd": 0.25}}
    slow = sample(from_arms(RISING), Shapes(32, ed50=20, steep=0.1, umbrella=0.3), effect=(0.2, 0.25))
    check({"data": RISING, "bayes": bayes}, slow)


@pytest.mark.parametrize(("mean", "robust"), [(0, 0.2), (-0.5, 0.2), (-0.5, 0)])
def test_a_normal_placebo_prior(check, shapes, mean, robust):
    slow = sample(from_arms(RISING), shapes, placebo=Placebo([1], np.array([mean]), [0.12], robust))
    check({"data": RISING, "bayes": {"placebo": {"mean": mean, "sd": 0.12, "robust": robust}}}, slow)


def test_a_placebo_prior_so_far_from_the_data_that_sigma_grows(check, shapes):
    data = arms(DOSES, MEANS, n=12, sd=0.5)
    given = replace(from_arms(data), sigma_near=0.75)
    slow = sample(given, shapes, placebo=Placebo([1], np.array([-1.0]), [0.05], robust=0))
    check({"data": data, "bayes": {"placebo": {"mean": -1, "sd": 0.05, "robust": 0}}}, slow)


def test_a_mixture_placebo_prior(check, shapes):
    mixture = [{"weight": 0.7, "mean": -0.1, "sd": 0.1}, {"weight": 0.3, "mean": 0.3, "sd": 0.3}]
    slow = sample(from_arms(RISING), shapes, placebo=Placebo([0.7, 0.3], np.array([-0.1, 0.3]), [0.1, 0.3]))
    check({"data": RISING, "bayes": {"placebo": {"mixture": mixture}}}, slow)


@pytest.mark.parametrize("trials", [HISTORY, HISTORY[:1]], ids=["three", "one"])
def test_earlier_trials(check, shapes, trials):
    pooled_sd = np.sqrt(np.average([each["sd"] ** 2 for each in trials], weights=[each["n"] - 1 for each in trials]))
    slow = sample(from_arms(RISING), shapes, placebo=meta_analytic(trials, tau=pooled_sd / 2))
    check({"data": RISING, "bayes": {"placebo": {"trials": trials}}}, slow)


def test_a_placebo_prior_in_place_of_an_arm(check, shapes):
    data = {"arms": RISING["arms"][1:]}
    slow = sample(from_arms(data), shapes, placebo=Placebo([1], np.array([0.0]), [0.15], robust=0))
    check({"data": data, "bayes": {"placebo": {"mean": 0, "sd": 0.15, "robust": 0}}}, slow)


def patients_with_covariates(seed, shift=0.0):
    """As a request has them, and as the columns dose, response, baseline and site."""
    random = np.random.default_rng(seed)
    dose = np.repeat(DOSES, 10)
    baseline = random.normal(20 + dose / 20 + 2 * shift, 3)
    site = random.integers(2, size=dose.size)
    response = random.normal(shift + np.repeat(MEANS, 10) + 0.2 * (baseline - 20) + 0.5 * site, 0.6)
    rows = np.column_stack([dose, response, baseline, site])
    patients = [{"dose": x, "response": y, "covariates": {"base": z, "site": "AB"[int(s)]}} for x, y, z, s in rows]
    return {"patients": patients}, rows


def test_covariates(check, shapes):
    data, rows = patients_with_covariates(seed=3)
    columns = np.column_stack([np.ones(len(rows)), rows[:, 2:] - rows[:, 2:].mean(axis=0)])
    check({"data": data}, sample(Data(rows[:, 0], rows[:, 1], np.eye(len(rows)), columns, sigma=None), shapes))


def test_covariates_in_two_stages(check, shapes):
    stage1, first = patients_with_covariates(seed=3)
    stage2, second = patients_with_covariates(seed=4, shift=0.5)
    rows = np.vstack([first, second])
    columns = np.column_stack([np.ones(80), np.arange(80) >= 40, rows[:, 2:] - rows[:, 2:].mean(axis=0)])
    slow = sample(Data(rows[:, 0], rows[:, 1], np.eye(80), columns, sigma=None), shapes)
    check({"stage1": stage1, "stage2": stage2}, slow, route="/final")


def test_a_variance_by_arm(check, shapes):
    """Each arm's variance is estimated, and at 100 patients an arm it is as good as known."""
    sds = np.array([1, 1.5, 2, 2.5])
    data = {"arms": [{"dose": x, "n": 100, "mean": y, "sd": sd} for x, y, sd in zip(DOSES, MEANS, sds, strict=True)]}
    slow = sample(Data(np.array(DOSES), MEANS, np.diag(sds**2 / 100), np.ones((4, 1))), shapes)
    check({"data": data, "variance": "by_arm", "decision": {"effect": 0.4}}, slow)


@pytest.mark.parametrize("df", [None, 12])
def test_estimates(check, shapes, df):
    covariance = np.diag([0.02, 0.04, 0.03, 0.025]) + 0.008
    estimates = {"doses": DOSES, "values": MEANS.tolist(), "covariance": covariance.tolist(), "df": df}
    data = Data(np.array(DOSES), MEANS, covariance, np.ones((4, 1)))
    if df:  # the covariance is then known up to a factor, whose estimate of 1 has these degrees of freedom
        data = replace(data, sigma=None, within_squares=df, within_df=df)
    check({"data": {"estimates": estimates}, "decision": {"effect": 0.4}}, sample(data, shapes))


def test_differences_from_placebo(check, shapes):
    covariance = np.diag([0.04, 0.03, 0.025]) + 0.03
    estimates = {"doses": DOSES[1:], "values": [0.2, 0.5, 0.6], "covariance": covariance.tolist(), "over_placebo": True}
    pinned = np.pad(covariance, (1, 0)) + np.diag([1e-10, 0, 0, 0])
    slow = sample(Data(np.array(DOSES), np.array([0, 0.2, 0.5, 0.6]), pinned, np.ones((4, 1))), shapes)
    check({"data": {"estimates": estimates}, "decision": {"effect": 0.4}}, slow)


def test_estimates_of_log_odds(check, shapes):
    values = np.array([-1.4, -0.9, -0.3, -0.1])
    covariance = np.diag([0.15, 0.16, 0.11, 0.1]) + 0.01
    estimates = {"doses": DOSES, "values": values.tolist(), "covariance": covariance.tolist()}
    slow = sample(Data(np.array(DOSES), values, covariance, np.ones((4, 1))), shapes, log_odds=True)
    check(BINARY | {"data": {"estimates": estimates}}, slow)


def test_a_binary_endpoint_and_every_kind_of_target(check, shapes):
    targets = [*TARGETS, {"kind": "td", "effect": 0.8, "scale": "logit"}]
    check(BINARY | {"data": RATES, "targets": targets}, sample(from_arms(RATES), shapes))


@pytest.mark.parametrize("counts", [[0, 1, 5, 9], [4, 12, 20, 20], [0, 0, 0, 0], [0, 6, 17, 20]], ids=str)
def test_arms_at_0_and_100_percent(check, shapes, counts):
    data = responders(DOSES, counts, n=20)
    check(BINARY | {"data": data}, sample(from_arms(data), shapes))


def test_a_falling_rate_with_an_ed_aim(check, shapes):
    data = responders(DOSES, [30, 24, 17, 16], n=50)
    decision = {"effect": -0.15, "dose": {"kind": "ed", "fraction": 0.7}, "phase3": {"n": 150}}
    check({"endpoint": "binary", "data": data, "decision": decision}, sample(from_arms(data), shapes))


@pytest.mark.parametrize(
    ("trials", "data"),
    [
        (BINARY_HISTORY, RATES),
        ([{"n": 50, "responders": 0}, {"n": 80, "responders": 1}], responders(DOSES, [1, 2, 7, 10], n=40)),
        ([{"n": 40, "responders": 0}], responders(DOSES, [2, 2, 7, 10], n=40)),
    ],
    ids=["common", "rare", "none"],
)
def test_a_binary_endpoint_with_earlier_trials(check, shapes, trials, data):
    slow = sample(from_arms(data), shapes, placebo=meta_analytic(trials, tau=1))
    check(BINARY | {"data": data, "bayes": {"placebo": {"trials": trials}}}, slow)


def test_a_binary_endpoint_with_priors_in_log_odds(check, shapes):
    slow = sample(from_arms(RATES), shapes, placebo=Placebo([1], np.array([-2.2]), [0.25]), effect=(1, 0.7))
    bayes = {"placebo": {"mean": -2.2, "sd": 0.25}, "effect": {"mean": 1, "sd": 0.7}}
    check(BINARY | {"data": RATES, "bayes": bayes}, slow)


PENDING = arms([0, 2, 32], [0.3, 0.6, 1.1], n=[6, 5, 7], sd=0.9)
STAGE2 = arms([0, 4, 8], [0.55, 0.9, 1.0], n=[40, 30, 25], sd=1.1)
TWO_STAGES = {"stage1": RISING, "pending_data": PENDING, "stage2": STAGE2}


def test_two_stages_pending_patients_and_a_dropped_dose(check, shapes):
    body = TWO_STAGES | {"plan": {"n": 113, "doses": [0, 2, 4, 8, 16, 32]}, "dropped": [32]}
    check(body, sample(from_arms(RISING, PENDING, STAGE2), shapes), route="/final", doses=[2, 4, 8, 16])


def test_two_stages_with_earlier_trials_borrow_for_stage_1(check, shapes):
    slow = sample(from_arms(RISING, PENDING, STAGE2), shapes, placebo=meta_analytic(HISTORY, tau=0.2))
    body = TWO_STAGES | {"bayes": {"placebo": {"trials": HISTORY, "tau": 0.2}}}
    check(body, slow, route="/final", doses=[2, 4, 8, 32])


def test_two_stages_with_no_stage_effect(check, shapes):
    slow = sample(from_arms({"arms": RISING["arms"] + PENDING["arms"] + STAGE2["arms"]}), shapes)
    check(TWO_STAGES | {"stage_effect": False}, slow, route="/final", doses=[2, 4, 8, 32])


def test_two_binary_stages_with_pending_patients(check, shapes):
    pending = responders([0, 8], [1, 4], n=6)
    stage2 = responders([0, 8, 32], [17, 26, 20], n=[50, 45, 30])
    body = BINARY | {"stage1": RATES, "pending_data": pending, "stage2": stage2}
    check(body, sample(from_arms(RATES, pending, stage2), shapes), route="/final")


def test_an_unseen_top_dose_at_the_interim(check):
    slow = sample(from_arms(RISING), Shapes(top=64), effect_in_sigmas=2)
    body = {"stage1": RISING, "plan": {"n": 100, "doses": [*DOSES, 64]}, "dropped": [2]}
    check(body, slow, route="/interim", doses=[8, 32, 64])
