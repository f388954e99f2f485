"""Requests of the kinds that real trials bring, whose answers could mislead or be refused."""

import itertools
import re
import warnings

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import answer, arms, codes, ends, patients, refusal, responders, simulate_here

RISING = {"direction": "increasing"}
STANDARD = {"candidates": "standard", "test": RISING, "bootstrap_draws": 200}
DOSES = [0, 1, 2, 4, 8]
MEANS = [0.1, 0.6, 0.9, 1.2, 1.3]
PILOT = arms(DOSES, MEANS, n=20, sd=2)
LATER = arms(DOSES, [0.0, 0.5, 1.0, 1.1, 1.4], n=20, sd=2)
PLAN = {"n": 100, "doses": DOSES}
TD = {"kind": "td", "effect": 0.3}


def message(found, code):
    return " ".join(each["message"] for each in found["warnings"] if each["code"] == code)


def report(client, route, body):
    response = client.post(f"{route}/report", json=body)
    assert response.status_code == 200, response.text
    return response.text.replace("&#x27;", "'").replace("&#39;", "'")


def allocated(doses, sizes):
    return [{"dose": dose, "n": n} for dose, n in zip(doses, sizes, strict=True)]


# Warnings


@pytest.mark.parametrize(
    ("doses", "target", "unchecked"),
    [
        ([0, 50, 100], TD, "`emax`, `sigmoid_emax`, `exponential`, `quadratic`"),
        ([0, 25, 50, 100], {"kind": "effect", "dose": 10}, "`sigmoid_emax`"),
        ([0, 50, 100], {"kind": "effect", "dose": 50}, None),
        ([0, 25, 50, 75, 100], TD, None),
    ],
)
def test_a_saturated_candidate_is_warned_of_even_where_a_line_fits_best(client, doses, target, unchecked):
    data = arms(doses, np.array(doses) / 200, n=80, sd=1)
    found = answer(client, "/fit", STANDARD | {"targets": [target], "data": data})
    assert ("shape_matters" in codes(found)) == bool(unchecked)
    if unchecked:
        assert f"cannot check {unchecked}," in message(found, "shape_matters")


def test_a_shown_effect_beside_intervals_that_all_include_zero_is_explained(client):
    data = arms([0, 1, 2, 4, 6, 8], [-0.03, 0.29, 0.28, 0.53, 0.56, 0.10], n=42, sd=1.07)
    body = STANDARD | {"data": data, "targets": [{"kind": "effect", "dose": 8}]}
    found = answer(client, "/fit", body)
    lower, upper = ends(found["targets"][0]["intervals"]["bootstrap"])
    assert found["test"]["reject"]
    assert lower < 0 < upper
    assert codes(found) == ["intervals_include_zero"]
    assert "They answer different questions" in report(client, "/fit", body)
    assert not codes(answer(client, "/fit", body | {"data": arms(DOSES, MEANS, n=40, sd=1)}))


@pytest.mark.parametrize(
    ("sizes", "share", "broken"),
    [
        ([10, 10, 10, 10, 60], {"dose": 8, "max": 0.25}, "at most 25%"),
        ([5, 20, 25, 25, 25], {"dose": 0, "min": 0.3}, "at least 30%"),
        ([25, 25, 25, 24, 1], {"dose": 8, "max": 0}, "at most 0%"),
        ([15, 15, 15, 15, 25], {"dose": 8, "max": 0.25}, None),  # the other arms lost patients
        ([26, 17, 17, 17, 17], {"dose": 0, "min": 0.3}, None),
    ],
)
def test_stage_2_is_held_to_the_plans_shares_with_room_for_dropout(client, sizes, share, broken):
    body = STANDARD | {"stage1": PILOT, "stage2": arms(DOSES, MEANS, n=sizes, sd=2), "plan": PLAN | {"shares": [share]}}
    found = answer(client, "/final", body)
    assert ("stage2_differs_from_plan" in codes(found)) == bool(broken)
    if broken:
        assert broken in message(found, "stage2_differs_from_plan")


@pytest.mark.parametrize(("dose", "warned"), [(40, True), (3, True), (4, False), (6, False)])
def test_pending_patients_on_a_dose_that_the_trial_lacks_are_warned_of(client, dose, warned):
    body = {"stage1": PILOT, "plan": PLAN | {"doses": [*DOSES, 6]}, "pending": allocated([0, dose], [5, 5])}
    assert ("pending_dose_unknown" in codes(answer(client, "/interim", body))) == warned


