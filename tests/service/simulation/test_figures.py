"""The simulation's figures, against theory and against independent code."""

import itertools

import numpy as np
import pytest

from service.analyses.simulate import Simulation, accept
from service.responses.simulation import scenario_result
from service.schemas.simulation import SimulationRequest
from service.stats.simulation.record import record
from service.stats.simulation.tally import Tally
from service.warnings.simulation import about_scenario
from tests.support.experiments import run
from tests.support.trials import (
    DATA,
    PAPER_PLAN,
    codes,
    emax_gradient,
    refusal,
    rows,
    scenario,
    simulate_here,
)

TABLE = rows(DATA / "paper_table.csv")


@pytest.mark.parametrize("n2", [270, 210])
def test_the_papers_scenarios_agree_with_a_million_replicates_of_independent_code(n2):
    table, replicates = [row for row in TABLE if int(row["n2"]) == n2], 200_000
    scenarios = [scenario(row["true_ed50"], row["guess_ed50"], row["sigma"]) for row in table]
    result = simulate_here(plan=PAPER_PLAN | {"n": n2}, scenarios=scenarios, replicates=replicates, seed=2)
    both = np.sqrt(1 / replicates + 1e-6)
    for row, found in zip(table, result["scenarios"], strict=True):
        for rule, column in (("fixed", "fixed"), ("local", "adaptive")):
            figures = found["rules"][rule]
            # A rare fit on a bound can be in either run alone, so each run's own error counts.
            mse, sd = figures["mse"]["total"], float(row[f"sd_{column}"])
            error = np.hypot(max(mse["se"], sd / replicates**0.5), sd / 1000)
            assert mse["value"] == pytest.approx(float(row[f"mse_{column}"]), abs=4 * error)
            assert figures["failed"] == 0
        share = float(row["pilot_at_bound"])
        assert figures["pilot_at_bound"]["value"] == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share)) * both)


def test_as_stage_2_grows_the_error_shrinks_to_the_corollary_and_not_the_inverse_information():
    # The bounds keep every stage-2 design good enough for the limit to be in reach.
    results = [
        simulate_here(
            model={"bounds": {"ed50": [2, 300]}},
            plan=PAPER_PLAN | {"n": n2},
            scenarios=[scenario(25, 50, 0.3)],
            replicates=100_000,
        )["scenarios"][0]["rules"]["local"]
        for n2 in (270, 2700, 27_000, 180_000)
    ]
    errors = [result["mse"]["total"]["value"] for result in results]
    assert all(later < earlier / 5 for earlier, later in itertools.pairwise(errors))
    ratios = [result["covariance"]["observed"][2][2] / result["covariance"]["asymptotic"][2][2] for result in results]
    assert abs(ratios[-1] - 1) < min(abs(ratio - 1) for ratio in ratios[:2]) / 3
    covariance = results[-1]["covariance"]
    np.testing.assert_allclose(np.diag(covariance["observed"]), np.diag(covariance["asymptotic"]), rtol=0.03)
    assert covariance["observed"][2][2] > 1.5 * covariance["inverse_information"][2][2]


def test_with_little_noise_the_figures_are_those_of_first_order_theory():
    result = simulate_here(scenarios=[scenario(25, 50, 0.02)], rules=["oracle"], replicates=400_000)
    rules = result["scenarios"][0]["rules"]
    pilot, best = emax_gradient([0, 30, 150]), emax_gradient([0, 18.75, 150])
    for rule, stage2 in (("fixed", pilot), ("oracle", best)):
        variance = 0.02**2 * np.linalg.inv(9 * pilot.T @ pilot + 90 * stage2.T @ stage2)[2, 2]
        assert rules[rule]["mse"]["ed50"]["value"] == pytest.approx(variance, rel=0.012)
    bias = rules["fixed"]["pilot_bias"]["ed50"]  # Proposition 1: b₂ is 76.697 at σ = 0.1
    assert bias["value"] == pytest.approx(76.697 / 25 / 27, abs=4 * bias["se"])
    assert result["warnings"] == []


