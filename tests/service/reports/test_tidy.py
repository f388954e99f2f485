"""A simulation's result as a tidy table."""

import csv
import io
from collections import Counter

import pytest

from service.reports.study.tidy import tidy_csv
from tests.support.simulations import result_of, study, submit

LABELS = ("scenario", "rule", "figure", "quantity", "method", "percent", "dose", "second_quantity")
TARGETS = [{"kind": "ed", "fraction": 0.9}, {"kind": "td", "effect": -5}, {"kind": "effect", "dose": 100}]


def read(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def table_of(figures, truth=None):
    return read(b"".join(tidy_csv({"scenarios": [{"truth": truth or {"a": 1}, "rules": {"local": figures}}]})))


def numbers(content):
    """Every number but those that name a target or a dose."""
    if isinstance(content, dict):
        content = [inner for key, inner in content.items() if key not in ("fraction", "effect", "dose")]
    if isinstance(content, list):
        return [number for inner in content for number in numbers(inner)]
    return [content] if isinstance(content, int | float) else []


@pytest.fixture(scope="module")
def job(stack):
    path = submit(stack, study(replicates=200, intervals=["wald", "profile"], targets=TARGETS))
    return result_of(stack, path), stack.get(stack.get(path).json()["links"]["csv"])


def test_every_number_of_the_result_has_one_row_of_its_own(job):
    result, response = job
    rows = read(response.content)

    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    assert len({tuple(row[label] for label in LABELS) for row in rows}) == len(rows)
    cells = [row[column] for row in rows if row["figure"] != "unreliable" for column in ("value", "se")]
    assert Counter(map(float, filter(None, cells))) == Counter(numbers([each["rules"] for each in result["scenarios"]]))


def test_rows_are_labelled_with_their_scenario_and_figure(job):
    result, response = job
    rows = [row for row in read(response.content) if (row["scenario"], row["rule"]) == ("2", "local")]
    local = result["scenarios"][1]["rules"]["local"]

    def figure(name, **labels):
        (row,) = (row for row in rows if row["figure"] == name and labels.items() <= row.items())
        return {column: float(row[column]) for column in ("value", "se") if row[column]}

    setting = {"truth_ed50": 25, "guess_ed50": 50, "sigma": 0.25, "n1": 27, "n2": 270, "replicates": 200}
    assert {column: float(rows[0][column]) for column in setting} == setting
    assert figure("efficiency", quantity="log_ed50") == local["efficiency"]["log_ed50"]
    assert figure("quantiles", quantity="ed50", percent="95") == local["quantiles"]["ed50"]["95"]
    width = local["coverage"]["profile"]["ed50"]["median_width"]
    assert figure("coverage.median_width", quantity="ed50", method="profile") == width
    assert figure("bias", quantity="effect(100)") == local["targets"][2]["bias"]
    assert figure("truth", quantity="td(-5)") == {}
    assert figure("stage2_doses.share", dose="150.0") == local["stage2_doses"]["shares"][-1]["share"]
    covariance = figure("covariance.observed", quantity="emax", second_quantity="ed50")
    assert covariance == {"value": local["covariance"]["observed"][1][2]}


def test_a_job_that_is_not_there_has_no_table(stack):
    assert stack.get("/simulate/x/result.csv").json()["code"] == "job_not_found"


def test_a_result_of_another_version_opens():
    rows = table_of({"failed": 2, "regret": {"worst": {"value": 0.5, "se": 0.1}, "steps": [7], "note": "text"}})

    assert [(row["figure"], row["value"], row["se"], row["n2"]) for row in rows] == [
        ("failed", "2", "", ""),
        ("regret.worst", "0.5", "0.1", ""),
        ("regret.steps.1", "7", "", ""),
    ]


def test_the_unreliable_errors_are_flagged():
    rows = table_of({"mse": {"a": {"value": 1}, "total": {"value": 2}}, "unreliable": ["total"]})

    assert {row["quantity"]: row["value"] for row in rows if row["figure"] == "unreliable"} == {"a": "0", "total": "1"}


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "\t=a"])
def test_a_name_is_never_a_formula_and_a_negative_number_stays_a_number(name):
    (row,) = table_of({"bias": {name: {"value": -0.5, "se": None}}}, truth={name: -1})
    shown = name.replace("\t", " ")

    assert (row["quantity"], row["value"], row[f"truth_{shown}"]) == (f"'{shown}", "-0.5", "-1")


@pytest.mark.parametrize("name", ["value", "se", "θ", 'a,"b" c'])
def test_any_other_name_comes_back_as_it_is(name):
    (row,) = table_of({"bias": {name: {"value": 1, "se": 2}}}, truth={name: 1})

    assert (row["quantity"], row["value"], row["se"]) == (name, "1", "2")


@pytest.mark.parametrize(("name", "start"), [("a", b"scenario"), ("θ", b"\xef\xbb\xbfscenario")])
def test_there_is_a_byte_order_mark_only_where_excel_needs_one(name, start):
    assert next(tidy_csv({"scenarios": [{"truth": {name: 1}, "rules": {}}]})).startswith(start)
