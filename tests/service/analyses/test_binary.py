"""Binary responses, against R's glm and against the likelihood written out in NumPy."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.support.trials import answer, arms, codes, ends, patients, placed, reference, refusal, responders, rows

DOSES, N = np.array([0, 1, 3, 10, 30, 100.0]), np.array([20, 18, 21, 20, 19, 22])
COUNTS = np.array([2, 3, 6, 9, 13, 15])
DATA, BINARY, RISING = responders(DOSES, COUNTS, N), {"endpoint": "binary"}, {"direction": "increasing"}
PLAN = {"n": 200, "doses": DOSES.tolist()}
SHAPES = {
    "emax": lambda ed50: DOSES / (DOSES + ed50),
    "exponential": lambda delta: np.expm1(DOSES / delta),
    "sigmoid_emax": lambda ed50, hill: DOSES**hill / (DOSES**hill + ed50**hill),
    "logistic": lambda ed50, delta: special.expit((DOSES - ed50) / delta),
}


def fit(client, data=DATA, name="emax", **more):
    return answer(client, "/fit", BINARY | {"model": {"name": name}, "data": data} | more)


def log_likelihood(logits, counts=COUNTS):
    return np.sum(counts * logits - N * np.logaddexp(0, logits), axis=-1)


def emax(theta, dose=DOSES):
    return theta[0] + theta[1] * dose / (dose + theta[2])


def test_a_line_is_rs_glm_with_arms_at_0_and_100_percent(client):
    """The figures are from R 4.2's `glm`; the profile limits by `uniroot` on its deviance, with an offset."""
    found = fit(client, responders(DOSES, [0, 2, 3, 7, 9, 22], N), "linear")
    assert list(found["fit"]["estimates"].values()) == pytest.approx([-2.15430796, 0.0774267288], abs=1e-7)
    assert list(found["fit"]["standard_errors"].values()) == pytest.approx([0.370791425, 0.0188645132], rel=1e-4)
    assert (found["fit"]["rss"], found["fit"]["sigma"]) == (pytest.approx(7.35050012), None)
    profile = [ends(each) for each in found["intervals"]["profile"].values()]
    np.testing.assert_allclose(profile, [[-2.95813257, -1.49001897], [0.0466883584, 0.118343324]], rtol=1e-6)
    assert "fit_penalised" not in codes(found)


@pytest.mark.parametrize("name", SHAPES)
def test_no_point_of_a_dense_search_has_a_higher_likelihood(client, name):
    random = np.random.default_rng(0)
    for _ in range(2):
        counts = random.binomial(N, random.uniform(0.15, 0.85, 6))
        found = fit(client, responders(DOSES, counts, N), name)["fit"]
        axes = [
            np.geomspace(*each, 2000 if len(found["model"]["bounds"]) == 1 else 70)
            for each in found["model"]["bounds"].values()
        ]
        shape = SHAPES[name](*(each.reshape(-1, 1) for each in np.meshgrid(*axes)))
        x = np.stack([np.ones_like(shape), stats.zscore(shape, axis=1)], axis=2)
        logits = np.zeros_like(shape)
        for _ in range(12):
            p = special.expit(logits)
            step = np.linalg.solve(x.mT @ (x * (N * p * (1 - p))[..., None]), x.mT @ (counts - N * p)[..., None])
            logits += (x @ step)[..., 0]
        assert -1e-7 <= found["log_likelihood"] - log_likelihood(logits, counts).max() < 0.02


def test_profile_limits_are_scipys_extremes_under_the_likelihood_ratio_cutoff(client):
    targets = [
        {"kind": "effect", "dose": 100},
        {"kind": "mean", "dose": 3},
        {"kind": "effect", "dose": 10, "scale": "logit"},
        {"kind": "td", "effect": 0.2},
    ]
    found = fit(client, targets=targets)
    start, cutoff = (
        list(found["fit"]["estimates"].values()),
        found["fit"]["log_likelihood"] - stats.chi2.isf(0.05, 1) / 2,
    )

    def dose_with_effect(theta):
        share = (special.logit(special.expit(theta[0]) + 0.2) - theta[0]) / theta[1]
        return theta[2] * share / (1 - share)

    quantities = [
        lambda theta: special.expit(emax(theta, 100)) - special.expit(theta[0]),
        lambda theta: special.expit(emax(theta, 3)),
        lambda theta: emax(theta, 10) - theta[0],
        dose_with_effect,
    ]
    accepted = {"type": "ineq", "fun": lambda theta: log_likelihood(emax(theta)) - cutoff}
    for target, quantity in zip(found["targets"], quantities, strict=True):
        box = [(-5, 0), (1.5, 10), (0.1, 100)]  # clear of the pole where the curve no longer reaches the effect
        search = partial(optimize.minimize, x0=start, bounds=box, constraints=accepted, tol=1e-12)
        expected = [sign * search(lambda x, s=sign, f=quantity: s * f(x)).fun for sign in (1, -1)]
        assert target["estimate"] == pytest.approx(quantity(start))
        assert ends(target["intervals"]["profile"]) == pytest.approx(expected, rel=1e-5)