def test_standard_errors_are_the_scatter_between_independent_runs():
    runs = simulate_here(scenarios=[scenario(25, 50, 0.05)] * 200, replicates=2000)["scenarios"]
    for figure in ("efficiency", "mse", "bias"):
        found = [run["rules"]["local"][figure]["log_ed50"] for run in runs]
        scatter = np.std([each["value"] for each in found], ddof=1)
        assert np.mean([each["se"] for each in found]) == pytest.approx(scatter, rel=0.2)  # 4 SEs of an SD of 200


def test_rules_share_their_random_numbers():
    # With a right guess the oracle is the fixed design, so only the same draws give exactly 1.
    rules = simulate_here(scenarios=[scenario(25, 25, 0.1)], rules=["oracle"])["scenarios"][0]["rules"]
    assert rules["oracle"]["efficiency"]["ed50"] == pytest.approx({"value": 1, "se": 0}, abs=1e-5)


def test_heavy_tails_are_warned_of():
    result = simulate_here(scenarios=[scenario(25, 50, 0.25)])
    assert codes(result) == ["heavy_tails"]
    assert "total" in result["scenarios"][0]["rules"]["local"]["unreliable"]


def prepared(replicates):
    body = {"stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": [scenario(25, 50, 0.25)] * 2, "seed": 3}
    study = accept(SimulationRequest.model_validate(body | {"replicates": replicates}))
    return study, Simulation(study.spec)


def test_folding_in_any_grouping_gives_the_same_bytes_in_bounded_memory():
    study, simulation = prepared(400_000)
    tallies = [simulation.compute(index) for index in range(study.chunks)]
    state, pieces = None, []
    for index, tally in enumerate(tallies):
        state, finished = simulation.fold(state, index, [tally])
        pieces += finished
        assert len(state or b"") < 2 * len(tallies[0])
    assert pieces == simulation.fold(None, 0, tallies)[1]
    assert sum(map(simulation.trials, range(study.chunks))) == study.trials == 800_000


def test_failed_fits_are_counted_and_warned_of():
    simulation, tally = prepared(1000)[1], Tally()
    (study,) = simulation._studies
    (scales,) = simulation._scales(0)
    with np.errstate(all="ignore"):
        batch = run(scales.experiment, 1000)
        batch["local"].final.inference.candidate_fits.theta[1, :7] = np.inf
        record(tally, scales, batch)
        result = scenario_result(study, study.cases[0], scales, tally)
    assert (result.rules["local"].failed, result.rules["fixed"].failed) == (7, 0)
    assert "fits_failed" in [warning.code for warning in about_scenario(0, scales.experiment, result)]
    kept = batch["local"].final.inference.candidate_fits.theta[2, 7:]
    assert result.rules["local"].mse["ed50"].value == pytest.approx(np.mean((kept - 25) ** 2))


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        (
            {"scenarios": [{"truth": {"e0": 2, "ed50": 9}, "guess": {"ed50": 9}, "sigma": 1}]},
            "/scenarios/0/truth/emax",
        ),
        ({"scenarios": [scenario(25, 25, 1), scenario(9000, 25, 1)]}, "/scenarios/1/truth/ed50"),
        ({"scenarios": [scenario(25, 25, 1) | {"guess": {}}]}, "/scenarios/0/guess/ed50"),
        ({"stage1": {"n": 2}}, "/stage1/n"),
        ({"stage1": {"arms": [{"dose": 0, "n": 9}, {"dose": 9, "n": 9}]}}, "/stage1/arms"),
        ({"replicates": 10**9 + 1}, "/replicates"),
    ],
)
def test_bad_input_is_refused_before_a_job_is_made(client, change, pointer):
    body = {"stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": [scenario(25, 25, 1)]}
    assert refusal(client, "/simulate", body | change)["pointer"] == pointer
