"""Covariates and the stage effect, against SciPy's joint least squares on the single patients."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.trials import (
    answer,
    arms,
    check_test,
    codes,
    dosefinding_answer,
    ends,
    placed,
    reference,
    refusal,
    rows,
)

RISING, PLAN = {"direction": "increasing"}, {"n": 60, "doses": [0, 1, 2, 4, 8]}
RANDOM = np.random.default_rng(0)
DOSE = np.tile([0, 1, 2, 4, 8.0], 24)
BASELINE, SITE = RANDOM.normal(25, 4, 120) + DOSE / 2, RANDOM.choice(list("ABC"), 120)
LATER = np.arange(120) >= 60
Y = 3 * DOSE / (DOSE + 1.5) + 0.4 * BASELINE + (SITE == "C") + 0.8 * LATER + RANDOM.normal(0, 0.7, 120)
COLUMNS = [BASELINE, SITE == "B", SITE == "C"]


def stage(which=slice(None), **covariates):
    covariates = covariates or {"baseline": BASELINE, "site": SITE}
    every = [
        {"dose": DOSE[i], "response": Y[i], "covariates": {name: each[i].item() for name, each in covariates.items()}}
        for i in range(120)
    ]
    return {"patients": np.array(every)[which].tolist()}


def joint_fit(columns, ed50=None):
    z = np.column_stack([each - np.mean(each) for each in columns])

    def residuals(x):
        return x[0] + x[1] * DOSE / (DOSE + (ed50 or x[2])) + z @ x[3:] - Y

    return optimize.least_squares(residuals, np.ones(3 + len(columns)), jac="cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)


def check_joint(fit, columns):
    best, df = joint_fit(columns), 117 - len(columns)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / df)
    assert [*fit["estimates"].values(), *fit["covariates"].values()] == pytest.approx(best.x, rel=1e-6)
    assert [*fit["standard_errors"].values(), *fit["covariate_standard_errors"].values()] == pytest.approx(
        errors, rel=1e-6
    )
    assert (fit["rss"], fit["df"]) == (pytest.approx(2 * best.cost), df)
    assert fit["aic"] == pytest.approx(120 * (np.log(2 * np.pi * fit["rss"] / 120) + 1) + 2 * (4 + len(columns)))


def test_numbers_and_labels_give_the_joint_fit_and_its_profile(client):
    found = answer(client, "/fit", {"data": stage()})
    check_joint(found["fit"], COLUMNS)
    assert list(found["fit"]["covariates"]) == ["baseline", "site=B", "site=C"]
    cutoff = found["fit"]["rss"] * (1 + stats.f.isf(0.05, 1, 114) / 114)
    for limit in ends(found["intervals"]["profile"]["ed50"]):
        assert 2 * joint_fit(COLUMNS, limit).cost == pytest.approx(cutoff)


def test_the_stage_is_one_more_covariate_and_the_mixture_serves(client):
    trial = {"stage1": stage(~LATER), "stage2": stage(LATER), "plan": PLAN, "stage_effect": True, "draws": 200}
    found = answer(client, "/final", trial)
    check_joint(found["fit"], [*COLUMNS, LATER])
    assert found["mixture"]["draws"] == 200


def test_arms_with_a_stage_effect_are_their_patients_with_one(client):
    def summary(which):
        groups = [Y[which & (dose == DOSE)] for dose in PLAN["doses"]]
        return {
            "arms": [
                {"dose": x, "n": 12, "mean": y.mean(), "sd": y.std(ddof=1)}
                for x, y in zip(PLAN["doses"], groups, strict=True)
            ]
        }

    found = answer(
        client, "/final", {"stage1": summary(~LATER), "stage2": summary(LATER), "stage_effect": True, "draws": 100}
    )
    check_joint(found["fit"], [LATER])


def test_each_stage_is_tested_on_its_own_regression_even_at_a_single_site(client):
    site = np.where(LATER, "A", SITE)
    stages = {
        "stage1": stage(~LATER, baseline=BASELINE, site=site),
        "stage2": stage(LATER, baseline=BASELINE, site=site),
    }
    asked = {"candidates": "standard", "test": RISING, "bootstrap_draws": 100}
    found = answer(client, "/final", asked | stages | {"plan": PLAN})["test"]["stages"]
    alone = [
        answer(client, "/fit", asked | {"data": each})["test"]
        for each in (stages["stage1"], stage(LATER, baseline=BASELINE))
    ]
    assert found == alone


def test_the_bootstrap_of_an_adjusted_line_is_its_wald_interval(client):
    body = {
        "model": {"name": "linear"},
        "data": stage(),
        "sigma": 1,
        "intervals": ["bootstrap"],
        "bootstrap_draws": 100_000,
    }
    found = {method: ends(each["slope"]) for method, each in answer(client, "/fit", body)["intervals"].items()}
    assert found["bootstrap"] == pytest.approx(found["wald"], abs=0.01 * np.ptp(found["wald"]))


def test_the_interim_places_patients_at_the_adjusted_fit(client):
    found = answer(client, "/interim", {"stage1": stage(), "plan": {"n": 90, "dose_range": [0, 8]}})
    ed50 = joint_fit(COLUMNS).x[2]
    assert placed(found["design"])[0] == pytest.approx([0, 8 * ed50 / (8 + 2 * ed50), 8], rel=1e-6)


def test_the_ibs_trial_with_gender_is_dosefindings(client):
    known = dosefinding_answer("ibs_with_gender")
    data = [
        {"dose": float(row["dose"]), "response": float(row["response"]), "covariates": {"gender": row["gender"]}}
        for row in rows(reference("ibs_with_gender.csv"))
    ]
    found = answer(client, "/fit", {"candidates": known["candidates"], "test": RISING, "data": {"patients": data}})
    check_test(found["test"], known["test"])
    fit = found["candidates"][1]["fit"]
    ours = [fit["estimates"]["emax"], fit["estimates"]["ed50"], fit["covariates"]["gender=2"], fit["rss"], fit["df"]]
    assert [*ours, *list(fit["standard_errors"].values())[1:]] == pytest.approx(list(known["emax"].values()), rel=1e-3)


def test_unequal_spread_is_seen_in_the_residuals(client):
    data = stage()
    for patient, noise in zip(data["patients"], np.random.default_rng(1).normal(size=120), strict=True):
        patient["response"] += patient["dose"] * noise
    assert "unequal_spread" in codes(answer(client, "/fit", {"data": data}))
    assert "unequal_spread" not in codes(answer(client, "/fit", {"data": data, "variance": "by_arm"}))


def changed(index, **covariates):
    data = stage()
    data["patients"][index] = data["patients"][index] | {"covariates": covariates}
    return data


@pytest.mark.parametrize(
    ("data", "pointer", "words"),
    [
        (changed(7, site="A"), "7/covariates/baseline", "missing for 1 of"),
        (changed(7, site="A", baseline=None), "7/covariates/baseline", "fill it in"),
        (changed(7, site="A", baseline="24"), "7/covariates/baseline", "one kind"),
        (stage(age=np.full(120, 50)), "0/covariates/age", "the same for every"),
        (stage(tablets=np.where(DOSE > 2, "two", "one")), "0/covariates/tablets", "confounded with dose"),
        (stage(kg=BASELINE, lb=BASELINE * 2.2), "0/covariates/lb", "the covariates before it"),
        (stage(id=np.arange(120).astype(str)), "0/covariates/id", "100 coefficients"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_named(client, data, pointer, words):
    error = refusal(client, "/fit", {"data": data})
    assert error["pointer"] == f"/data/patients/{pointer}"
    assert words in error["detail"]


def test_stages_that_cannot_be_joined_are_refused(client):
    assert refusal(client, "/final", {"stage1": stage(), "stage2": arms([0, 8], [1, 2])})["pointer"] == "/stage2"
    apart = {"stage1": arms([0, 1, 4], [0, 1, 2]), "stage2": arms([2, 8], [1, 2]), "stage_effect": True}
    assert refusal(client, "/final", apart)["pointer"] == "/stage_effect"
