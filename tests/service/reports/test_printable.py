"""No control or bidirectional character of a user's reaches a report, a plot or a table."""

import csv
import html
import io
import json
import re

import pytest

from service.reports.digits import printable
from service.reports.documents import study_page, study_picture
from service.reports.study.tidy import tidy_csv
from tests.support.trials import arms, simulate_here

# NUL, escape, delete, next line, a line separator, an override, an isolate, a mark and a tag.
CONTROLS = "\x00\x1b\x7f\x85\u2028\u202e\u2067\u200f\U000e0041"
TEXT = f"é{CONTROLS}z"
DOSES = [0, 30, 100]
PILOT = arms(DOSES, [0.1, 1.4, 1.7], 14, 1.5)
PLAN = {"n": 60, "doses": DOSES}
# Three doses are too few to fit the second curve, so a warning names its label.
CANDIDATES = [
    {"name": "linear", "label": TEXT},
    {"name": "sigmoid_emax", "label": f"{TEXT}2", "guess": {"ed50": 20, "hill": 3}},
]
COMMON = {"title": TEXT, "candidates": CANDIDATES, "test": {"direction": "increasing"}}
PATIENTS = [
    {"dose": dose, "response": dose / 50 + index % 3, "covariates": {TEXT: f"{TEXT}{index % 2}"}}
    for dose in DOSES
    for index in range(6)
]
REQUESTS = {
    "size": {"doses": DOSES, "effect": 1, "sigma": 1, "n": 80},
    "interim": {"stage1": PILOT, "plan": PLAN},
    "fit": {"data": {"patients": PATIENTS}},
}


def controls_in(document):
    return set(CONTROLS) & set(document.decode())


def printed_request(report):
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", report.decode())[1]))


@pytest.mark.parametrize("route", REQUESTS)
def test_a_trials_report_and_plot_have_none_and_the_printed_request_is_the_same(client, route):
    report = client.post(f"/{route}/report", json=COMMON | REQUESTS[route])
    plot = client.post(f"/{route}/plot", json=COMMON | REQUESTS[route])

    assert (report.status_code, plot.status_code) == (200, 200), report.text
    assert controls_in(report.content) == controls_in(plot.content) == set()
    assert printed_request(report.content)["candidates"][0]["label"] == TEXT


def test_a_simulations_report_plot_and_table_have_none(kernels):
    scenario = {"label": TEXT, "curve": {"name": "emax"}, "truth": {"e0": 0, "emax": 1, "ed50": 20}, "sigma": 1}
    stage1 = {"arms": [{"dose": dose, "n": 10} for dose in DOSES]}
    result = simulate_here(**COMMON, model=None, stage1=stage1, plan=PLAN, scenarios=[scenario], replicates=20)
    stored = json.dumps(result).encode()
    report = study_page(stored, figure=None)
    plot = study_picture(stored, figure=None, panel=None, form="svg")
    table = b"".join(tidy_csv(result))

    assert controls_in(report) == controls_in(plot) == controls_in(table) == set()
    assert printed_request(report)["title"] == TEXT
    rows = csv.DictReader(io.StringIO(table.decode("utf-8-sig")))
    spaces = " " * len(CONTROLS)
    assert next(rows)["label"] == f"é{spaces}z"


@pytest.mark.parametrize("text", ["می\u200cخواهم", "10\u00a0mg", "מינון", "用量"])
def test_the_text_of_any_script_stays_as_it_is(text):
    assert printable(text) == text
