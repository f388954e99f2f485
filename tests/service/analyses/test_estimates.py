"""Estimates with a covariance, and a variance for each arm."""

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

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

DOSES, VALUES = np.array([0, 1, 2, 4, 8.0]), np.array([0.1, 1.0, 1.7, 1.9, 2.6])
SD = np.array([0.2, 0.25, 0.3, 0.3, 0.45])
MATRIX = np.outer(SD, SD) * 0.5 ** np.abs(np.arange(5)[:, None] - np.arange(5))
RISING, PLAN = {"direction": "increasing"}, {"n": 100, "doses": DOSES.tolist()}


def estimates(doses=DOSES, values=VALUES, matrix=MATRIX, **more):
    return {
        "estimates": {"doses": list(doses), "values": list(values), "covariance": np.asarray(matrix).tolist(), **more}
    }


def differences(**more):
    contrast = np.eye(5)[1:] - np.eye(5)[0]
    return estimates(DOSES[1:], contrast @ VALUES, contrast @ MATRIX @ contrast.T, over_placebo=True, **more)


def scaled(arm, factor):
    """The covariance, with one standard error multiplied."""
    factors = np.where(np.arange(5) == arm, factor, 1)
    return MATRIX * np.outer(factors, factors)


def generalised_fit(doses, values, matrix):
    root = np.linalg.inv(np.linalg.cholesky(matrix))
    return optimize.least_squares(
        lambda x: root @ (x[0] + x[1] * doses / (doses + x[2]) - values),
        np.ones(3),
        jac="cs",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )


@pytest.mark.parametrize("df", [None, 17.5])
def test_the_fit_is_scipys_generalised_least_squares_in_any_order(client, df):
    order, best = [3, 0, 4, 1, 2], generalised_fit(DOSES, VALUES, MATRIX)
    found = answer(
        client, "/fit", {"data": estimates(DOSES[order], VALUES[order], MATRIX[np.ix_(order, order)], df=df)}
    )
    fit, half = found["fit"], stats.t.isf(0.025, df or np.inf) * np.sqrt(np.linalg.inv(best.jac.T @ best.jac)[1, 1])
    assert list(fit["estimates"].values()) == pytest.approx(best.x)
    assert ends(found["intervals"]["wald"]["emax"]) == pytest.approx([best.x[1] - half, best.x[1] + half])
    assert (fit["rss"], fit["n"], fit["df"], fit["sigma"]) == (pytest.approx(2 * best.cost), None, df, None)
    fitted = best.x[0] + best.x[1] * DOSES / (DOSES + best.x[2])
    assert fit["log_likelihood"] == pytest.approx(stats.multivariate_normal.logpdf(VALUES, fitted, MATRIX))


@pytest.mark.parametrize("name", ["emax", "logistic"])
def test_differences_from_placebo_say_the_same_of_effects(client, name):
    asked = {"model": {"name": name}, "test": RISING, "targets": [{"kind": "effect", "dose": 3}]}
    whole, part = (answer(client, "/fit", asked | {"data": each}) for each in (estimates(), differences()))
    assert part["test"]["p_value"] == pytest.approx(whole["test"]["p_value"], rel=1e-4)
    for method, interval in whole["targets"][0]["intervals"].items():
        assert ends(part["targets"][0]["intervals"][method]) == pytest.approx(ends(interval), rel=1e-5)


def test_dosefindings_answers_for_differences_from_placebo(client):
    known = dosefinding_answer("differences_from_placebo")
    found = answer(
        client,
        "/fit",
        {
            "candidates": known["candidates"],
            "test": {"direction": "decreasing"},
            "data": {"estimates": known["estimates"]},
        },
    )
    check_test(found["test"], known["test"])
    fit = found["candidates"][1]["fit"]
    assert [*fit["estimates"].values(), fit["standard_errors"]["ed50"]] == pytest.approx(
        [0, *known["emax"].values()], rel=1e-4, abs=1e-9
    )


def test_dosefindings_answers_for_the_migraine_logits_also_as_probabilities(client):
    known = dosefinding_answer("migraine_as_estimates")
    doses, n, r = np.array([list(map(float, row.values())) for row in rows(reference("migraine.csv"))]).T
    body = {
        "candidates": known["candidates"],
        "test": RISING,
        "data": estimates(doses, special.logit(r / n), np.diag(1 / r + 1 / (n - r))),
    }
    for endpoint in (None, "binary"):
        found = answer(client, "/fit", body | {"endpoint": endpoint})
        check_test(found["test"], known["test"])
        fit = found["candidates"][1]["fit"]
        assert [*fit["estimates"].values(), fit["standard_errors"]["ed50"]] == pytest.approx(
            list(known["emax"].values()), rel=1e-4
        )
    assert fit["probabilities"][0]["probability"] == pytest.approx(special.expit(known["emax"]["e0"]), rel=1e-4)


def test_log_odds_give_the_profile_of_a_probability(client):
    asked = {"data": estimates(), "targets": [{"kind": "mean", "dose": 3}]}
    logits, rates = (
        answer(client, "/fit", asked | {"endpoint": each})["targets"][0]["intervals"]["profile"]
        for each in (None, "binary")
    )
    assert ends(rates) == pytest.approx(special.expit(ends(logits)), rel=1e-6)


