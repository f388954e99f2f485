"""Rules, intervals and targets in simulation, against independent code and first-order theory."""

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import DATA, PAPER_PLAN, codes, emax_gradient, refusal, rows, scenario, simulate_here

TABLE = rows(DATA / "rules_table.csv")
SCENARIOS = [scenario(row["true_ed50"], row["guess_ed50"], row["sigma"]) for row in TABLE]


def test_efficiencies_agree_with_a_million_replicates_of_independent_code():
    rules = ["local", "posterior", "oracle"]
    result = simulate_here(scenarios=SCENARIOS, rules=rules, replicates=200_000, sigma_known=True)
    for row, found in zip(TABLE, result["scenarios"], strict=True):
        assert found["rules"]["posterior"]["efficiency"]["log_ed50"]["value"] > 1
        for rule in rules:
            figure = found["rules"][rule]["efficiency"]["log_ed50"]
            allowed = 4 * np.hypot(figure["se"], float(row[f"se_{rule}"]))
            assert figure["value"] == pytest.approx(float(row[f"efficiency_{rule}"]), abs=allowed), (row, rule)


@pytest.mark.parametrize("known", [True, False])
def test_the_profile_interval_covers_under_the_posterior_rule_in_the_papers_scenarios_and_others(known):
    others = [scenario(5, 15, 0.2), scenario(80, 30, 0.15), scenario(15, 60, 0.35), scenario(40, 15, 0.3)]
    result = simulate_here(
        scenarios=SCENARIOS + others, rules=["posterior"], intervals=["profile"], replicates=30_000, sigma_known=known
    )
    for found in result["scenarios"]:
        figures = found["rules"]["posterior"]
        assert 0.94 <= figures["coverage"]["profile"]["ed50"]["value"] <= 0.965
        assert figures["efficiency"]["log_ed50"]["value"] > 1


def test_profile_coverage_under_the_local_rule_is_that_of_independent_code():
    result = simulate_here(scenarios=SCENARIOS, intervals=["profile"], replicates=20_000, sigma_known=True)
    for row, found in zip(TABLE, result["scenarios"], strict=True):
        figure = found["rules"]["local"]["coverage"]["profile"]["ed50"]
        assert figure["value"] == pytest.approx(float(row["profile_coverage_local"]), abs=4 * figure["se"] + 0.0005)


def test_with_little_noise_every_figure_is_that_of_a_normal_estimate():
    targets = [{"kind": "ed", "fraction": 0.5}, {"kind": "td", "effect": 0.2}, {"kind": "effect", "dose": 100}]
    result = simulate_here(
        scenarios=[scenario(25, 25, 0.002)],
        intervals=["wald", "mixture", "profile"],
        targets=targets,
        replicates=10_000,
        mixture_draws=100,
        level=0.9,
    )
    figures, gradient = result["scenarios"][0]["rules"]["local"], emax_gradient([0, 18.75, 150])
    covariance = 0.002**2 * np.linalg.inv(99 * gradient.T @ gradient)
    error, contrast = np.sqrt(covariance[2, 2]), np.diff(emax_gradient([0, 100]), axis=0)[0]
    assert result["mixture_draws"] == 100
    for share, figure in figures["quantiles"]["ed50"].items():
        assert figure["value"] == pytest.approx(stats.norm.ppf(int(share) / 100, 25, error), abs=4 * figure["se"])
    assert figures["quantiles"]["ed50"]["50"]["se"] == pytest.approx(error * np.sqrt(np.pi / 2e4), rel=0.3)
    assert [target["truth"] for target in figures["targets"]] == pytest.approx([18.75, 5 / 0.267, 0.3736])
    mse = figures["targets"][2]["mse"]
    assert mse["value"] == pytest.approx(contrast @ covariance @ contrast, abs=4 * mse["se"])
    for method, by_parameter in figures["coverage"].items():
        width = by_parameter["ed50"]["median_width"]["value"]
        assert width == pytest.approx(2 * stats.t.ppf(0.95, 294) * error, rel=0.005)
        for each in [*by_parameter.values(), *(target["coverage"][method] for target in figures["targets"])]:
            assert each["value"] == pytest.approx(0.9, abs=4 * each["se"])
            assert each["truth_below"]["value"] == pytest.approx(0.05, abs=4 * each["truth_below"]["se"])
    doses = figures["stage2_doses"]
    assert [each["share"]["value"] for each in doses["shares"]] == pytest.approx([1 / 3, 1 / 3])
    assert doses["interior_quantiles"]["50"]["value"] == pytest.approx(18.75, rel=1e-3)


def test_with_few_patients_an_estimated_sigma_still_gives_students_coverage():
    result = simulate_here(
        scenarios=[scenario(25, 25, 0.001)],
        stage1={"n": 3},
        plan=PAPER_PLAN | {"n": 4},
        intervals=["wald"],
        replicates=100_000,
    )
    figure = result["scenarios"][0]["rules"]["local"]["coverage"]["wald"]["e0"]
    assert figure["value"] == pytest.approx(0.95, abs=4 * figure["se"])


def test_a_missing_target_is_counted_and_its_interval_still_counts():
    targets = [{"kind": "td", "effect": 0.39}, {"kind": "td", "effect": 0.42}]  # the truth reaches 0.4003
    result = simulate_here(scenarios=[scenario(25, 25, 0.25)], targets=targets, intervals=["wald", "profile"])
    near, beyond = result["scenarios"][0]["rules"]["fixed"]["targets"]
    share = stats.norm.cdf(0.39, 0.467 * 150 / 175, 0.25 * np.sqrt(2 / 99))
    assert near["missing"] / 10_000 == pytest.approx(share, abs=0.02)  # 4 binomial errors
    assert near["coverage"]["wald"]["no_interval"]["value"] == pytest.approx(near["missing"] / 10_000)
    assert near["coverage"]["profile"]["value"] == pytest.approx(0.95, abs=0.009)  # 4 binomial errors
    assert beyond["truth"] is beyond["mse"]["value"] is beyond["coverage"]["profile"]["value"] is None
    assert "target_not_reached" in codes(result)


def test_quantiles_that_sit_on_a_bound_are_exact():
    figures = simulate_here(scenarios=[scenario(50, 25, 2)])["scenarios"][0]["rules"]["local"]
    assert [figures["quantiles"]["ed50"][share]["value"] for share in ("5", "95")] == [0.015, 1500]
    doses = [figures["stage2_doses"]["interior_quantiles"][share]["value"] for share in ("5", "95")]
    assert doses == pytest.approx([150 * ed50 / (150 + 2 * ed50) for ed50 in (0.015, 1500)])


def test_nested_draws_count_against_the_limit(client):
    body = {"stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": SCENARIOS, "replicates": 10**6}
    assert "nested draws" in refusal(client, "/simulate", body | {"intervals": ["mixture"]})["detail"]