def test_a_subject_who_is_sent_twice_is_pointed_at_and_never_named(client, caplog):
    def stage(subjects, seed):
        doses = np.repeat(DOSES, 2)
        rows = patients(doses, np.sqrt(doses) + np.random.default_rng(seed).normal(0, 0.3, 10))["patients"]
        return {"patients": [row | {"subject": subject} for row, subject in zip(rows, subjects, strict=True)]}

    caplog.set_level("DEBUG", logger="midcourse")
    first = stage([*(f"SECRET-{k}" for k in range(9)), 1001], seed=1)
    body = STANDARD | {"stage1": first, "plan": PLAN | {"n": 10}}
    apart = answer(client, "/final", body | {"stage2": stage(range(10), seed=2)})
    twice = body | {"stage2": stage([*range(8), "SECRET-3", "1001"], seed=2)}
    found = answer(client, "/final", twice)
    assert "subject_repeated" not in codes(apart)
    assert "2 subjects are sent more than once, as at `/stage1/patients/3` and `/stage2/patients/8`" in message(
        found, "subject_repeated"
    )
    assert found["test"] == apart["test"]
    assert "SECRET" not in str(found) + report(client, "/final", twice) + caplog.text
    assert "subject_repeated" in codes(answer(client, "/fit", {"data": stage([*range(9), 0], seed=1)}))


@pytest.mark.parametrize(("asked", "warned"), [({}, False), ({"intervals": ["mixture"]}, True), ({"draws": 500}, True)])
def test_a_missing_mixture_is_explained_only_to_those_who_ask_for_it(client, asked, warned):
    found = answer(client, "/final", STANDARD | {"stage1": PILOT, "stage2": LATER, "plan": PLAN} | asked)
    assert found["mixture"] is None
    assert ("mixture_unavailable" in codes(found)) == warned


def test_one_model_with_a_test_says_that_it_runs_the_standard_contrasts(client):
    body = {"test": RISING, "data": arms(DOSES, MEANS, n=40, sd=1)}
    assert not codes(answer(client, "/fit", body))
    assert "the largest of 5 contrasts" in report(client, "/fit", body)
    own_curve = {"model": {"name": "formula", "formula": "a + b * sqrt(dose)"}}
    assert "model_not_tested" in codes(answer(client, "/fit", body | own_curve))