def test_two_stages_are_fitted_as_independent_blocks(client):
    later = estimates([0, 3, 8], [0.3, 2.0, 2.4], MATRIX[:3, :3], df=50)
    trial = {"stage1": estimates(df=20), "stage2": later, "test": RISING | {"stage1_weight": 0.4}}
    found = answer(client, "/final", trial)
    best = generalised_fit(
        np.append(DOSES, [0, 3, 8]), np.append(VALUES, [0.3, 2, 2.4]), linalg.block_diag(MATRIX, MATRIX[:3, :3])
    )
    assert list(found["fit"]["estimates"].values()) == pytest.approx(best.x)
    assert ([each["df"] for each in found["test"]["stages"]], found["fit"]["df"], found["mixture"]) == (
        [20, 50],
        70,
        None,
    )
    shifted = estimates([0, 3, 8], [5.3, 7.0, 7.4], MATRIX[:3, :3], df=50)
    first, second = (
        answer(client, "/final", trial | {"stage2": each, "stage_effect": True})["fit"] for each in (later, shifted)
    )
    assert second["covariates"]["stage 2"] - first["covariates"]["stage 2"] == pytest.approx(5)
    assert second["estimates"]["ed50"] == pytest.approx(first["estimates"]["ed50"])
    assert refusal(client, "/final", trial | {"test": RISING, "plan": PLAN})["pointer"] == "/test/stage1_weight"


@pytest.mark.parametrize("rule", ["local", "bias_corrected", "posterior"])
def test_independent_estimates_place_patients_as_their_arms_do(client, rule):
    plan = PLAN | {"rule": rule, "include_stage1": True}
    ours = answer(client, "/interim", {"stage1": estimates(matrix=np.eye(5) / 9, n=[9] * 5), "plan": plan})
    theirs = answer(client, "/interim", {"stage1": arms(DOSES, VALUES), "sigma": 1, "plan": plan})
    assert placed(ours["design"]) == placed(theirs["design"])


def test_placing_patients_needs_n_and_says_when_placebos_is_assumed(client):
    assert refusal(client, "/interim", {"stage1": estimates(), "plan": PLAN})["pointer"] == "/stage1/estimates/n"
    for n, assumed in (([9] * 4, True), ([9] * 5, False)):
        assert (
            "placebo_size_assumed" in codes(answer(client, "/interim", {"stage1": differences(n=n), "plan": PLAN}))
        ) == assumed


def by_arm(doses, means, sds, n):
    return {
        "arms": [{"dose": x, "n": k, "mean": y, "sd": sd} for x, y, sd, k in zip(doses, means, sds, n, strict=True)]
    }


def test_by_arm_is_each_arms_own_variance_with_intervals_on_the_smallest_arms_df(client):
    n, asked = [9, 6, 8, 9, 12], {"candidates": "standard", "test": RISING, "targets": [{"kind": "effect", "dose": 8}]}
    ours = answer(client, "/fit", asked | {"variance": "by_arm", "data": by_arm(DOSES, VALUES, SD * np.sqrt(n), n)})
    theirs = answer(client, "/fit", asked | {"data": estimates(matrix=np.diag(SD**2), df=5)})
    assert ours["fit"]["standard_errors"] == pytest.approx(theirs["fit"]["standard_errors"])
    for own, other in zip(ours["test"]["contrasts"], theirs["test"]["contrasts"], strict=True):
        assert own["t"] == pytest.approx(other["t"])
    assert ends(ours["targets"][0]["intervals"]["bootstrap"]) == pytest.approx(
        ends(theirs["targets"][0]["intervals"]["bootstrap"]), rel=1e-4
    )


def test_by_arm_places_patients_by_neymans_allocation(client):
    """A difference of two means is best estimated with patients in the ratio of the SDs."""
    data = by_arm([0, 4, 8], [0, 2, 4], [1, 2, 3], [10] * 3)
    body = {
        "model": {"name": "linear"},
        "variance": "by_arm",
        "stage1": data,
        "plan": {"n": 100, "doses": [0, 8], "criterion": {"kind": "td", "effect": 1}},
    }
    assert placed(answer(client, "/interim", body)["design"]) == ([0, 8], [25, 75])


