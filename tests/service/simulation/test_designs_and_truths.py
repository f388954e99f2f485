"""Trials of one stage, truths given arm by arm, adjusted analyses, and random numbers that designs share."""

import numpy as np
import pytest
from scipy import stats

from service.analyses import simulate
from service.stats.outcomes import outcome
from service.stats.protocol import Final
from service.stats.simulation.record import record
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.validation.known import REFERENCE_SCENARIOS, REFERENCE_TRIAL
from tests.support.experiments import experiment, run
from tests.support.trials import answer, codes, refusal, simulate_here, simulate_reference

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]
TEST = {"direction": "increasing"}
LINE = {"model": None, "candidates": [{"name": "linear"}], "test": TEST, "plan": None}


def stage1(doses, sizes):
    return {"arms": [{"dose": x, "n": int(n)} for x, n in zip(doses, np.broadcast_to(sizes, len(doses)), strict=True)]}


def true_arms(doses, means, sds=None):
    spreads = [{}] * len(doses) if sds is None else [{"sd": sd} for sd in sds]
    return {"arms": [{"dose": x, "mean": y} | sd for x, y, sd in zip(doses, means, spreads, strict=True)]}


def within(figure, expected, errors=3.5, slack=0.0):
    return abs(figure["value"] - expected) <= errors * figure["se"] + slack


def fixed(result, index=0):
    return result["scenarios"][index]["rules"]["fixed"]


@pytest.mark.parametrize(
    ("settings", "noise", "slack"),
    [
        ({"effect": 0.5, "sigma": 1}, {"sigma": 1}, 0.001),
        # /size has binary power by normal theory, which docs/planning.md gives as good to about a point.
        ({"effect": 0.25, "placebo": 0.2, "endpoint": "binary"}, {}, 0.01),
    ],
)
def test_a_trial_of_one_stage_has_the_power_that_size_gives(client, settings, noise, slack):
    shared = {"candidates": "standard", "test": TEST, "endpoint": settings.get("endpoint")}
    sized = answer(client, "/size", shared | settings | {"doses": [0, 1, 2, 4, 8], "wanted": {"power": 0.8}})
    scenarios = [{"curve": each["curve"], "truth": each["truth"]} | noise for each in sized["candidates"]]
    result = simulate_here(
        **shared, model=None, plan=None, stage1={"arms": sized["arms"]}, scenarios=scenarios, replicates=6000
    )
    for index, power in enumerate(sized["power"]["by_candidate"]):
        assert within(fixed(result, index)["reject"], power, slack=slack)


def test_a_trial_of_one_stage_leaves_the_interims_fields_empty_and_present():
    conduct = {"patients_per_week": 3, "weeks_to_response": 4, "pause": True}
    scenarios = [{"truth": {"e0": 2, "emax": 0.467, "ed50": 25}, "guess": {"ed50": 25}, "sigma": 0.1}]
    plan = {"n": 0, "dose_range": [0, 150]}
    (scenario,) = simulate_here(plan=plan, test=TEST, conduct=conduct, scenarios=scenarios, replicates=50)["scenarios"]
    (found,) = scenario["rules"].values()
    assert (scenario["stage2_n"], scenario["pending"], scenario["stage1_weight"]) == (0, 0, 1)
    assert [arm["n"] for arm in scenario["stage1"]] == [9, 9, 9]
    assert (found["patients"]["value"], found["weeks"]["value"], found["stopped"]["value"]) == (27, 13, 0)
    assert (found["pilot_bias"], found["pilot_at_bound"]["value"], found["stage2_doses"]["shares"]) == ({}, None, [])
    assert found["reject"] == found["reject_pooled"]


def test_a_grid_gives_a_trial_of_one_stage_its_sizes():
    grid = {"curve": {"name": "linear"}, "truth": [{"e0": 0, "slope": 1}], "sigma": [1], "n": [30, 60]}
    result = simulate_here(**LINE, stage1=stage1([0, 1], [10, 5]), grid=grid, replicates=10)
    assert [[arm["n"] for arm in each["stage1"]] for each in result["scenarios"]] == [[20, 10], [40, 20]]


def test_two_true_arms_have_the_power_and_error_of_students_t():
    targets = [{"kind": "effect", "dose": 4}, {"kind": "td", "effect": 0.2}]
    scenarios = [true_arms([0, 4], [1, 1.6], [1.2, 1.2])]
    result = simulate_here(**LINE, stage1=stage1([0, 4], 30), scenarios=scenarios, targets=targets, replicates=40_000)
    error = 1.2 * (2 / 30) ** 0.5
    effect, dose = fixed(result)["targets"]
    assert within(fixed(result)["reject"], stats.nct.sf(stats.t.isf(0.025, 58), 58, 0.6 / error))
    assert effect["truth"] == pytest.approx(0.6)
    assert within(effect["mse"], error**2)
    assert dose["truth"] is None
    assert "target_not_reached" in codes(result)
    assert (result["scenarios"][0]["truth"], result["scenarios"][0]["curve"]) == ({}, None)


def test_unequal_spreads_spoil_the_level_unless_each_arm_has_its_own_variance():
    """The expected levels are those of SciPy's pooled and Welch t tests on simulated patients."""
    study = LINE | {"stage1": stage1([0, 4], [40, 12]), "scenarios": [true_arms([0, 4], [0, 0], [1, 2])]}
    random = np.random.default_rng(0)
    active, placebo = random.normal(0, 2, (12, 100_000)), random.normal(0, 1, (40, 100_000))
    for variance, equal in (("common", True), ("by_arm", False)):
        level = np.mean(stats.ttest_ind(active, placebo, equal_var=equal, alternative="greater").pvalue < 0.025)
        found = fixed(simulate_here(**study, variance=variance, replicates=40_000))["reject"]
        assert within(found, level, slack=0.002)
        assert (level > 0.07) == equal


