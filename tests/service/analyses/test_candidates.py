"""Several curves: their weights, the averaged curve, the bootstrap and designs."""

from itertools import groupby

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.trials import (
    answer,
    arms,
    codes,
    dosefinding_answer,
    ends,
    patients_in,
    placed,
    reference,
    refusal,
    rows,
)

DOSES = np.array([0, 1, 2, 4, 6, 8.0])
MEANS = np.array([0.1, 0.5, 1.0, 1.1, 1.6, 1.5])
PILOT = arms(DOSES, MEANS, n=14, sd=1)
PLAN = {"n": 168, "doses": DOSES.tolist()}
THREE = [
    {"name": "linear"},
    {"name": "emax", "guess": {"ed50": 1.5}},
    {"name": "sigmoid_emax", "guess": {"ed50": 3.5, "hill": 3}},
]
EFFECT = {"kind": "effect", "dose": 3}


def column(found, name):
    return [each[name] for each in found["candidates"]]


def weights_by_dose(design):
    given = {arm["dose"]: arm["weight"] for arm in design["arms"]}
    return [given.get(dose, 0) for dose in DOSES]


def test_bioms_weights_and_averaged_targets_are_dosefindings(client):
    known, targets = dosefinding_answer("biom"), [{"kind": "effect", "dose": 0.5}, {"kind": "td", "effect": 0.4}]
    found = answer(
        client, "/fit", {"candidates": known["candidates"], "data": patients_in("biom.csv"), "targets": targets}
    )
    assert [fit["aic"] for fit in column(found, "fit")] == pytest.approx(known["aic"], abs=1e-5)
    assert column(found, "weight") == pytest.approx(known["weights"], abs=1e-6)
    expected = [known["averaged_effect_at_0.5"], known["averaged_td_0.4"]]
    assert [each["estimate"] for each in found["targets"]] == pytest.approx(expected, abs=1e-5)


def test_every_kind_of_target_is_read_off_the_weighted_mean_of_numpys_polynomials(client):
    fits = [np.polynomial.Polynomial.fit(DOSES, MEANS, degree).convert() for degree in (1, 2)]
    aic = np.array([84 * np.log(78 + 14 * np.sum((fit(DOSES) - MEANS) ** 2)) + 2 * len(fit.coef) for fit in fits])
    weights = np.array([3, 1]) * np.exp((aic.min() - aic) / 2)
    curve = (fits[0] * weights[0] + fits[1] * weights[1]) / weights.sum()

    def reaching(response):
        return optimize.brentq(lambda dose: curve(dose) - response, 0, 6)

    largest = curve(np.linspace(0, 8, 100_001)).max() - curve(0)
    targets = [EFFECT, EFFECT | {"kind": "mean"}, {"kind": "td", "effect": 0.5}, {"kind": "dose", "response": 1}]
    body = {"candidates": [{"name": "linear", "weight": 3}, {"name": "quadratic"}], "data": PILOT}
    found = answer(client, "/fit", body | {"targets": [*targets, {"kind": "ed", "fraction": 0.5}]})
    expected = [curve(3) - curve(0), curve(3), reaching(curve(0) + 0.5), reaching(1), reaching(curve(0) + largest / 2)]
    assert column(found, "weight") == pytest.approx(weights / weights.sum())
    assert [each["estimate"] for each in found["targets"]] == pytest.approx(expected)
    assert (found["recommended"], found["fit"]) == ("bootstrap", column(found, "fit")[weights.argmax()])


def test_a_curve_listed_twice_has_two_contrasts_one_fit_and_the_mean_weight(client):
    twice = [THREE[0], THREE[1], {"name": "emax", "guess": {"ed50": 0.3}, "weight": 3}]
    found = answer(client, "/fit", {"candidates": twice, "data": PILOT, "test": {"direction": "increasing"}})
    once = answer(client, "/fit", {"candidates": [THREE[0], THREE[1] | {"weight": 2}], "data": PILOT})
    assert [each["label"] for each in found["test"]["contrasts"]] == ["linear", "emax1", "emax2"]
    assert found["candidates"] == once["candidates"]