def test_patients_and_arms_give_one_answer(client):
    single = patients(np.repeat(DOSES, N), np.concatenate([np.arange(n) < r for r, n in zip(COUNTS, N, strict=True)]))
    assert fit(client, single)["fit"] == fit(client)["fit"]
    assert "looks_binary" in codes(answer(client, "/fit", {"data": single}))


def test_two_separated_arms_get_firths_half_a_patient(client):
    found = fit(client, responders([0, 1], [0, 10], 10), "linear")
    assert list(found["fit"]["estimates"].values()) == pytest.approx([-np.log(21), 2 * np.log(21)])
    assert "fit_penalised" in codes(found)


@pytest.mark.parametrize("counts", [[0] * 6, [10] * 6, [0, 0, 0, 10, 10, 10], [0, 0, 0, 0, 0, 3], [0, 2, 3, 5, 4, 6]])
@pytest.mark.parametrize("curves", [{"model": {"name": "emax"}}, {"candidates": "standard", "bootstrap_draws": 100}])
def test_extreme_pilots_get_a_design_and_intervals_in_probability(client, counts, curves):
    body = (
        BINARY
        | curves
        | {"stage1": responders(DOSES, counts, 10), "plan": PLAN, "targets": [{"kind": "effect", "dose": 100}]}
    )
    found = answer(client, "/interim", body)
    assert sum(placed(found["design"])[1]) == 200
    lower, upper = ends(list(found["targets"][0]["intervals"].values())[-1])
    assert -1 <= lower <= (counts[-1] - counts[0]) / 10 + 0.25
    assert lower < upper <= 1


def test_the_bias_of_two_arms_is_that_of_an_empirical_logit(client):
    """E[logit(r/n)] − logit(p) = (2p − 1)/(2np(1 − p)), to first order."""
    bias = fit(client, responders([0, 1], [4, 12], 20), "linear")["fit"]["bias"]
    assert [bias["e0"], bias["e0"] + bias["slope"]] == pytest.approx(
        [(2 * p - 1) / (40 * p * (1 - p)) for p in (0.2, 0.6)]
    )


def test_the_test_is_on_anscombes_arcsine(client):
    test = answer(client, "/fit", BINARY | {"candidates": [{"name": "linear"}], "test": RISING, "data": DATA})["test"]
    c = N * (DOSES - np.average(DOSES, weights=N))
    z = c @ (2 * np.arcsin(np.sqrt((COUNTS + 3 / 8) / (N + 3 / 4)))) / np.sqrt(np.sum(c**2 / N))
    assert (test["contrasts"][0]["t"], test["df"]) == (pytest.approx(z), None)
    assert test["p_value"] == pytest.approx(stats.norm.sf(z), rel=1e-3)


def test_the_design_for_a_line_has_the_textbook_rates(client):
    """Half at each of the log odds ±1.5434 (White 1975)."""
    body = BINARY | {
        "model": {"name": "linear"},
        "guess": {"e0": -4, "slope": 0.1},
        "plan": {"n": 100, "dose_range": [0, 100]},
    }
    assert placed(answer(client, "/design", body)["design"]) == (pytest.approx([24.566, 55.434], abs=2e-3), [50, 50])
    assert refusal(client, "/design", body | {"guess": {"slope": 0.1}})["pointer"] == "/guess/e0"
    assert "rates_unknown" in codes(answer(client, "/design", BINARY | {"candidates": "standard", "plan": PLAN}))


