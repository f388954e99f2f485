"""The report, plots and table of a trial of one stage, a truth given arm by arm, and an adjusted analysis."""

import json
import re

import pytest

from service.errors import InvalidInputError
from service.reports.digits import as_percent
from service.reports.documents import study_page, study_picture
from service.reports.study.names import scenario_names
from service.reports.study.sweep import sweep
from service.reports.study.tidy import tidy_csv
from service.schemas.simulation import SimulationResult
from tests.service.reports.test_pages import Page
from tests.service.reports.test_tidy import read
from tests.support.trials import simulate_here

pytestmark = pytest.mark.usefixtures("kernels")

DOSES = [0, 1, 4, 8]
OF_TWO_STAGES = re.compile(r"pilot|\brules?\b|efficien|adapt|interim|stage[ _]?2|fixed design|pending|pooled", re.I)


def truth(means, sds=None, **more):
    arms = [{"dose": dose, "mean": mean} for dose, mean in zip(DOSES, means, strict=True)]
    if sds:
        arms = [arm | {"sd": sd} for arm, sd in zip(arms, sds, strict=True)]
    return {"arms": arms[::-1], **more}


EMAX = {"truth": {"e0": 0, "emax": 1, "ed50": 2}, "sigma": 1}
RISING = truth([0, 0.3, 0.7, 0.8], sigma=1)
SPREADING = truth([0, 0.3, 0.7, 0.8], [1, 1.2, 1.5, 2])
FLAT = truth([0, 0, 0, 0], [1, 1.2, 1.5, 2])
TWO_STAGES = {"plan": {"n": 80, "doses": DOSES, "shares": [{"dose": dose, "min": 0.1} for dose in DOSES]}}
ONE_STAGE = {
    "curve": {"scenarios": [EMAX, EMAX | {"effect": 0}], "intervals": ["wald", "profile"]},
    "sizes": {
        "stage1": {"n": 60},
        "plan": {"n": 0, "dose_range": [0, 8], "guess": {"ed50": 2}},
        "grid": {"truth": [EMAX["truth"]], "sigma": [1], "n": [60, 120]},
        "conduct": {"patients_per_week": 5, "weeks_to_response": 4, "dropout": 0.1},
    },
    "by arm": {"scenarios": [FLAT, SPREADING, EMAX], "variance": "by_arm", "intervals": ["profile"]},
    "candidates": {"scenarios": [RISING], "model": None, "candidates": "standard", "stage_effect": True},
    "binary": {"scenarios": [truth([0.2, 0.3, 0.5, 0.6]), truth([0.2] * 4), truth([0.5] * 4)], "endpoint": "binary"},
}


def simulated(**changes):
    request = {
        "model": {},
        "stage1": {"arms": [{"dose": dose, "n": 20} for dose in DOSES]},
        "plan": None,
        "test": {"direction": "increasing"},
        "targets": [{"kind": "td", "effect": 0.25}, {"kind": "effect", "dose": 8}],
        "replicates": 200,
    }
    return simulate_here(**request | changes)


def words(result):
    page = study_page(json.dumps(result).encode()).decode()
    return Page(page.partition("<h2>Provenance")[0]).text


@pytest.mark.parametrize("kind", ONE_STAGE)
def test_a_trial_of_one_stage_is_reported_with_no_word_of_a_second(kind):
    result = simulated(**ONE_STAGE[kind])
    text = words(result)
    picture = Page(study_picture(json.dumps(result).encode(), form="svg").decode()).text
    figures = {row["figure"] for row in read(b"".join(tidy_csv(result)))}
    messages = [each["message"] for each in result["warnings"]]
    assert OF_TWO_STAGES.findall(" ".join([text, picture, *figures, *messages])) == []
    assert "Simulation of a one-stage trial" in text
    assert "Mean squared error of" in picture
    assert {"reject", "curve_error"} <= figures
    for scenario in SimulationResult.model_validate(result).scenarios:
        assert as_percent(scenario.rules["fixed"].reject) in text


def test_a_trial_of_one_stage_has_an_error_panel_in_place_of_efficiency():
    stored = json.dumps(simulated(**ONE_STAGE["by arm"])).encode()
    with pytest.raises(InvalidInputError, match="power, error, coverage, scenarios"):
        study_picture(stored, form="svg", panel="efficiency")
    assert "interval for effect at dose 8" in study_picture(stored, form="svg", panel="coverage").decode()


def test_arm_truths_are_told_apart_in_names_and_shown_with_their_sds():
    result = simulated(scenarios=[RISING, SPREADING, FLAT, EMAX], **TWO_STAGES)
    assert scenario_names(SimulationResult.model_validate(result)) == [
        "Means (0, 0.3, 0.7, 0.8), σ 1",
        "Means (0, 0.3, 0.7, 0.8), SDs (1, 1.2, 1.5, 2)",
        "No effect, SDs (1, 1.2, 1.5, 2)",
        "Emax curve, σ 1",
    ]
    text = words(result)
    assert "0 (1)0.3 (1.2)0.7 (1.5)0.8 (2)" in text
    assert "in scenarios 2, 3 their SD differs between doses. The analysis assumes that it does not" in text
    assert "The curve that is fitted is the true one" not in text


def test_arm_truths_have_columns_of_their_own():
    rows = read(b"".join(tidy_csv(simulated(scenarios=[RISING, SPREADING, EMAX]))))
    columns = ("curve", "truth_ed50", "arm_mean_4", "arm_sd_4", "sigma")
    assert {row["scenario"]: [row[column] for column in columns] for row in rows} == {
        "1": ["arms", "", "0.7", "", "1.0"],
        "2": ["arms", "", "0.7", "1.5", ""],
        "3": ["emax", "2.0", "", "", "1.0"],
    }


def test_a_sweep_counts_each_arm_truth_as_a_setting():
    scenarios = [each | {"n1": n1, "n2": 160 - n1} for each in (FLAT, SPREADING) for n1 in (40, 80)]
    result = SimulationResult.model_validate(simulated(scenarios=scenarios, **TWO_STAGES))
    assert sweep(result, "curve").settings == 2


@pytest.mark.parametrize(
    ("analysis", "said", "unsaid"),
    [
        ({}, "allow for no shift in response", "its own estimated variance"),
        ({"stage_effect": True}, "allow for a shift in response", "pool the stages"),
        ({"variance": "by_arm"}, "a variance of their own at each dose", "The responses are normal, with one"),
        ({"sigma_known": True}, "is told the true σ", "estimates one variance"),
    ],
)
def test_the_analysis_is_described_as_it_was_run(analysis, said, unsaid):
    text = words(simulated(scenarios=[RISING], **TWO_STAGES, **analysis))
    assert said in text
    assert unsaid not in text


def test_arms_with_no_placebo_have_no_error_of_the_effect_and_the_report_says_why():
    stage1 = {"arms": [{"dose": dose, "n": 20} for dose in DOSES[1:]]}
    scenario = {"arms": RISING["arms"][:-1], "sigma": 1}
    text = words(simulated(stage1=stage1, scenarios=[scenario], targets=[]))
    assert "could not be measured. That needs trials with finite estimates, and a truth at dose 0" in text