def test_the_standard_set_gains_an_early_emax_on_doses_spaced_by_ratios(client):
    body = {"candidates": "standard", "test": {"direction": "increasing"}, "data": arms([0, 1, 3, 10, 30, 100], MEANS)}
    found = answer(client, "/fit", body)
    assert column(found, "label") == ["linear", "emax", "sigmoid_emax", "exponential", "quadratic"]
    assert "early_emax" in [each["label"] for each in found["test"]["contrasts"]]


def test_a_curve_with_more_parameters_than_doses_keeps_only_its_contrast(client):
    body = {"candidates": THREE, "test": {"direction": "increasing"}, "data": arms([0, 2, 8], [0, 1, 1.5])}
    found = answer(client, "/fit", body)
    assert (column(found, "label"), len(found["test"]["contrasts"])) == (["linear", "emax"], 3)
    assert "`sigmoid_emax`" in found["warnings"][codes(found).index("candidate_left_out")]["message"]


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_the_bootstrap_of_a_line_is_students_interval(client, sigma):
    """The slope is linear in the means, so its draws are exactly t on the degrees of freedom within arms."""
    body = {"model": {"name": "linear"}, "data": arms(DOSES, MEANS, n=2, sd=1), "sigma": sigma, "targets": [EFFECT]}
    found = answer(client, "/fit", body | {"intervals": ["bootstrap"], "bootstrap_draws": 200_000})
    half = (stats.norm.isf(0.025) if sigma else stats.t.isf(0.025, 6)) / np.sqrt(2 * 6 * DOSES.var())
    expected = np.polyfit(DOSES, MEANS, 1)[0] + np.array([-half, half])
    assert ends(found["intervals"]["bootstrap"]["slope"]) == pytest.approx(expected, abs=0.015 * half)
    assert ends(found["targets"][0]["intervals"]["bootstrap"]) == pytest.approx(3 * expected, abs=0.045 * half)
    assert (found["recommended"], found["provenance"]["seed"]) == ("profile", 0)
    assert "bootstrap" not in answer(client, "/fit", body)["intervals"]


def test_the_bootstrap_chooses_the_curve_in_each_draw_as_numpy_does(client):
    random = np.random.default_rng(1)
    means = MEANS[:, None] + random.standard_normal((6, 200_000)) / np.sqrt(14)
    fits = [np.polyfit(DOSES, means, degree, full=True) for degree in (1, 2)]
    effects = [np.polyval(fit[0], 3) - fit[0][-1] for fit in fits]
    expected = np.quantile(np.where(14 * fits[0][1] < 14 * fits[1][1] + 2, *effects), [0.025, 0.975])
    body = {"candidates": [{"name": "linear"}, {"name": "quadratic"}], "data": PILOT, "sigma": 1, "targets": [EFFECT]}
    found = answer(client, "/fit", body | {"bootstrap_draws": 200_000})
    assert ends(found["targets"][0]["intervals"]["bootstrap"]) == pytest.approx(expected, abs=0.01)
    own = found["candidates"][1]["targets"][0]["intervals"]["bootstrap"]
    assert ends(own) == pytest.approx(np.quantile(effects[1], [0.025, 0.975]), abs=0.01)


def test_draws_that_never_reach_the_effect_count_as_beyond_the_top_dose(client):
    body = {
        "candidates": "standard",
        "data": PILOT,
        "targets": [{"kind": "td", "effect": effect} for effect in (1.3, 9)],
    }
    found = answer(client, "/fit", body)
    doubtful, hopeless = (each["intervals"]["bootstrap"] for each in found["targets"])
    assert (doubtful["upper"], doubtful["limited_by_bounds"], ends(hopeless)) == (8, ["upper"], [None, None])
    assert answer(client, "/fit", body) == found
    assert answer(client, "/fit", body | {"seed": 1})["targets"] != found["targets"]