@pytest.mark.parametrize("rule", ["fixed", "local", "bias_corrected", "posterior"])
def test_a_whole_trial_runs_under_every_rule_and_has_no_mixture(client, rule):
    trial = BINARY | {"stage1": DATA, "plan": PLAN | {"rule": rule}, "test": RISING}
    design = answer(client, "/interim", trial)["design"]
    assert rule == "fixed" or design["efficiency_bound"] > 0.999
    doses, n = placed(design)
    stage2 = responders(doses, np.round(n * special.expit(emax([-2, 3, 8], np.array(doses)))), n)
    final = answer(client, "/final", trial | {"stage2": stage2})
    together = fit(client, {"arms": DATA["arms"] + stage2["arms"]})["fit"]
    assert final["fit"]["estimates"] == pytest.approx(together["estimates"], rel=1e-5)
    assert (final["mixture"], final["test"]["reject"], "mixture_unavailable" in codes(final)) == (None, True, False)


def test_candidates_are_averaged_as_probabilities(client):
    found = answer(
        client, "/fit", BINARY | {"candidates": "standard", "data": DATA, "targets": [{"kind": "mean", "dose": 10}]}
    )
    parts = [each["weight"] * each["fit"]["probabilities"][3]["probability"] for each in found["candidates"]]
    lower, upper = ends(found["targets"][0]["intervals"]["bootstrap"])
    assert 0 < lower < found["targets"][0]["estimate"] == pytest.approx(sum(parts))
    assert sum(parts) < upper < 1


def test_the_migraine_trial_gets_a_report_in_probabilities(client):
    data = rows(reference("migraine.csv"))
    body = BINARY | {
        "candidates": "standard",
        "test": RISING,
        "data": responders(*([float(row[name]) for row in data] for name in ("dose", "responders", "n"))),
    }
    page = client.post("/fit/report", json=body).text
    assert all(words in page for words in ("An effect was shown", "Chance of a response", "13 (9.8%)"))


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"endpoint": None}, "/data/arms/0/responders"),
        ({"data": arms(DOSES, COUNTS / N)}, "/data/arms/0/mean"),
        ({"data": patients([0, 1, 2], [0, 2, 1])}, "/data/patients/1/response"),
        ({"data": responders([0, 1, 2], [0, 11, 1], 10)}, "/data/arms/1/responders"),
        (
            {"data": {"patients": [{"dose": 0, "response": 1, "covariates": {"age": age}} for age in (40, 50)]}},
            "/endpoint",
        ),
        ({"sigma": 1}, "/sigma"),
        ({"variance": "by_arm"}, "/variance"),
        ({"stage_effect": True}, "/stage_effect"),
        ({"targets": [{"kind": "td", "effect": 20}]}, "/targets/0/effect"),
        (
            {"endpoint": None, "data": arms(DOSES, COUNTS), "targets": [{"kind": "td", "effect": 1, "scale": "logit"}]},
            "/targets/0/scale",
        ),
    ],
)
def test_what_has_no_sound_meaning_is_refused(client, change, pointer):
    assert refusal(client, "/fit", BINARY | {"data": DATA} | change)["pointer"] == pointer


@pytest.mark.parametrize(("placebo", "others", "direction"), [(0, 0, "increasing"), (400, 10, "decreasing")])
def test_arms_of_very_unequal_size_that_all_respond_alike_show_nothing(client, placebo, others, direction):
    data = responders(range(7), [placebo] + [others] * 6, [400] + [10] * 6)
    test = fit(client, data, "linear", test={"direction": direction})["test"]
    # With every patient alike, t is its own bias, and all of that beyond 0.05 is taken off.
    assert max(each["t"] for each in test["contrasts"]) == pytest.approx(0.05)
    assert test["p_value"] > 0.45


def test_the_bootstrap_of_single_patients_is_near_the_profile_interval_of_the_true_curve(client):
    dose = np.linspace(0, 10, 120)
    data = patients(dose, np.random.default_rng(0).random(120) < special.expit(0.6 * dose - 3))
    asked = {"targets": [{"kind": "effect", "dose": 10}], "intervals": ["bootstrap"]}
    found = {name: ends(each) for name, each in fit(client, data, "linear", **asked)["targets"][0]["intervals"].items()}
    assert found["bootstrap"] == pytest.approx(found["profile"], abs=0.03)
