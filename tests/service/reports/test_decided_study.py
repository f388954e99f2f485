"""The report and table of a study that ends in a decision, or has a drug of its own in each trial."""

import json
import math
from collections import Counter

import pytest

from service.reports.digits import as_percent
from service.reports.documents import study_picture
from service.reports.study.comparisons import aims
from service.reports.study.tidy import tidy_csv
from service.reports.study.truths import Worth, rebuilt, true_scenarios, worths
from service.reports.study.verdict import verdict
from service.schemas.simulation import Figure, SimulationResult
from tests.service.reports.test_kinds_of_study import words
from tests.service.reports.test_tidy import LABELS, numbers, read
from tests.support.trials import simulate_here

pytestmark = pytest.mark.usefixtures("kernels")

DOSES = [0, 1, 2, 4, 8]
TRIAL = {
    "model": None,
    "stage1": {"arms": [{"dose": dose, "n": 20} for dose in (0, 2, 8)]},
    "plan": {"n": 60, "doses": DOSES},
    "decision": {"effect": 0.4, "doses": [1, 2, 4]},
    "test": {"direction": "increasing"},
    "replicates": 40,
}
MIX = {"label": "Mix", "drugs": {"effect": 0.75, "inactive": 0.3}, "sigma": 1}


def linear(slope):
    return {"curve": {"name": "linear"}, "truth": {"e0": 0, "slope": slope}, "sigma": 1}


@pytest.fixture(scope="module")
def decided(kernels):
    more = {
        "plan": TRIAL["plan"] | {"block": 10, "futility": {"probability": 0.1}},
        "decision": TRIAL["decision"] | {"phase3": {"n": 300}},
        "test": TRIAL["test"] | {"claims": True},
        "bayes": {"placebo": {"mean": 0, "sd": 0.2}},
        "targets": [{"kind": "effect", "dose": 4}],
        "dose_unit": "µg",
    }
    return simulate_here(**TRIAL | more, scenarios=[linear(0.1), linear(0.09), MIX])


def test_the_report_opens_with_the_verdicts_and_states_the_protocol(decided):
    text = words(decided)
    figures = SimulationResult.model_validate(decided).scenarios[0].rules["decision"].decision
    opening = text.partition("Conclusion")[2].strip().splitlines()[0]
    assert f"go in {as_percent(figures.go)} of trials, consider in {as_percent(figures.consider)}" in opening
    assert f"The right dose is chosen in {as_percent(figures.right_dose)}" in opening
    assert "The right dose is the least of 1, 2, 4 µg" in text
    assert "the probability that some dose has the effect worth having is under 10%" in text
    assert "randomisation blocks of 10" in text
    assert "borrows from a prior that is normal with a mean of 0 and an SD of 0.2" in text
    assert "allow for a shift in response between the stages" in text
    assert "Bayesian curve, 95% band" in text
    assert "power over active and inactive drugs together" in text
    assert "D-optimal" not in text


def test_an_effect_above_the_ceiling_is_not_worth_having(decided):
    # At dose 4, the highest allowed, the slopes give 0.4 and 0.36. At dose 8 both are well over 0.4.
    result = SimulationResult.model_validate(decided)
    assert worths(result, true_scenarios(rebuilt(result))) == [Worth.SOME, Worth.NONE, Worth.MIXED]


def test_the_right_dose_and_the_power_are_judged_by_their_paired_differences(decided):
    result = SimulationResult.model_validate(decided)
    rules = result.scenarios[0].rules
    by_name = {aim.name: aim for aim in aims(result, "curve")}
    for name, key in {"the right dose": "right_dose", "power": "reject"}.items():
        advantage = by_name[name].advantage(rules["decision"], rules["fixed"])
        paired = rules["decision"].differences[key]
        assert (advantage.value, advantage.se) == pytest.approx((paired.value, math.hypot(paired.se, 1 / 40)))


def test_a_loss_of_right_doses_is_in_the_verdict(decided):
    result = SimulationResult.model_validate(decided | {"replicates": 10_000})
    rules = result.scenarios[2].rules
    for rule, share in {"fixed": 0.5, "decision": 0.47}.items():
        decision = rules[rule].decision.model_copy(update={"right_dose": Figure(value=share, se=0.005)})
        rules[rule] = rules[rule].model_copy(update={"decision": decision})
    rules["decision"].differences["right_dose"] = Figure(value=-0.03, se=0.004)
    assert "It is worse for the right dose in “3. Mix”: −3.0 points" in " ".join(verdict(result, "curve"))


def test_the_table_has_every_figure_once(decided):
    rows = read(b"".join(tidy_csv(decided)))
    assert len({tuple(row[label] for label in LABELS) for row in rows}) == len(rows)
    cells = [row[column] for row in rows for column in ("value", "se")]
    assert Counter(map(float, filter(None, cells))) == Counter(numbers([s["rules"] for s in decided["scenarios"]]))
    chosen = [row for row in rows if (row["scenario"], row["rule"], row["figure"]) == ("3", "fixed", "decision.chosen")]
    assert [row["dose"] or row["quantity"] for row in chosen] == ["1.0", "2.0", "4.0", "none"]
    assert [chosen[0][column] for column in ("curve", "drugs_inactive", "dose_unit")] == ["drugs", "0.3", "µg"]


def test_with_no_fitted_curve_the_picture_has_the_decision_and_the_bayesian_error(decided):
    picture = study_picture(json.dumps(decided).encode(), form="svg").decode()
    assert "Share with the right dose" in picture
    assert "Mean squared error of the dose-response curve" in picture


def test_drugs_serve_a_fitted_model_too():
    changes = {"model": {}, "decision": None, "targets": [{"kind": "effect", "dose": 8}]}
    text = words(simulate_here(**TRIAL | changes, scenarios=[MIX]))
    assert "Efficiency for the dose-response curve" in text
    assert "The curve that is fitted is the true one" not in text
    assert "No scenario has the truth that a comparison needs" not in text