def test_rounding_in_a_printed_matrix_is_forgiven(client):
    assert (
        answer(client, "/fit", {"data": estimates(matrix=MATRIX + 1e-4 * np.tri(5, k=-1))})["fit"]["status"]
        == "interior"
    )


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"data": estimates(matrix=np.tril(MATRIX))}, "/data/estimates/covariance/0/1"),
        ({"data": estimates(matrix=np.ones((5, 5)))}, "/data/estimates/covariance"),
        ({"data": estimates(matrix=-MATRIX)}, "/data/estimates/covariance/0/0"),
        ({"data": estimates(matrix=MATRIX[:4])}, "/data/estimates/covariance"),
        ({"data": estimates(values=VALUES[:4])}, "/data/estimates/values"),
        ({"data": estimates(doses=[0, 1, 1, 2, 3])}, "/data/estimates/doses"),
        ({"data": estimates(over_placebo=True)}, "/data/estimates/doses"),
        ({"data": estimates(n=[9])}, "/data/estimates/n"),
        ({"sigma": 1}, "/sigma"),
        ({"variance": "by_arm"}, "/variance"),
        ({"data": differences(), "endpoint": "binary"}, "/endpoint"),
        ({"data": differences(), "targets": [{"kind": "mean", "dose": 1}]}, "/targets/0/kind"),
        ({"data": differences(), "model": {"fixed": {"e0": 1}}}, "/model"),
        ({"data": arms(DOSES, VALUES, sd=None), "variance": "by_arm"}, "/data"),
        ({"data": arms(DOSES, VALUES), "variance": "by_arm", "sigma": 1}, "/sigma"),
        ({"data": estimates(matrix=scaled(2, 1e-14))}, "/data/estimates/covariance"),
        (
            {"data": estimates(DOSES[1:], VALUES[1:], scaled(4, 1e8)[1:, 1:], over_placebo=True)},
            "/data/estimates/covariance",
        ),
        ({"data": by_arm(DOSES, VALUES, [1, 1, 1e-11, 1, 1], [9] * 5), "variance": "by_arm"}, "/data"),
        ({"data": arms(DOSES, [0] * 5, sd=1e-100), "variance": "by_arm", "test": RISING}, "/data"),
    ],
)
def test_what_has_no_sound_meaning_is_refused(client, change, pointer):
    assert refusal(client, "/fit", {"data": estimates()} | change)["pointer"] == pointer


def test_stages_whose_errors_are_too_far_apart_are_refused(client):
    body = {"stage1": estimates(n=[9] * 5), "stage2": estimates(matrix=MATRIX * 1e-20, n=[9] * 5)}
    assert refusal(client, "/final", body)["pointer"] == "/stage2/estimates/covariance"


@pytest.mark.parametrize("first", [0, 1], ids=["arms", "differences"])
def test_an_estimate_with_a_vast_error_counts_for_nothing_and_is_warned_of(client, first):
    """By theory: its weight goes to 0, which leaves the fit to the other arms."""
    variances = SD**2 * [1, 1, 1e11, 1, 1]
    with_it, without = (
        answer(
            client,
            "/fit",
            {"data": estimates(DOSES[kept], VALUES[kept], np.diag(variances[kept]), over_placebo=bool(first))},
        )
        for kept in ([0, 1, 2, 3, 4][first:], [0, 1, 3, 4][first:])
    )
    assert with_it["fit"]["rss"] == pytest.approx(without["fit"]["rss"])
    assert ends(with_it["intervals"]["profile"]["emax"]) == pytest.approx(ends(without["intervals"]["profile"]["emax"]))
    assert ("estimate_ignored" in codes(with_it), "estimate_ignored" in codes(without)) == (True, False)


def test_differences_keep_their_fit_when_a_vast_error_meets_a_high_correlation(client):
    """Rounding takes this matrix's least eigenvalue, under 10⁻¹⁸ of its largest, below 0."""
    correlation = np.array([[1, 1 - 1e-7, 0.9], [1 - 1e-7, 1, 0.9], [0.9, 0.9, 1]])
    sd, doses = np.array([0.3, 0.3, 2e5]), np.array([1, 2, 4.0])
    data = estimates(doses, 0.7 * doses, correlation * np.outer(sd, sd), over_placebo=True)
    fit = answer(client, "/fit", {"model": {"name": "linear"}, "data": data})["fit"]
    assert (fit["estimates"]["slope"], fit["rss"]) == pytest.approx((0.7, 0), abs=1e-9)


def test_a_tiny_arm_of_stage_2_is_in_the_estimates_but_not_in_its_by_arm_test(client):
    pilot = by_arm(DOSES, VALUES, SD, [6] * 5)
    trial = {"variance": "by_arm", "test": RISING, "stage1": pilot, "plan": PLAN}
    with_it, without = (
        answer(
            client,
            "/final",
            trial | {"stage2": by_arm([0, 8, 2][:k], [0, 2.5, 1][:k], [0.2, 0.5, 0][:k], [9, 9, 1][:k])},
        )
        for k in (3, 2)
    )
    assert with_it["test"]["stages"] == without["test"]["stages"]
    assert (with_it["fit"]["n"], "not_testable" in codes(with_it)) == (49, True)
    assert "weights_uncertain" in codes(answer(client, "/interim", trial | {"plan": PLAN | {"n": 9}}))


def test_many_small_arms_and_a_stage_2_without_placebo_are_warned_of(client):
    assert "weights_uncertain" in codes(
        answer(client, "/fit", {"variance": "by_arm", "data": arms(range(12), np.arange(12) ** 0.5, n=4)})
    )
    assert "no_placebo" in codes(
        answer(client, "/interim", {"stage1": differences(n=[9] * 5), "plan": PLAN | {"doses": [1, 2, 8]}})
    )