def test_an_outlook_with_no_spread_and_a_new_dose_raises_no_python_warning(client):
    pilot = arms([0, 2, 4, 8], [0.1, 0.9, 1.2, 1.3], n=1, sd=None)
    body = {"test": RISING, "stage1": pilot, "plan": {"n": 60, "doses": [0, 1, 8]}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        found = answer(client, "/interim", body)
    assert "not_testable" in codes(found)
    assert not [each for each in caught if each.category is RuntimeWarning]


# Reports


def test_a_target_that_is_not_reached_is_reported_with_the_doses_that_the_data_allow(client):
    data = arms([0, 1, 2, 4, 6, 8], [0, 0.4, 0.6, 0.9, 1.1, 1.2], n=42, sd=2.1)
    body = STANDARD | {"data": data, "targets": [{"kind": "td", "effect": 1.3}]}
    lower = answer(client, "/fit", body)["targets"][0]["intervals"]["bootstrap"]["lower"]
    assert f"still allow it at doses from {lower:.4g} up" in report(client, "/fit", body)
    out_of_reach = report(client, "/fit", body | {"targets": [{"kind": "td", "effect": 30}]})
    assert "not reached by the fitted curve." in out_of_reach


@pytest.mark.parametrize(
    ("route", "body", "lacking"),
    [
        ("/fit", {"data": arms(DOSES, MEANS, sd=None)}, "these data"),
        ("/final", {"stage1": PILOT, "stage2": arms([8], [1.2], n=100, sd=2), "plan": PLAN}, "stage 2"),
    ],
)
def test_a_test_that_could_not_be_made_is_not_reported_as_a_negative_one(client, route, body, lacking):
    page = report(client, route, STANDARD | body)
    assert f"No test could be made: there is no p-value for {lacking}." in page
    assert "No effect was shown" not in page


def test_the_interims_report_accounts_for_futility_the_weight_and_every_patient(client):
    plan = {"n": 100, "doses": [*DOSES, 6], "rule": "fixed", "futility": {"predictive_power": 0.1}}
    page = report(client, "/interim", STANDARD | {"stage1": PILOT, "plan": plan, "pending": allocated(DOSES, [4] * 5)})
    for words in (
        "Futility was checked",
        "Both ignore dropout",
        "the pilot's 100 responses, over those plus the 100 patients that stage 2 enrols",
        "the same variance at every dose",
    ):
        assert words in page
    table = page.split("Patients by dose")[1].split("</table>")[0]
    rows = [re.findall(r">([^<>]+)</t[dh]>", row) for row in table.split("<tr")[1:]]
    assert rows[0] == ["Dose", "Pilot", "Pending", "New", "Total"]
    assert rows[4:] == [
        ["4", "20", "4", "16", "40"],
        ["6", "0", "0", "0", "0"],
        ["8", "20", "4", "16", "40"],
        ["All", "100", "20", "80", "200"],
    ]


# A trial that is wholly enrolled by its interim


@pytest.mark.parametrize("curves", [STANDARD, {"test": RISING}, {}], ids=["candidates", "model", "no test"])
def test_an_interim_with_nobody_left_has_a_report_and_checks_the_shares(client, curves):
    plan = PLAN | {"shares": [{"dose": 8, "max": 0.1}]}
    body = curves | {"stage1": PILOT, "plan": plan, "pending": allocated(DOSES, [20] * 5)}
    found = answer(client, "/interim", body)
    assert found["design"]["arms"] == []
    assert codes(found) == ["share_missed"]
    page = report(client, "/interim", body)
    assert "none is left to allocate" in page
    assert "Efficiency is for" not in page


@pytest.mark.parametrize("adjusted", [{}, {"stage_effect": True}, {"variance": "by_arm"}, STANDARD])
def test_pending_patients_alone_are_analysed_as_stage_2(client, adjusted):
    trial = {"test": RISING, "stage1": PILOT, "plan": PLAN, "targets": [TD]} | adjusted
    found = answer(client, "/final", trial | {"pending_data": LATER})
    as_stage2 = answer(client, "/final", trial | {"stage2": LATER})
    assert found["test"] == as_stage2["test"]
    assert found["fit"] == as_stage2["fit"]
    assert found["mixture"] is None
    assert "stage2_differs_from_plan" not in codes(found)


def test_a_final_analysis_needs_some_stage_2(client):
    assert refusal(client, "/final", {"stage1": PILOT})["pointer"] == "/stage2"
    assert "An effect was shown" in report(
        client, "/final", STANDARD | {"stage1": PILOT, "pending_data": LATER, "plan": PLAN}
    )


# Sizes

FEW_RESPONDERS = {
    "endpoint": "binary",
    "candidates": [{"name": "linear"}],
    "test": RISING,
    "doses": [0, 10, 20, 60],
    "ratios": [14, 14, 8, 2],
    "placebo": 0.003,
    "effect": 0.797,
    "n": 38,
}


def test_power_with_few_responders_is_the_chance_that_fit_rejects(client):
    """By sending every outcome that is not negligible to `/fit`."""
    found = answer(client, "/size", FEW_RESPONDERS)
    sizes = FEW_RESPONDERS["ratios"]
    settings = {name: FEW_RESPONDERS[name] for name in ("endpoint", "candidates", "test")} | {"bootstrap_draws": 100}
    power = neglected = 0.0
    for counts in itertools.product(range(3), range(3), range(4), range(3)):
        chance = stats.binom.pmf(counts, sizes, found["candidates"][0]["means"]).prod()
        if chance > 3e-4:
            data = responders(FEW_RESPONDERS["doses"], counts, sizes)
            power += chance * answer(client, "/fit", settings | {"data": data})["test"]["reject"]
            neglected -= chance
    neglected += 1
    assert neglected < 0.005
    assert power <= found["power"]["mean"] <= power + neglected
    assert "small_arms" in codes(found)


@pytest.mark.parametrize("dropout", [0, 0.2])
def test_power_over_too_many_outcomes_to_list_is_that_of_the_simulation(client, dropout):
    doses = [0, 1, 2, 4, 6, 8]
    trial = {"endpoint": "binary", "candidates": "standard", "test": RISING}
    size = answer(
        client, "/size", trial | {"doses": doses, "placebo": 0.02, "effect": 0.3, "n": 90, "dropout": dropout}
    )
    truth = [{"dose": dose, "mean": rate} for dose, rate in zip(doses, size["candidates"][0]["means"], strict=True)]
    result = simulate_here(
        **trial,
        model=None,
        plan=None,
        stage1={"arms": size["arms"]},
        conduct={"dropout": dropout},
        scenarios=[{"arms": truth}],
        replicates=5000,
    )
    (rule,) = result["scenarios"][0]["rules"].values()
    reject = rule["reject"]
    assert size["power"]["by_candidate"][0] == pytest.approx(reject["value"], abs=3.5 * reject["se"])


@pytest.mark.parametrize(
    ("route", "body", "cure"),
    [
        ("/size", {"test": RISING, "doses": [0, 1], "effect": 7, "n": 40}, "/simulate"),
        ("/design", {"plan": PLAN}, "/simulate"),
        ("/fit", {"data": PILOT}, "by_arm"),
    ],
)
def test_an_sd_for_each_arm_is_refused_with_the_way_to_have_one(client, route, body, cure):
    error = refusal(client, route, body | {"sigma": [10, 16]})
    assert error["pointer"] == "/sigma"
    assert "one sd" in error["detail"].lower()
    assert cure in error["detail"]


# Curves and units


def test_a_curve_of_log_dose_has_a_dose_for_a_response(client):
    """MASS's `dose.p` gives the log dose 1.69558, with the standard error 0.183423."""
    body = {
        "endpoint": "binary",
        "model": {"name": "formula", "formula": "a + b*log(dose)"},
        "targets": [{"kind": "dose", "response": 0.5}],
        "data": responders([1, 3, 9, 27], [2, 8, 16, 23], 25),
        "intervals": ["bootstrap"],
    }
    (target,) = answer(client, "/fit", body)["targets"]
    assert target["estimate"] == pytest.approx(5.4498, abs=1e-4)
    half_width = 1.959964 * 5.4498 * 0.183423
    assert ends(target["intervals"]["wald"]) == pytest.approx([5.4498 - half_width, 5.4498 + half_width], rel=1e-4)
    for method in ("profile", "bootstrap"):
        lower, upper = ends(target["intervals"][method])
        assert 3 < lower < 5 < 6 < upper < 9
    assert "5.45" in report(client, "/fit", body)
    assert refusal(client, "/fit", body | {"targets": [TD]})["pointer"] == "/model/formula"


@pytest.mark.parametrize(
    ("term", "transform", "inverse"), [("log(dose)", np.log, np.exp), ("(1/dose)", np.reciprocal, np.reciprocal)]
)
def test_a_curve_with_no_value_at_zero_has_the_targets_of_a_line_in_its_term(client, term, transform, inverse):
    """A profile interval does not change with the scale of the dose."""
    doses = np.array([1.0, 3, 9, 27])
    means = 1 + 2 * transform(doses) + [0.05, -0.05, 0.02, 0]
    targets = [{"kind": "dose", "response": 1 + 2 * transform(4.0)}]

    def target(model, x):
        (found,) = answer(client, "/fit", {"model": model, "data": arms(x, means, sd=0.3), "targets": targets})[
            "targets"
        ]
        return sorted([found["estimate"], *ends(found["intervals"]["profile"])])

    curve = target({"name": "formula", "formula": f"a + b*{term}"}, doses)
    assert curve == pytest.approx(sorted(inverse(target({"name": "linear"}, transform(doses)))), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e-24, 1e12])
