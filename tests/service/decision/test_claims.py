"""Claims beside a closed test that is written out in full, on SciPy's multivariate t."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import answer, arms, responders, simulate_here

TEST = {"direction": "increasing", "claims": True, "stage1_weight": 0.4}


def block(seed, sizes, level=0.0, covariate=False):
    """Patients whose mean rises with the dose. The covariate is far from balanced."""
    random = np.random.default_rng(seed)
    patients = []
    for dose, n in sizes.items():
        for x in random.normal(dose % 3 / 2, 1, n):
            response = random.normal(level + 0.9 * dose / (dose + 3) + covariate * x / 2)
            patients.append({"dose": dose, "response": response, "covariates": {"x": x} if covariate else None})
    return {"patients": patients}


def dunnett(blocks):
    """The function from a set of doses to its p-value, in a linear model with a level for each block."""
    rows = [(index, patient) for index, each in enumerate(blocks) for patient in each["patients"]]
    placebo, *doses = sorted({patient["dose"] for _, patient in rows})
    if placebo != 0:
        return lambda _: 1.0
    design = np.column_stack(
        [
            [[patient["dose"] == dose for dose in doses] for _, patient in rows],
            np.eye(len(blocks))[[index for index, _ in rows]],
            [list((patient["covariates"] or {}).values()) for _, patient in rows],
        ]
    )
    coefficients, (squares,), rank, _ = np.linalg.lstsq(design, [patient["response"] for _, patient in rows])
    df = len(rows) - rank
    covariance = np.linalg.inv(design.T @ design) * squares / df
    se = np.sqrt(np.diag(covariance))

    def p_value(intersection):
        own = [index for index, dose in enumerate(doses) if dose in intersection]
        if not own:
            return 1.0
        largest = (coefficients / se)[own].max()
        if len(own) == 1:
            return stats.t.sf(largest, df)
        correlation = (covariance / np.outer(se, se))[np.ix_(own, own)]
        return 1 - stats.multivariate_t(shape=correlation, df=df, seed=1).cdf([largest] * len(own), maxpts=10_000)

    return p_value


def closed_test(first, later=(), dropped=()):
    pilot = {patient["dose"] for patient in first["patients"]}
    doses = sorted({patient["dose"] for each in (first, *later) for patient in each["patients"]} - {0})
    in_first = dunnett([first])
    in_second = dunnett(later) if later else None
    adjusted = {dose: float(dose in dropped) for dose in doses}
    for size in range(1, len(doses) + 1):
        for intersection in combinations(doses, size):
            if not later:
                p = in_first(intersection)
            elif pilot.isdisjoint(intersection):
                p = in_second(intersection)
            else:
                z = stats.norm.isf([in_first(intersection), in_second(intersection)])
                p = stats.norm.sf(np.sqrt([0.4, 0.6]) @ z)
            adjusted |= {dose: max(adjusted[dose], p) for dose in intersection}
    return list(adjusted.values())


def check(found, expected, *, above=2e-4):
    rows = found["comparisons"][1:]
    excess = np.array([row["adjusted_p"] for row in rows]) - expected
    assert -2e-4 < excess.min() <= excess.max() < above
    assert [row["claim"] for row in rows] == [p <= 0.025 for p in expected]


@pytest.mark.parametrize(
    "sizes", [{0: 40, 1: 8, 4: 25, 16: 14}, {0: 3, 1: 30, 4: 4, 16: 40}, {0: 2, 1: 2, 4: 2, 16: 3}]
)
def test_one_stage_is_the_step_down_test(client, sizes):
    data = block(1, sizes)
    check(answer(client, "/fit", {"data": data, "test": TEST}), closed_test(data))


def test_three_doses_with_a_covariate(client):
    data = block(2, {0: 30, 1: 12, 5: 25, 15: 14}, covariate=True)
    check(answer(client, "/fit", {"data": data, "test": TEST}), closed_test(data))


def test_four_doses_with_a_covariate_err_on_the_safe_side(client):
    """Their correlations are then not exactly products of one factor's loadings."""
    data = block(2, {0: 30, 1: 12, 2: 20, 5: 25, 15: 14}, covariate=True)
    check(answer(client, "/fit", {"data": data, "test": TEST}), closed_test(data), above=2e-3)


