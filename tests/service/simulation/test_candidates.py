"""Simulated trials with several curves, a test, and a truth of another curve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from service.stats.design.space import Designs
from service.stats.precision import fast
from service.stats.rules.rule import Rule
from service.stats.simulation.trials import batches
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS, REFERENCE_TRIAL
from tests.support.experiments import experiment, run
from tests.support.trials import answer, ends, refusal, simulate_here, simulate_reference

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]
DOSES = np.array(REFERENCE_DOSES, dtype=float)


def reference_experiment(truth, **changes):
    return experiment(REFERENCE_TRIAL | {"scenarios": [REFERENCE_SCENARIOS[truth]]} | changes)


def within(figure, expected, errors=3.5):
    return abs(figure["value"] - expected) <= errors * figure["se"]


class Chaser(Rule):
    """A committee that bets on the pilot's luck, and places stage 2 on its best arm and placebo.

    Where that arm is far ahead already, it hides stage 2 on two middle doses, so as to dilute the luck least.
    """

    name = "chaser"

    def design(self, pilots, precision):
        means, members = pilots.arms.mean, np.arange(pilots.arms.size)
        best = 1 + means[1:].argmax(axis=0)
        ahead, weight = means[best, members] - means[0] > 1.6, np.zeros_like(means)
        weight[np.where(ahead, 2, 0), members] = weight[np.where(ahead, 3, best), members] = 0.5
        return Designs(pilots.arms.dose, weight)


def test_the_level_holds_under_a_committee_that_chases_the_best_arm():
    """By theory (Lehmacher and Wassmer 1999) it is 0.025 exactly. The pooled test has no such guarantee."""
    replicates = 200_000
    line = reference_experiment("Flat", candidates=[{"name": "linear"}])  # the test needs no fit
    plan = line.benchmark.plan
    chasing = replace(plan, rule=Chaser(beliefs=plan.rule.beliefs, space=plan.rule.space))
    protocol = replace(line.benchmark, plan=chasing, test=reference_experiment("Flat").benchmark.test)
    chased = replace(line, protocols={"chaser": protocol})
    finals = (chased.run(each, fast())["chaser"].final for each in batches(1, 0, range(replicates), chased.batch_size))
    combination, pooled = np.hstack([[each.reject, each.reject_pooled] for each in finals]).mean(axis=1)
    error = np.sqrt(0.025 * 0.975 / replicates)
    assert abs(combination - 0.025) < 3 * error
    assert pooled > 0.025 + 5 * error


def test_the_level_holds_under_every_rule():
    (found,) = simulate_reference(["Flat"], rules=["local", "posterior", "oracle"], replicates=4000)
    assert found["largest_effect"] == 0
    assert all(within(rule["reject"], 0.025) for rule in found["rules"].values())
    assert found["rules"]["oracle"] == found["rules"]["fixed"] | {"efficiency": found["rules"]["oracle"]["efficiency"]}


def test_at_fast_precision_a_trial_ends_nearly_as_the_same_data_do_in_final(client):
    targets = [{"kind": "effect", "dose": 4}]
    weak = REFERENCE_SCENARIOS["Emax"] | {"sigma": 4}
    trial = reference_experiment(
        "Emax", rules=["local"], targets=targets, scenarios=[weak], intervals=["bootstrap"], bootstrap_draws=4000
    )
    trials = run(trial, 12)["local"]
    pilots, stage2 = trials.blocks
    outcome = trials.final

    def stage(data, b):
        n = np.broadcast_to(data.n, data.mean.shape)[:, b]
        sd = np.sqrt(data.within[b] / (n.sum() - np.count_nonzero(n)))
        return {
            "arms": [
                {"dose": x, "n": k, "mean": y, "sd": sd} for x, k, y in zip(DOSES, n, data.mean[:, b], strict=True) if k
            ]
        }

    for b in range(12):
        body = REFERENCE_TRIAL | {"stage1": stage(pilots, b), "targets": targets}
        placed = {arm["dose"]: arm["n"] for arm in answer(client, "/interim", body)["design"]["arms"]}
        assert [placed.get(dose, 0) for dose in DOSES] == pytest.approx(stage2.n[:, b], abs=1)
        final = answer(client, "/final", body | {"stage2": stage(stage2, b), "bootstrap_draws": 4000})
        assert [final["test"]["reject"], final["test"]["pooled"]["reject"]] == [
            outcome.reject[b],
            outcome.reject_pooled[b],
        ]
        assert final["targets"][0]["estimate"] == pytest.approx(outcome.inference.estimates[0, b], abs=1e-3)
        limits = outcome.inference.limits["bootstrap"].ends[:, 0, b]
        assert ends(final["targets"][0]["intervals"]["bootstrap"]) == pytest.approx(limits, abs=0.08 * np.ptp(limits))
    assert 0 < outcome.reject.sum() < 12


def test_a_line_fitted_to_an_emax_truth_has_the_power_and_error_of_regression_theory():
    study = {"candidates": [{"name": "linear"}], "rules": [], "replicates": 100_000}
    fixed = simulate_reference(["Emax"], **study)[0]["rules"]["fixed"]
    truth, error = 1.81 * DOSES / (0.79 + DOSES), np.sqrt(4.5 / (252 * DOSES.var()))
    slope = np.polyfit(DOSES, truth, 1)[0]
    assert within(fixed["reject_pooled"], stats.nct.sf(stats.t.isf(0.025, 246), 246, slope / error))
    assert within(fixed["curve_error"], np.mean((slope * DOSES - truth) ** 2 + (error * DOSES) ** 2))
    assert (fixed["selected"], fixed["mse"]) == ({"linear": {"value": 1, "se": 0}}, {})


def test_a_needless_term_is_selected_as_often_as_chi_squared_exceeds_2():
    study = {"candidates": [{"name": "linear"}, {"name": "quadratic"}], "test": None, "rules": [], "sigma_known": True}
    fixed = simulate_reference(["Linear"], **study, replicates=50_000)[0]["rules"]["fixed"]
    assert within(fixed["selected"]["quadratic"], stats.chi2.sf(2, 1))
    assert "reject" not in fixed


def test_one_model_meets_a_truth_of_another_curve_and_reports_only_shared_parameters():
    typed = {
        "curve": {"name": "formula", "formula": "e0 + top * dose^h / (4^h + dose^h)"},
        "truth": {"e0": 0, "top": 1.7, "h": 5},
    }
    twins = [REFERENCE_SCENARIOS["Sigmoid Emax"], REFERENCE_SCENARIOS["Sigmoid Emax"] | typed]
    study = {"candidates": None, "model": {"name": "emax"}, "rules": [], "intervals": ["profile"], "replicates": 2000}
    built_in, formula = (simulate_reference([], **study, scenarios=[each])[0]["rules"]["fixed"] for each in twins)
    assert (list(formula["mse"]), list(formula["coverage"]["profile"])) == (["e0"], ["e0"])
    assert formula["curve_error"] == pytest.approx(built_in["curve_error"])
    assert formula["covariance"]["asymptotic"] is None


def test_bootstrap_intervals_cover_and_their_draws_are_stated():
    study = REFERENCE_TRIAL | {"model": None, "scenarios": [REFERENCE_SCENARIOS["Sigmoid Emax"]], "rules": []}
    found = simulate_here(**study, intervals=["bootstrap"], targets=[{"kind": "effect", "dose": 2}], replicates=200)
    covered = found["scenarios"][0]["rules"]["fixed"]["targets"][0]["coverage"]["bootstrap"]
    assert 0.91 - 3 * covered["se"] < covered["value"] < 1  # at 96%, all 200 cover once in 2,000 streams
    assert (found["bootstrap_draws"], found["model"], len(found["candidates"])) == (400, None, 5)
    again = found["request"] | {"candidates": found["candidates"], "model": None}
    assert simulate_here(**again)["scenarios"] == found["scenarios"]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"scenarios": [{"truth": {"e0": 0, "slope": 1}, "sigma": 1}]}, "/scenarios/0/curve"),
        ({"scenarios": [REFERENCE_SCENARIOS["Flat"] | {"curve": {"name": "line"}}]}, "/scenarios/0/curve/name"),
        ({"scenarios": [REFERENCE_SCENARIOS["Flat"] | {"curve": {"name": "emax"}}]}, "/scenarios/0/truth/slope"),
        ({"rules": ["local", "bias_corrected"]}, "/rules/1"),
        ({"intervals": ["profile"]}, "/intervals/0"),
        ({"intervals": ["bootstrap"], "replicates": 1_300_000}, "/replicates"),
    ],
)
def test_a_study_that_cannot_run_is_refused_at_its_field(client, change, pointer):
    study = REFERENCE_TRIAL | {"scenarios": [REFERENCE_SCENARIOS["Flat"]]}
    assert refusal(client, "/simulate", study | change)["pointer"] == pointer
