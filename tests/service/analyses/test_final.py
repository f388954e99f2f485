import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.trials import WORKED, answer, arms, codes, emax, emax_gradient, ends, refusal

REQUEST, EXPECTED = WORKED["request"], WORKED["final"]


def final(client, **changes):
    return answer(client, "/final", REQUEST | changes)


def test_the_worked_examples_final_fit_comes_out(client):
    found = final(client)
    for key in ("estimates", "standard_errors", "sigma"):
        assert found["fit"][key] == pytest.approx(EXPECTED[key], rel=5e-5 if key == "standard_errors" else 5e-6)
    assert found["warnings"] == []


def test_the_worked_examples_mixture_comes_out_within_its_monte_carlo_error(client):
    found = final(client, sigma=0.1)
    for name, half_width in EXPECTED["mixture_half_widths_with_known_sigma_0.1"].items():
        assert np.diff(ends(found["intervals"]["mixture"][name]))[0] / 2 == pytest.approx(half_width, rel=0.02)


def test_the_mixture_is_theorem_2_as_plain_numpy_computes_it(client):
    found = final(client, draws=200_000)
    theta, sigma = found["fit"]["estimates"], found["fit"]["sigma"]
    dose, grid = np.array([0, 18.75, 150]), np.geomspace(0.015, 1500, 300)
    means = emax(dose, **theta) + np.random.default_rng(5).normal(0, sigma / 3, (50_000, 3))
    shapes = dose / (dose + grid[:, None])
    shapes -= shapes.mean(axis=1, keepdims=True)
    best = np.argmax((means @ shapes.T) ** 2 / (shapes**2).sum(axis=1), axis=1)
    share = np.bincount(best, minlength=grid.size) / best.size
    gradients = emax_gradient([[0, 150 * ed50 / (150 + 2 * ed50), 150] for ed50 in grid], **theta)
    matrices = gradients.transpose(0, 2, 1) @ gradients / 3
    errors = sigma * np.sqrt(np.linalg.inv(matrices)[:, 2, 2] / 297)
    half_width = optimize.brentq(lambda q: share @ stats.t.sf(q / errors, 294) - 0.025, 1, 1000)

    summary = found["mixture"]
    assert found["intervals"]["mixture"]["ed50"]["upper"] - theta["ed50"] == pytest.approx(half_width, rel=0.005)
    assert summary["pilot_at_bound"] == pytest.approx(share[0] + share[-1], abs=0.003)
    inverse_information = sigma**2 * np.linalg.inv(np.tensordot(share, matrices, 1))
    np.testing.assert_allclose(np.diag(summary["inverse_information"]), np.diag(inverse_information), rtol=0.01)
    # Jensen's inequality for matrices.
    assert np.linalg.eigvalsh(np.subtract(summary["asymptotic_covariance"], summary["inverse_information"]))[0] > -1e-9


def test_without_adaptation_the_mixture_is_the_wald_interval(client):
    stage2 = arms([0, 18.75, 150], [2.01, 2.13, 2.35], n=90)
    found = final(client, stage2=stage2, plan=REQUEST["plan"] | {"rule": "fixed"})
    for name, interval in found["intervals"]["wald"].items():
        assert ends(found["intervals"]["mixture"][name]) == pytest.approx(ends(interval), rel=1e-6)
    np.testing.assert_allclose(found["mixture"]["asymptotic_covariance"], 297 * np.array(found["fit"]["covariance"]))


def test_the_same_request_gives_the_same_answer_and_the_seed_matters(client):
    assert final(client) == final(client)
    assert final(client, seed=1)["mixture"] != final(client)["mixture"]


def test_a_missing_plan_is_assumed_with_a_warning(client):
    found = final(client, plan=None)
    assert codes(found) == ["plan_assumed"]
    assert found["intervals"] == final(client)["intervals"]


@pytest.mark.parametrize(
    ("doses", "n", "warned"),
    [([0, 23, 150], [88, 90, 85], False), ([0, 50, 150], 90, True), ([0, 23, 150], [200, 35, 35], True)],
)
def test_a_stage_2_that_left_the_plan_is_warned_of(client, doses, n, warned):
    found = final(client, stage2=arms(doses, emax(doses, ed50=50), n=n))
    assert ("stage2_differs_from_plan" in codes(found)) is warned


def test_an_interval_is_cut_to_the_bounds_and_says_so(client):
    interval = final(client, sigma=0.5)["intervals"]["mixture"]["ed50"]
    assert interval == {"lower": 0.015, "upper": 1500, "limited_by_bounds": ["lower", "upper"]}


def test_flat_data_get_null_intervals_and_a_warning(client):
    found = final(client, stage1=arms([0, 18.75, 150], [1] * 3), stage2=arms([0, 18.75, 150], [1] * 3, n=90))
    assert ends(found["intervals"]["mixture"]["ed50"]) == [None, None]
    assert codes(found)[0] == "not_identified"


@pytest.mark.parametrize("draws", [10, 200_001])
def test_draws_beyond_the_limits_are_refused(client, draws):
    assert refusal(client, "/final", REQUEST | {"draws": draws})["pointer"] == "/draws"
