"""Reports and plots hold what the JSON says, and users' text stays text."""

import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from service.reports.digits import number, percent
from service.reports.documents import study_page, study_picture
from tests.support.curves import CURVES, SIX_DOSES, mean
from tests.support.simulations import result_of, study, submit
from tests.support.trials import PAPER_PLAN, WORKED, arms, scenario, simulate_here

TITLE = "<script>alert(1)</script> & $x^2$ \x00 `Étude`"
FINAL = WORKED["request"] | {"targets": [{"kind": "td", "effect": 0.2}, {"kind": "td", "effect": 9}]}
REQUESTS = {
    "design": {"guess": {"ed50": 25}, "plan": PAPER_PLAN},
    "fit": {"data": FINAL["stage1"]},
    "interim": {"stage1": FINAL["stage1"], "plan": PAPER_PLAN},
    "final": FINAL,
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.links = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def page(client, route, body):
    response = client.post(f"/{route}/report", json=body)
    assert response.status_code == 200, response.text
    return Page(response.text)


@pytest.mark.parametrize("route", REQUESTS)
def test_a_report_is_self_contained_in_order_and_keeps_the_title_as_text(client, route):
    found = page(client, route, REQUESTS[route] | {"title": TITLE})
    assert "script" not in found.tags
    assert "<script>alert(1)</script> & $x^2$" in found.text
    assert all(link.startswith("#") for link in found.links)
    places = [
        found.text.index(heading) for heading in ("Conclusion", "Warnings", "Plots", "Tables", "Method", "Provenance")
    ]
    assert places == sorted(places)
    assert (
        client.post(f"/{route}", json=REQUESTS[route] | {"title": TITLE}).json()["provenance"]["request_sha256"]
        in found.text
    )


@pytest.mark.parametrize("route", REQUESTS)
def test_a_plot_is_well_formed_svg_or_png(client, route):
    body = REQUESTS[route] | {"title": TITLE}
    svg = client.post(f"/{route}/plot", json=body)
    png = client.post(f"/{route}/plot?format=png", json=body)
    assert svg.headers["content-type"] == "image/svg+xml"
    assert any("<script>alert(1)</script> & $x^2$" in text for text in ElementTree.fromstring(svg.content).itertext())
    assert png.content.startswith(b"\x89PNG")


def test_the_conclusions_are_those_of_the_worked_example(client):
    assert "90 at dose 0, 90 at dose 23.07 and 90 at dose 150" in page(client, "interim", REQUESTS["interim"]).text
    text = page(client, "final", FINAL).text
    assert "ed50 at 55.65 (95% interval 37.5 to 90.5)" in text
    assert "Dose with an effect of 9: not reached" in text


@pytest.mark.parametrize("means", [[2, 2.5, 2.4], [2, 2, 2], [0, 0, 0]])
@pytest.mark.parametrize("sd", [0.1, None])
def test_doubtful_trials_are_reported_with_their_warnings(client, means, sd):
    stage = arms([0, 18.75, 150], means, sd=sd)
    assert "before acting" in page(client, "interim", {"stage1": stage, "plan": PAPER_PLAN}).text
    assert "before acting" in page(client, "final", {"stage1": stage, "stage2": stage, "draws": 100}).text


@pytest.mark.parametrize("name", CURVES)
def test_every_curve_can_be_drawn(client, name):
    plan = {"n": 60, "doses": SIX_DOSES, "shares": [{"dose": 0, "min": 0.4}]}
    body = {"model": {"name": name}, "stage1": arms(SIX_DOSES, mean(name, SIX_DOSES)), "plan": plan}
    assert page(client, "interim", body).tags.count("svg") == 2


def test_an_unknown_panel_is_refused_with_the_choices(client):
    response = client.post("/fit/plot?panel=density", json=REQUESTS["fit"])
    assert (response.status_code, response.json()["detail"].endswith("fit, intervals.")) == (422, True)


def test_a_simulations_conclusion_follows_its_figures():
    # Independent code has `local` losing and `posterior` winning in both scenarios.
    scenarios = [scenario(25, 50, 0.25), scenario(25, 10, 0.5)]
    stored = json.dumps(simulate_here(scenarios=scenarios, rules=["local", "posterior"], intervals=["wald"])).encode()
    text = Page(study_page(stored).decode()).text
    assert "Adapting pays with the posterior rule:" in text
    assert re.search(r"It is worse for log ED50 in “1\. [^”]*” and “2\. ", text.partition("With the local rule")[2])
    assert "Coverage" in study_picture(stored, form="svg").decode()


def test_a_simulations_report_is_in_a_statisticians_words_with_one_warning_of_each_kind():
    scenarios = [
        scenario(25, 50, 0.25) | {"label": "<b>Poor guess"},
        *(scenario(25, guess, 0.25) for guess in (10, 99)),
    ]
    found = Page(study_page(json.dumps(simulate_here(scenarios=scenarios, replicates=2000)).encode()).decode())
    document = found.text.partition("Provenance")[0]
    headings = ["The question", "The design", "Scenarios", "Error of the", "Example trials", "Limits of this study"]
    assert sorted(headings, key=document.index) == headings
    assert all(words in document for words in ("1. <b>Poor guess", "3. Guessed ED50 99", "log ED50", "Example 3."))
    assert ("scenarios[" in document, "log_ed50" in document, "b" in found.tags) == (False, False, False)
    assert document.count("heavy_tails") == 1


def test_a_finished_job_has_a_report_and_a_plot(stack):
    path = submit(stack, study(title="Planning"))
    result_of(stack, path)
    assert "<h1>Planning</h1>" in stack.get(f"{path}/report?figure=total").text
    assert stack.get(f"{path}/plot", headers={"Accept": "image/png"}).content.startswith(b"\x89PNG")
    assert stack.get(f"{path}/plot?figure=nothing").status_code == 422


def test_digits_follow_the_error():
    assert [number(1234.5678), number(1e6 + 0.1234, 0.02), number(-2.5e-10), percent(0.99996)] == [
        "1,235",
        "1,000,000.123",
        "−2.5e−10",
        "99.9%",
    ]
