"""The report, plot and table of a comparison of designs."""

import copy
import json
import math
from collections import Counter

import pytest

from service.errors import InvalidInputError
from service.reports.comparison import adapting, recommendation, tables
from service.reports.comparison.designs import read_comparison
from service.reports.comparison.matching import patients_needed
from service.reports.digits import as_percent
from service.reports.documents import study_page, study_picture
from service.reports.study.tidy import tidy_csv
from service.schemas.simulation import Figure, SimulationResult
from tests.service.reports.test_decided_study import DOSES, MIX, TRIAL, linear
from tests.service.reports.test_kinds_of_study import words
from tests.service.reports.test_pages import Page
from tests.service.reports.test_tidy import LABELS, numbers, read
from tests.support.trials import simulate_here

pytestmark = pytest.mark.usefixtures("kernels")

LABEL = "=<b>$1$ & é"
ONE_STAGE = {"label": LABEL, "plan": {"n": 0, "doses": DOSES}, "sizes": [120, 180]}
WAIT = {"patients_per_week": 10, "weeks_to_response": 2}


@pytest.fixture(scope="module")
def result(kernels):
    return simulate_here(
        **TRIAL,
        scenarios=[MIX, linear(0.09), linear(0)],
        designs=[ONE_STAGE, {"label": "Adaptive", "conduct": WAIT}],
        requirements=[{"scenario": "Mix", "figure": "patients", "min": 150}],
    )


def compared(result):
    return read_comparison(SimulationResult.model_validate(result))


def test_the_report_opens_with_the_recommended_design_and_shows_labels_as_text(result):
    stored = json.dumps(result).encode()
    page = study_page(stored).decode()
    picture = study_picture(stored, form="svg").decode()
    opening = Page(page).text.partition("Conclusion")[2].strip()
    assert opening.startswith(f"The recommended design is “{LABEL}” with 180 patients (row 2)")
    assert "<b>" not in page + picture
    assert f"1. {LABEL}" in Page(picture).text
    assert "10 patients enrol a week, and a response takes 2 weeks" in page


def test_a_false_go_is_the_largest_where_no_allowed_dose_works_and_a_mix_is_not_one(result):
    table = tables.overview(compared(result))
    row = dict(zip(table.header, table.rows[2], strict=True))
    mix, *nulls = (Figure(**each["designs"][2]["decision"]["go"]) for each in result["scenarios"])
    assert (row["Go"], row["False go"]) == (as_percent(mix), as_percent(max(nulls, key=lambda go: go.value)))
    assert (row["Size"], row["Meets"]) == ("60 + 60", "no (1)")
    assert "largest share of go in scenarios 2, 3" in table.note
    assert "30% are inactive" in table.note


@pytest.mark.parametrize(
    ("verdicts", "said"),
    [
        ([["no", "yes"], ["no", "yes"], ["no", "no"]], "none has mean patients at least 150 in “1. Mix”."),
        ([["no", "yes"], ["yes", "no"], ["no", "no"]], "no requirement is failed by all"),
        ([["no", "yes"], ["yes", "unclear"], ["no", "no"]], "More `replicates` would settle it"),
    ],
)
def test_with_no_recommendation_the_report_says_what_stands_in_the_way(result, verdicts, said):
    changed = copy.deepcopy(result) | {"recommended": None}
    changed["request"]["requirements"].append({"scenario": 2, "figure": "go", "max": 0.05})
    for design, own in zip(changed["designs"], verdicts, strict=True):
        design |= {"requirements": own, "meets": "no" if "no" in own else "unclear"}
    found = compared(changed)
    assert said in " ".join(recommendation.about_recommendation(found, recommendation.requirements(found)))