def test_all_published_trials_are_analysed_with_the_standard_set(client):
    trials = [list(each) for _, each in groupby(rows(reference("published_trials.csv")), lambda row: row["trial"])]
    assert len(trials) == 72
    for trial in trials:
        data = [
            {"dose": float(row["dose"]), "n": int(row["n"]), "mean": float(row["mean"]), "sd": float(row["sd"])}
            for row in trial
        ]
        test = {"direction": "increasing" if data[-1]["mean"] > data[0]["mean"] else "decreasing"}
        body = {"candidates": "standard", "test": test, "data": {"arms": data}, "bootstrap_draws": 100}
        found = answer(client, "/fit", body | {"targets": [{"kind": "effect", "dose": data[-1]["dose"]}]})
        assert 0 < found["test"]["p_value"] < 1
        assert sum(column(found, "weight")) == pytest.approx(1)
        assert None not in ends(found["targets"][0]["intervals"]["bootstrap"])


def test_the_design_over_three_curves_is_dosefindings(client):
    """The weights are those of DoseFinding 1.0-3's `optDesign`."""
    design = answer(client, "/design", {"candidates": THREE, "plan": PLAN})["design"]
    assert weights_by_dose(design) == pytest.approx([0.2952, 0.0465, 0.1959, 0.1265, 0, 0.3358], abs=0.005)
    assert design["efficiency_bound"] > 0.9999


def test_the_interim_design_is_scipys_optimum_at_the_fits_and_their_weights(client):
    found = answer(
        client, "/interim", {"candidates": THREE[:2], "stage1": PILOT, "plan": PLAN | {"include_stage1": True}}
    )
    ed50 = found["candidates"][1]["fit"]["estimates"]["ed50"]
    gradients = np.array([DOSES**0, DOSES]), np.array([DOSES**0, DOSES / (DOSES + ed50), DOSES / (DOSES + ed50) ** 2])

    def loss(w):
        logs = [np.linalg.slogdet(g * (14 + 168 * w) @ g.T)[1] / len(g) for g in gradients]
        return -np.dot(column(found, "weight"), logs)

    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = optimize.minimize(loss, np.ones(6) / 6, bounds=[(0, 1)] * 6, constraints=whole, tol=1e-14)
    assert weights_by_dose(found["design"]) == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("rule", ["local", "posterior"])
@pytest.mark.parametrize("criterion", [{"kind": "D"}, {"kind": "td", "effect": 0.8}, {"kind": "ed", "fraction": 0.5}])
@pytest.mark.parametrize("doses", [{"doses": DOSES.tolist()}, {"dose_range": [0, 8]}])
@pytest.mark.parametrize("more", [{}, {"include_stage1": True, "shares": [{"dose": 0, "min": 0.2, "max": 0.25}]}])
def test_designs_over_candidates_are_proven_by_the_equivalence_theorem(client, rule, criterion, doses, more):
    plan = {"n": 168, "rule": rule, "criterion": criterion} | doses | more
    body = {"candidates": "standard", "stage1": PILOT, "plan": plan, "bootstrap_draws": 100}
    design = answer(client, "/interim", body)["design"]
    assert (sum(placed(design)[1]), design["criterion"]) == (168, criterion["kind"])
    assert design["efficiency_bound"] > 0.99
    assert not more or 0.2 <= placed(design)[1][0] / 168 <= 0.25


def test_each_candidate_has_a_prior_about_its_own_guess(client):
    plan = PLAN | {"rule": "posterior", "prior": {"hill": {"log_sd": 0.5}}}
    design = answer(client, "/design", {"candidates": THREE, "plan": plan})["design"]
    assert design["prior"] == {
        "emax.ed50": {"median": 1.5, "log_sd": 1},
        "sigmoid_emax.ed50": {"median": 3.5, "log_sd": 1},
        "sigmoid_emax.hill": {"median": 3, "log_sd": 0.5},
    }
    assert design["efficiency_bound"] > 0.999


def test_the_final_analysis_has_no_mixture_and_says_why(client):
    found = answer(client, "/final", {"candidates": THREE, "stage1": PILOT, "stage2": PILOT, "targets": [EFFECT]})
    assert (found["mixture"], list(found["targets"][0]["intervals"])) == (None, ["bootstrap"])
    assert "mixture_unavailable" not in codes(found)


def test_a_guess_that_no_candidate_takes_is_warned_of(client):
    assert "guess_unused" in codes(answer(client, "/design", {"candidates": THREE, "plan": PLAN, "guess": {"ed50": 7}}))
    shared = answer(
        client, "/design", {"candidates": [THREE[0], {"name": "emax"}], "plan": PLAN, "guess": {"ed50": 1.5}}
    )
    assert shared["design"] == answer(client, "/design", {"candidates": THREE[:2], "plan": PLAN})["design"]


