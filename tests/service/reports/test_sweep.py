"""Planning sweeps: the grid's scenarios, and the verdict over them."""

import json

import numpy as np
import pytest

from service.reports.documents import study_page
from service.reports.study.sweep import sweep
from service.schemas.simulation import SimulationResult
from tests.support.trials import PAPER_PLAN, emax_gradient, refusal, scenario, simulate_here

TRUTH = {"e0": 2, "emax": 0.467, "ed50": 25}


def sizes(result):
    return [(sum(arm["n"] for arm in each["stage1"]), each["stage2_n"]) for each in result["scenarios"]]


def test_a_grid_gives_the_result_of_listing_its_scenarios():
    grid = {"truth": [TRUTH], "guess": [{"ed50": 10}, {"ed50": 50}], "sigma": [0.1, 0.2], "n1": [12, 60]}
    listed = [scenario(25, g, s) | {"n1": n, "n2": 297 - n} for g in (10, 50) for s in (0.1, 0.2) for n in (12, 60)]
    assert (
        simulate_here(grid=grid, replicates=50)["scenarios"]
        == simulate_here(scenarios=listed, replicates=50)["scenarios"]
    )


def test_listed_arms_keep_their_proportions_and_stage_2_can_keep_its_size():
    pilot = {"arms": [{"dose": 0, "n": 10}, {"dose": 20, "n": 5}, {"dose": 150, "n": 5}]}
    grid = {"truth": [TRUTH], "sigma": [0.1], "n1": [20, 40], "keep_total": False}
    result = simulate_here(stage1=pilot, grid=grid, replicates=50)
    assert sizes(result) == [(20, 270), (40, 270)]
    assert [arm["n"] for arm in result["scenarios"][1]["stage1"]] == [20, 10, 10]
    assert "favours the larger totals" in study_page(json.dumps(result).encode()).decode()


def test_with_little_noise_and_a_poor_guess_the_smallest_pilot_wins_by_what_theory_says():
    grid = {"truth": [TRUTH], "guess": [{"ed50": 150}], "sigma": [0.005, 0.01], "n1": [27, 150]}
    result = simulate_here(grid=grid, replicates=40_000)
    best, second, *_ = sweep(SimulationResult.model_validate(result), "log_ed50").options
    pilot = emax_gradient([0, 50, 150])
    optimal = emax_gradient([0, 18.75, 150])
    small, large = (np.linalg.inv(n * pilot.T @ pilot + (297 - n) * optimal.T @ optimal)[2, 2] for n in (27, 150))
    assert [(each.n1, each.rule) for each in (best, second)] == [(27, "local"), (150, "local")]
    assert second.over(best).value == pytest.approx(large / small, abs=4 * second.over(best).se)
    assert "the local rule with a pilot of 27. The next best" in study_page(json.dumps(result).encode()).decode()


def test_differences_within_monte_carlo_error_are_called_so():
    # Without adaptation the pilot's size changes nothing at all.
    result = simulate_here(grid={"truth": [TRUTH], "guess": [{"ed50": 25}], "sigma": [0.1], "n1": [27, 60]}, rules=[])
    assert "the difference is within Monte Carlo error" in study_page(json.dumps(result).encode()).decode()


@pytest.mark.parametrize(
    ("grid", "pointer"),
    [
        ({"n1": [27, 297]}, "/grid/n1/1"),
        ({"n1": [27, 295]}, "/grid/n1/1"),
        ({"n1": [2]}, "/grid/n1/0"),
        ({"truth": [TRUTH, {"e0": 1}]}, "/grid/truth/1/emax"),
        ({"sigma": [0.1] * 50, "n1": [27] * 41}, "/grid"),
    ],
)
def test_a_bad_grid_is_refused_at_its_entry(client, grid, pointer):
    body = {
        "stage1": {"n": 27},
        "plan": PAPER_PLAN,
        "grid": {"truth": [TRUTH], "guess": [{"ed50": 9}], "sigma": [0.1]} | grid,
    }
    assert refusal(client, "/simulate", body)["pointer"] == pointer