@pytest.mark.parametrize(
    ("gaps", "said"),
    [
        # The line crosses 0 at 250, and gains 0.01 every 25 patients, so two errors of 0.005 are 25 patients.
        ([-0.02, 0.02], "about 250 (from 225 to 275)"),
        ([-0.036, 0.004], "about 290 (from 265 to more than 300)"),
        ([-0.08, -0.02], "more than 300"),
        ([0.02, 0.08], "fewer than 200"),
        ([-0.08, -0.005], "perhaps more than 300 (there it is within Monte Carlo error)"),
        ([0.005, 0.08], "perhaps 200 or fewer (there it is within Monte Carlo error)"),
    ],
)
def test_the_patients_needed_are_interpolated_and_never_extrapolated(gaps, said):
    needed = patients_needed([200, 300], gaps, [0.005, 0.005])
    assert needed.in_words() == said


@pytest.mark.parametrize(("share", "said"), [(0.53, "gains"), (0.47, "loses"), (0.503, "shows no clear difference")])
def test_a_loss_from_adapting_is_reported_like_a_gain(result, share, said):
    changed = copy.deepcopy(result) | {"replicates": 10_000}
    one_stage, _, adaptive = changed["scenarios"][0]["designs"]
    one_stage["decision"]["right_dose"] = {"value": 0.5, "se": 0.005}
    adaptive["decision"]["right_dose"] = {"value": share, "se": 0.005}
    adaptive["differences"]["right_dose"] = {"value": share - 0.5, "se": 0.004}
    found = compared(changed)
    text = " ".join(adapting.about_adapting(found, adapting.pairs(found)))
    points = f"{100 * (share - 0.5):+.1f}".replace("-", "−")
    assert f"it {said} on the right dose ({points} ± 0.4 points)" in text
    assert "differ in `conduct` too" in text


def test_between_two_later_designs_the_error_is_bounded_through_the_first(result):
    _, second, third = compared(result).designs
    errors = [each.figures[0].differences["right_dose"].se for each in (second, third)]
    apart = [each.figures[0].decision.right_dose.se for each in (second, third)]
    bound = min(sum(errors), math.hypot(*apart))
    assert third.over(second, "right_dose", [0]).se == pytest.approx(math.hypot(bound, 1 / 40))


def test_with_no_decision_power_is_compared_and_with_no_single_stage_adapting_is_not():
    designs = [{"sizes": [100, 200]}, {"model": {}}]
    request = TRIAL | {"model": {"name": "linear"}, "decision": None, "designs": designs}
    result = simulate_here(**request, scenarios=[linear(0), linear(0.1)])
    text = words(result)
    assert "No requirements were given" in text
    assert "cannot tell whether adapting pays" in text
    assert "The patients needed to match on power" in text
    assert "Type I error" in text
    covariances = Counter(row["design"] for row in read(b"".join(tidy_csv(result))) if "observed" in row["figure"])
    assert covariances == {"1": 2 * 2**2, "2": 2 * 2**2, "3": 2 * 3**2}


def test_the_table_has_every_figure_of_every_design(result):
    rows = read(b"".join(tidy_csv(result)))
    assert len({tuple(row[label] for label in ("design", *LABELS)) for row in rows}) == len(rows)
    own = [row for row in rows if (row["scenario"], row["design"]) == ("1", "3")]
    figures = {name: each for name, each in result["scenarios"][0]["designs"][2].items() if name != "stage2_n"}
    cells = [row[column] for row in own for column in ("value", "se")]
    assert Counter(map(float, filter(None, cells))) == Counter(numbers(figures))
    columns = ("design_label", "rule", "n1", "n2", "weeks_to_response", "meets", "recommended")
    assert [own[0][column] for column in columns] == ["Adaptive", "decision", "60", "60", "2.0", "no", "0"]
    assert rows[0]["design_label"] == f"'{LABEL}"
    assert [row["value"] for row in rows if row["figure"] == "meets"] == ["0", "1", "0"]


def test_the_plot_names_its_panels_and_takes_no_figure(result):
    stored = json.dumps(result).encode()
    with pytest.raises(InvalidInputError, match="designs, scenarios"):
        study_picture(stored, form="svg", panel="efficiency")
    with pytest.raises(InvalidInputError, match="takes no query parameter `figure`"):
        study_page(stored, figure="curve")