PILOT = {0: 25, 1: 12, 4: 15, 16: 20}


@pytest.mark.parametrize(
    ("pilot", "sizes", "dropped"),
    [
        (PILOT, {0: 40, 4: 22, 16: 35}, []),
        (PILOT, {0: 40, 4: 22, 16: 35}, [16]),
        (PILOT, {0: 40, 8: 45, 16: 15}, []),
        (PILOT, {4: 30, 16: 30}, []),
        ({1: 12, 4: 15, 16: 20}, {0: 40, 8: 45, 16: 15}, []),
    ],
    ids=["a dose left out", "a dropped dose", "a new dose", "no placebo in stage 2", "no placebo in stage 1"],
)
def test_two_stages_combine_each_intersection(client, pilot, sizes, dropped):
    first = block(3, pilot)
    second = block(4, sizes, level=2)
    found = answer(client, "/final", {"stage1": first, "stage2": second, "test": TEST, "dropped": dropped, "bayes": {}})
    check(found, closed_test(first, [second], dropped))


@pytest.mark.parametrize("covariate", [False, True])
def test_pending_patients_are_a_block_of_stage_2(client, covariate):
    first = block(5, PILOT, covariate=covariate)
    pending = block(6, {0: 5, 1: 4, 4: 4, 16: 5}, level=1, covariate=covariate)
    second = block(7, {0: 35, 4: 30, 16: 20}, level=-1, covariate=covariate)
    body = {"stage1": first, "pending_data": pending, "stage2": second, "test": TEST, "bayes": {}}
    check(answer(client, "/final", body), closed_test(first, [pending, second]))


def test_an_effect_against_the_direction_is_never_claimed(client):
    data = block(1, {0: 40, 4: 40, 16: 40})
    found = answer(client, "/fit", {"data": data, "test": TEST | {"direction": "decreasing"}})
    for patient in data["patients"]:
        patient["response"] *= -1
    check(found, closed_test(data))


def test_equal_binary_arms_have_dunnetts_test_on_the_arcsine_scale(client):
    counts = np.array([8, 15, 19])
    found = answer(client, "/fit", {"endpoint": "binary", "data": responders([0, 2, 8], counts, n=40), "test": TEST})
    angle = 2 * np.arcsin(np.sqrt((counts + 3 / 8) / 40.75))
    low, high = (angle[1:] - angle[0]) / np.sqrt(2 / 40)
    both = 1 - stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([high, high])
    check(found, [max(stats.norm.sf(low), both), both])


def test_an_interim_claims_nothing(client):
    body = {"stage1": block(1, {0: 90, 4: 90, 16: 90}), "plan": {"n": 50, "doses": [0, 4, 16]}, "test": TEST}
    assert {row["claim"] for row in answer(client, "/interim", body)["comparisons"]} == {None}


def test_by_arm_a_tiny_arm_does_not_cost_the_others_their_claims(client):
    """Dose 2 has a t of 3.5 on at least 49 degrees of freedom, and Bonferroni's p-value is twice that test's."""
    data = arms([0, 1, 2], [0, 0, 0.7], n=[50, 4, 50], sd=1)
    row = answer(client, "/fit", {"data": data, "variance": "by_arm", "test": TEST})["comparisons"][2]
    assert row["adjusted_p"] == pytest.approx(2 * stats.t.sf(3.5, 49), rel=0.05)


def test_by_arm_small_arms_beside_a_large_placebo_arm_hold_the_level(kernels):
    """Welch's degrees of freedom give 0.032 here. The bound that is used in their place gives under half the level."""
    sizes = {0: 40, 1: 5, 2: 5, 4: 5}
    study = {
        "model": {"name": "linear"},
        "test": {"direction": "increasing", "claims": True},
        "variance": "by_arm",
        "stage1": {"arms": [{"dose": dose, "n": n} for dose, n in sizes.items()]},
        "plan": {"n": 0, "doses": list(sizes)},
        "scenarios": [{"arms": [{"dose": dose, "mean": 0, "sd": 1} for dose in sizes]}],
    }
    (found,) = simulate_here(**study, replicates=5000)["scenarios"]
    assert 0.005 < found["rules"]["fixed"]["claims"]["false"]["value"] < 0.025