def test_binary_true_arms_are_probabilities():
    study = LINE | {"endpoint": "binary", "stage1": stage1([0, 4], 50), "targets": [{"kind": "effect", "dose": 4}]}
    (effect,) = fixed(simulate_here(**study, scenarios=[true_arms([0, 4], [0.3, 0.55])], replicates=20_000))["targets"]
    assert within(effect["bias"], 0)
    assert within(effect["mse"], (0.3 * 0.7 + 0.55 * 0.45) / 50)


def test_with_a_stage_effect_drift_no_longer_moves_the_target_dose():
    def median_dose(drift, stage_effect):
        settings = {"rules": ["posterior"], "targets": [{"kind": "td", "effect": 1.3}], "replicates": 1500}
        (found,) = simulate_reference(["Emax"], **settings, conduct={"drift": drift}, stage_effect=stage_effect)
        return found["rules"]["posterior"]["targets"][0]["quantiles"]["50"]["value"]

    half_an_sd = 4.5**0.5 / 2
    assert median_dose(half_an_sd, False) > 1.3 * median_dose(0, False)
    assert median_dose(half_an_sd, True) == pytest.approx(median_dose(0, True), rel=0.05)


def test_a_result_does_not_depend_on_the_size_of_its_chunks(monkeypatch):
    def figures(seconds):
        monkeypatch.setattr(simulate, "_CHUNK_SECONDS", seconds)
        plan = REFERENCE_TRIAL["plan"] | {"futility": {"predictive_power": 0.5}}
        settings = {"plan": plan, "rules": ["local"], "conduct": {"dropout": 0.1}, "replicates": 90}
        settings |= {"intervals": ["bootstrap"], "bootstrap_draws": 100, "targets": [{"kind": "effect", "dose": 4}]}
        found = simulate_reference(["Linear"], **settings)[0]["rules"]["local"]
        coverage = found["targets"][0]["coverage"]["bootstrap"]
        return [each["value"] for each in (found["reject"], found["stopped"], found["curve_error"], coverage)]

    assert figures(0.02) == pytest.approx(figures(10), rel=1e-4)


def test_designs_with_other_arms_and_sizes_meet_the_same_luck_at_each_dose():
    def standardised(doses, n):
        scenarios = [true_arms(doses, [0] * len(doses), [1] * len(doses))]
        (block,) = run(experiment(LINE | {"stage1": stage1(doses, n), "scenarios": scenarios}), 20)["fixed"].blocks
        return block.mean[doses.index(8)] * n**0.5

    assert standardised([0, 8], 50) == pytest.approx(standardised([0, 2, 4, 8], 20))


def test_a_new_outcome_is_tallied_with_no_other_change(monkeypatch):
    rises = outcome(lambda final: final.stages.pooled.mean[-1] > final.stages.pooled.mean[0])
    rises.__set_name__(Final, "rises")
    monkeypatch.setattr(Final, "rises", rises, raising=False)
    simulated = experiment(REFERENCE_TRIAL | {"rules": [], "scenarios": [REFERENCE_SCENARIOS["Flat"]]})
    tally = Tally()
    record(tally, Scales(simulated), run(simulated, 2000))
    count, total = tally.sums["fixed/outcomes/rises"][0, :2]
    assert total / count == pytest.approx(0.5, abs=3.5 * 0.5 / 2000**0.5)


ARMS = true_arms([0, 4], [0, 1], [1, 2])
TWO_STAGES = {"n": 40, "doses": [0, 4]}


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"rules": ["local"]}, "/rules/0"),
        ({"stage1": {"n": 30}}, "/plan"),
        ({"plan": TWO_STAGES | {"n": 0, "futility": {"predictive_power": 0.1}}}, "/plan/futility"),
        ({"scenarios": [ARMS | {"n2": 10}]}, "/scenarios/0/n2"),
        ({"scenarios": [ARMS | {"truth": {}}]}, "/scenarios/0/truth"),
        ({"scenarios": [{"sigma": 1}]}, "/scenarios/0/truth"),
        ({"scenarios": [ARMS | {"sigma": 1}]}, "/scenarios/0/sigma"),
        ({"scenarios": [true_arms([0, 4], [0, 1])]}, "/scenarios/0/sigma"),
        ({"scenarios": [true_arms([0, 4], [0, 1], [1, None])]}, "/scenarios/0/arms/1/sd"),
        ({"scenarios": [true_arms([0, 4, 4], [0, 1, 1], [1, 1, 1])]}, "/scenarios/0/arms/2/dose"),
        ({"plan": TWO_STAGES | {"doses": [0, 2, 4]}}, "/scenarios/0/arms"),
        ({"plan": {"n": 40, "dose_range": [0, 4]}}, "/scenarios/0/arms"),
        ({"plan": TWO_STAGES, "rules": ["oracle"]}, "/scenarios/0/arms"),
        ({"endpoint": "binary", "scenarios": [true_arms([0, 4], [0.2, 30])]}, "/scenarios/0/arms/1/mean"),
        ({"endpoint": "binary"}, "/scenarios/0/arms/0/sd"),
        ({"sigma_known": True}, "/sigma_known"),
        ({"variance": "by_arm", "stage1": stage1([0, 4], [9, 1])}, "/stage1/arms"),
    ],
)
def test_a_study_that_contradicts_itself_is_refused(client, change, pointer):
    study = {"candidates": [{"name": "linear"}], "test": TEST, "stage1": stage1([0, 4], 10), "scenarios": [ARMS]}
    assert refusal(client, "/simulate", study | change)["pointer"] == pointer