def test_the_unit_of_dose_changes_no_test_design_or_size(client, unit):
    def figures(scale):
        doses = [dose * scale for dose in DOSES]
        plan = {"n": 100, "doses": doses}
        pilot = arms(doses, MEANS, n=40, sd=1)
        fit = answer(client, "/fit", STANDARD | {"data": pilot, "targets": [TD]})
        interim = answer(client, "/interim", STANDARD | {"stage1": pilot, "plan": plan})
        planning = {"candidates": "standard", "test": RISING}
        design = answer(client, "/design", planning | {"plan": plan})
        size = answer(client, "/size", planning | {"doses": doses, "effect": 1, "sigma": 2, "placebo": 5, "n": 200})
        return [
            *(each["t"] for each in fit["test"]["contrasts"]),
            fit["targets"][0]["estimate"] / scale,
            interim["outlook"]["conditional_power"],
            *(arm["n"] for each in (interim, design) for arm in each["design"]["arms"]),
            *size["power"]["by_candidate"],
        ]

    assert figures(unit) == pytest.approx(figures(1), rel=1e-4)


def test_a_quadratics_contrast_needs_both_coefficients_in_any_unit(client):
    body = {"candidates": [{"name": "quadratic"}], "test": RISING, "data": arms(np.array(DOSES) * 1e-12, MEANS)}
    assert refusal(client, "/fit", body)["pointer"] == "/candidates/0/guess/b1"
