"""The degrees of freedom of the contrast test, where each arm has its own variance."""

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import answer, simulate_here

TEST = {"candidates": "standard", "test": {"direction": "increasing"}, "bootstrap_draws": 100}
BY_ARM = TEST | {"variance": "by_arm"}


def stage(*rows):
    return {"arms": [dict(zip(("dose", "n", "mean", "sd"), row, strict=True)) for row in rows]}


def test_two_arms_get_welchs_test(client):
    """Against SciPy."""
    found = answer(client, "/fit", BY_ARM | {"data": stage((0, 30, 0.1, 1.0), (4, 8, 1.9, 2.5))})["test"]
    welch = stats.ttest_ind_from_stats(1.9, 2.5, 8, 0.1, 1.0, 30, equal_var=False, alternative="greater")
    variances = np.array([1.0**2 / 30, 2.5**2 / 8])
    assert found["df"] == pytest.approx(variances.sum() ** 2 / (variances**2 / [29, 7]).sum())
    assert found["p_value"] == pytest.approx(welch.pvalue, rel=2e-3)


def test_one_small_arm_does_not_set_the_degrees_of_freedom_of_its_stage(client):
    """The SDs are alike, so the p-value must be near that of a common variance, which is 0.00008."""
    trial = {
        "stage1": stage(
            (0, 20, 0.195, 2.023),
            (1, 20, 0.298, 2.324),
            (2, 20, 1.157, 2.088),
            (4, 20, 0.631, 1.510),
            (6, 20, 0.951, 2.680),
            (8, 20, 0.627, 2.904),
        ),
        "stage2": stage((0, 89, -0.198, 2.091), (1, 3, 2.795, 2.200), (4, 65, 1.110, 2.111), (8, 71, 1.137, 2.238)),
        "plan": {"n": 228, "doses": [0, 1, 2, 4, 6, 8], "rule": "posterior", "include_stage1": True},
    }
    common = answer(client, "/final", TEST | trial)["test"]
    by_arm = answer(client, "/final", BY_ARM | trial)["test"]
    assert common["p_value"] < by_arm["p_value"] < 0.001


@pytest.mark.parametrize(
    ("sizes", "least"),
    [([20] * 4, 0.02), ([4] * 12, 0.02), ([60, 5, 60, 60], 0.02), ([40, 3, 30, 30], 0.008)],
    ids=["equal arms", "many tiny arms", "one small arm", "one arm of three, where it is conservative"],
)
def test_the_level_is_kept_when_the_sd_doubles(kernels, sizes, least):
    """The nominal level is 0.025, and the Monte Carlo error 0.0011."""
    doses = np.linspace(0, 8, len(sizes)).tolist()
    result = simulate_here(
        model=None,
        candidates="standard",
        test=TEST["test"],
        variance="by_arm",
        stage1={"arms": [{"dose": dose, "n": n} for dose, n in zip(doses, sizes, strict=True)]},
        plan=None,
        scenarios=[{"arms": [{"dose": dose, "mean": 0, "sd": 1 + dose / 8} for dose in doses]}],
        replicates=20_000,
    )
    (rule,) = result["scenarios"][0]["rules"].values()
    assert least < rule["reject"]["value"] < 0.029