def test_a_rival_curve_that_moves_a_target_is_named(client):
    data = arms(DOSES, 1.7 * DOSES**5 / (4**5 + DOSES**5), n=40, sd=1.5)
    found = answer(client, "/fit", {"data": data, "targets": [{"kind": "effect", "dose": 1}]})
    assert "`sigmoid_emax`" in found["warnings"][codes(found).index("shape_matters")]["message"]
    exact = arms(DOSES, 1.8 * DOSES / (0.8 + DOSES), n=40, sd=0.5)
    assert codes(answer(client, "/fit", {"data": exact, "targets": [{"kind": "effect", "dose": 1}]})) == []


@pytest.mark.parametrize(("dose", "warned"), [(5, True), (8, False)])
def test_a_target_between_too_few_doses_is_warned_of(client, dose, warned):
    found = answer(client, "/fit", {"data": arms([0, 2, 8], [0, 1, 1.5], sd=1), "targets": [EFFECT | {"dose": dose}]})
    assert ("shape_matters" in codes(found)) == warned


@pytest.mark.parametrize(
    ("route", "change", "pointer", "words"),
    [
        ("/fit", {"model": {"name": "emax"}}, "/model", "not both"),
        ("/fit", {"candidates": None, "model": None}, "/model", "leave both out"),
        ("/fit", {"candidates": "usual"}, "/candidates", '"standard"'),
        ("/fit", {"candidates": []}, "/candidates", "1"),
        ("/fit", {"candidates": [{"name": "linear"}] * 17}, "/candidates", "16"),
        ("/fit", {"candidates": [THREE[0], {"name": "emx"}]}, "/candidates/1/name", "`emax`"),
        ("/fit", {"candidates": [{"name": "emax", "weight": 0}]}, "/candidates/0/weight", ""),
        ("/fit", {"candidates": [{"name": "emax", "guess": {"hill": 2}}]}, "/candidates/0/guess/hill", "`ed50`"),
        ("/fit", {"candidates": [THREE[0], THREE[1] | {"label": "linear"}]}, "/candidates/1/label", "its own"),
        ("/fit", {"data": arms([0, 8], [0, 1]), "candidates": THREE[1:]}, "/data", "the candidate's `fixed`"),
        ("/fit", {"bootstrap_draws": 99}, "/bootstrap_draws", "100"),
        ("/fit", {"level": 0.9999}, "/bootstrap_draws", "19,999"),
        ("/fit", {"intervals": ["mixture"]}, "/intervals/0", "/final"),
        ("/interim", {"plan": PLAN | {"rule": "bias_corrected"}}, "/plan/rule", "`posterior`"),
        ("/design", {"candidates": [THREE[0], {"name": "emax"}]}, "/candidates/1/guess/ed50", "depend"),
        (
            "/design",
            {"candidates": "standard", "plan": PLAN | {"criterion": {"kind": "td", "effect": 1}}},
            "/candidates",
            "List",
        ),
    ],
)
def test_a_slip_is_refused_at_its_field(client, route, change, pointer, words):
    body = {"/fit": {"data": PILOT}, "/interim": {"stage1": PILOT, "plan": PLAN}, "/design": {"plan": PLAN}}[route]
    error = refusal(client, route, {"candidates": THREE} | body | change)
    assert error["pointer"] == pointer
    assert words in error["detail"]


def test_curves_that_tie_share_the_bootstraps_draws_whatever_their_order(client):
    body = {"data": arms([0, 1, 8], [0, 0.6, 1], n=200, sd=0.5), "targets": [{"kind": "effect", "dose": 4}]}
    tied = [{"name": "emax"}, {"name": "quadratic"}]
    for candidates in (tied, tied[::-1]):
        found = answer(client, "/fit", body | {"candidates": candidates})
        lower, upper = ends(found["targets"][0]["intervals"]["bootstrap"])
        assert all(lower < each[0]["estimate"] < upper for each in column(found, "targets"))
