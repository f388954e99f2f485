"""The report of a trial says what its JSON says of the decision, the Bayesian curve and the interim's plan."""

import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from service.analyses.final import final
from service.analyses.fit import fit
from service.reports.chances import chance
from service.reports.trial.plots import trial_plots
from service.schemas.analyses import FinalRequest, FitRequest


def normal(doses, sizes, means):
    rows = zip(doses, sizes, means, strict=True)
    return {"arms": [{"dose": dose, "n": n, "mean": mean, "sd": 1} for dose, n, mean in rows]}


def pilot(means):
    return normal([0, 2, 8, 64], [36, 12, 24, 24], means)


PILOT = pilot([0, 0.2, 0.5, 0.8])
FLAT = pilot([0, 0, -0.1, -0.1])
PLAN = {"n": 154, "doses": [0, 1, 2, 4, 8, 16, 32, 64]}
DECISION = {"effect": 0.4}
RISE = {"direction": "increasing"}
RATES = {"arms": [{"dose": dose, "n": 40, "responders": count} for dose, count in [(0, 8), (10, 12), (100, 22)]]}
LOG_ODDS = {"doses": [0, 10, 100], "values": [-3, -2, -1], "covariance": (np.eye(3) / 20).tolist()}


class Shown:
    """A report's conclusion by paragraph, its tables by caption, and the JSON of the same request."""

    def __init__(self, client, route, body):
        response = client.post(f"/{route}/report", json=body)
        assert response.status_code == 200, response.text
        self.html = response.text
        self.text = plain(self.html)
        self.json = client.post(f"/{route}", json=body).json()
        conclusion = self.html.split("<h2>Conclusion</h2>")[1].split("</section>")[0]
        self.paragraphs = [plain(each) for each in re.findall("<p>(.*?)</p>", conclusion)]

    def table(self, caption):
        table = next(each for each in self.html.split("<caption>")[1:] if plain(each).startswith(caption))
        rows = re.findall("<tr>(.*?)</tr>", table.split("</table>")[0])
        return [[plain(cell) for cell in re.findall("<t[dh][^>]*>(.*?)</t[dh]>", row)] for row in rows]


def plain(html):
    return unescape(re.sub("<[^>]+>", "", html))


def value(cell):
    return float(cell.replace("−", "-").rstrip("%"))


@np.errstate(all="ignore")  # as the routes draw
def drawn(work, panel):
    axes = Figure().subplots()
    trial_plots(work, 0.95)[panel].panels[0](axes)
    return axes, {line.get_label(): line for line in axes.lines}


@pytest.mark.parametrize(
    ("probability", "settings", "text"),
    [
        (1.0, {}, "over 99%"),
        (0.996, {}, "over 99%"),
        (0.996, {"decimals": 1}, "99.6%"),
        (0.0, {"decimals": 1}, "under 0.1%"),
        (0.698, {"against": 0.7}, "69.8%"),
        (0.69996, {"against": 0.7}, "69.996%"),
        (0.702, {"against": 0.7}, "70%"),
        (0.998, {"against": 0.995}, "99.8%"),
    ],
)
def test_a_probability_is_never_certain_and_shows_its_side_of_a_threshold(probability, settings, text):
    assert chance(probability, **settings) == text


def test_a_final_report_opens_with_the_decision_and_holds_its_figures(client):
    body = {
        "stage1": PILOT,
        "stage2": normal([0, 4, 8, 16], [54, 30, 40, 30], [0.5, 0.85, 1.05, 1.15]),
        "plan": PLAN,
        "decision": DECISION | {"hoped": 0.6, "doses": [1, 2, 4, 8, 16, 32], "phase3": {"n": 300}},
        "dropped": [32],
        "test": RISE | {"claims": True},
        "bayes": {"placebo": {"mean": 0, "sd": 0.2}},
        "targets": [{"kind": "td", "effect": 0.9}],
        "dose_unit": "mg",
    }
    shown = Shown(client, "final", body)
    decision = shown.json["decision"]
    assert shown.paragraphs[0].startswith(
        f"Go, with {decision['dose']:g} mg. The probability is {decision['probability']:.0%} that some dose"
    )
    assert f"{decision['probability_of_hoped']:.0%}" in shown.paragraphs[1]
    assert "The ceiling of 32 mg rules out 64 mg. The committee dropped 32 mg" in shown.text

    header, *doses, none = shown.table("The doses that phase 3 could use")
    assert header[0] == "Dose (mg)"
    for row, expected in zip(doses, decision["doses"], strict=True):
        figures = [100 * expected[name] for name in ("reaches", "is_right", "phase3_power")]
        assert list(map(value, row[1:])) == pytest.approx(figures, abs=0.05)
    assert value(none[2]) == pytest.approx(100 * (1 - decision["probability"]), abs=0.05)

    rows = shown.table("Each dose against placebo")[2:]
    for row, expected in zip(rows, shown.json["comparisons"][1:], strict=True):
        figures = [expected[name] for name in ("difference", "difference_se", "lower", "upper", "adjusted_p")]
        assert list(map(value, [*row[4:6], *row[6].split(" to "), row[8]])) == pytest.approx(figures, rel=0.005)
        assert row[9] == ("yes" if expected["claim"] else "no")
    assert "allow for each block's level, but ignore the adaptation" in shown.text

    assert shown.json["bayes"]["targets"][0]["upper"] is None
    assert shown.table("Targets, by the Bayesian curve")[1][2].endswith("mg to beyond the top dose")
    weight = shown.json["bayes"]["prior"]["placebo"]["informative_weight"]
    # An SD of 0.2 is that of the mean of 25 patients, at σ = 1.
    assert f"worth about 25 placebo patients. Its weight was 80% before these data, and is {weight:.0%}" in shown.text
    assert "never borrow" in shown.text
    assert "learnt by others from published trials" in shown.text


@pytest.mark.parametrize(
    ("body", "opening", "reason"),
    [
        ({"data": FLAT}, "Stop.", "because the probability is under 30%"),
        ({"decision": DECISION | {"hoped": 1.5}}, "Stop.", "the probability of an effect of 1.5 is under 30%"),
        ({"decision": DECISION | {"go": 0.99}}, "Consider", "because the probability is under 99%"),
        ({"test": RISE | {"alpha": 1e-5}}, "Consider", "because the test does not show an effect, although"),
        ({"data": pilot([0, -0.2, -0.5, -0.8]), "decision": {"effect": -0.4}}, "Go", "lowers the response by 0.4"),
        ({"data": pilot([0, 3, 3, 3])}, "Go, with dose 2. The probability is over 99%", "reaches 70%"),
    ],
)
def test_each_verdict_has_its_reason(client, body, opening, reason):
    shown = Shown(client, "fit", {"data": PILOT, "decision": DECISION} | body)
    assert shown.paragraphs[0].startswith(opening)
    assert opening.lower().startswith(shown.json["decision"]["verdict"])
    assert reason in " ".join(shown.paragraphs)


def test_a_binary_report_speaks_in_percentage_points(client):
    decision = {"effect": 0.2, "dose": {"kind": "ed", "fraction": 0.8}}
    shown = Shown(client, "fit", {"endpoint": "binary", "data": RATES, "decision": decision})
    assert "raises the chance of a response by 20 percentage points" in shown.paragraphs[0]
    assert "also has 80% of the largest effect" in shown.text
    assert shown.table("Each dose against placebo")[3][:5] == ["100", "40", "55.0", "7.9", "35.0"]
    assert "score intervals" in shown.text


def test_an_interim_verdict_is_advice_and_only_futility_stops(client):
    body = {"stage1": FLAT, "decision": DECISION, "plan": PLAN}
    advised = Shown(client, "interim", body)
    assert advised.paragraphs[0].startswith("The verdict so far is “stop”, which at an interim is only advice")
    assert "The plan has no futility rule" in advised.text
    stopped = Shown(client, "interim", body | {"plan": PLAN | {"futility": {"probability": 0.1}}})
    assert stopped.paragraphs[0].startswith("The plan's futility rule says to stop the trial.")
    assert f"is {stopped.json['decision']['probability']:.1%}, under the plan's 10%" in stopped.text
    assert "predictive power" not in stopped.text


def test_an_interim_report_follows_the_plan(client):
    plan = PLAN | {"rule": "select", "block": 6, "dropout": 0.1, "resize": {"power": 0.99, "min": 20, "max": 400}}
    body = {"stage1": PILOT, "decision": DECISION, "test": RISE, "plan": plan, "dropped": [64]}
    shown = Shown(client, "interim", body)
    assert f"resized from 154 patients to {shown.json['outlook']['stage2_n']}." in shown.text
    assert "weights stay as they were planned" in shown.text
    assert "take 10% of stage 2 to give no response" in shown.text
    assert "ignore dropout" not in shown.text
    assert "in blocks of 6, in the ratio 2:2:2" in shown.text
    assert "No new patient gets dose 64" in shown.text
    assert "Efficiency" not in shown.text


def test_a_design_for_a_decision_gives_the_rule_and_claims_no_efficiency(client):
    shown = Shown(client, "design", {"decision": DECISION, "sigma": 1, "plan": PLAN})
    assert shown.paragraphs[0].startswith("The decision rule allocates the 154 patients")
    assert "stop if the probability is under 30%; otherwise go if it is at least 70%" in shown.text
    assert not re.search(r"\befficien", shown.text.lower())


def test_a_unit_stays_text(client):
    body = {"data": PILOT, "decision": DECISION, "dose_unit": "<i>$x$`\x00&"}
    shown = Shown(client, "fit", body)
    assert "<i>" not in shown.html
    assert "<i>$x$' &" in shown.paragraphs[0]
    picture = client.post("/fit/plot?panel=decision", json=body)
    assert "Dose in <i>$x$' &" in "".join(ElementTree.fromstring(picture.content).itertext())


def test_the_drawn_band_is_the_posterior_of_the_answer():
    work = fit(FitRequest.model_validate({"data": PILOT, "bayes": {}}))
    axes, lines = drawn(work, "posterior")
    band = next(each for each in axes.collections if each.get_label() == "95% credible band")
    corners = band.get_paths()[0].vertices
    for each in work.response.bayes.doses:
        assert np.interp(each.dose, *lines["Posterior mean"].get_data()) == pytest.approx(each.mean.estimate, abs=0.002)
        nearest = corners[np.abs(corners[:, 0] - each.dose).argmin(), 0]
        edges = corners[corners[:, 0] == nearest, 1]
        assert (edges.min(), edges.max()) == pytest.approx((each.mean.lower, each.mean.upper), abs=0.01)


def test_a_later_block_is_drawn_as_observed_with_the_curve_at_its_level():
    """Stage 2 is the pilot again, 5 higher."""
    body = {"stage1": PILOT, "stage2": pilot([5, 5.2, 5.5, 5.8]), "bayes": {}}
    axes, lines = drawn(final(FinalRequest.model_validate(body)), "posterior")
    gap = lines["Curve at the level of stage 2"].get_ydata() - lines["Posterior mean"].get_ydata()
    assert gap == pytest.approx(5, abs=1e-6)
    assert list(axes.containers[1].lines[0].get_ydata()) == pytest.approx([5, 5.2, 5.5, 5.8])


def test_estimates_of_log_odds_are_drawn_on_their_own_scale():
    body = {"endpoint": "binary", "data": {"estimates": LOG_ODDS}, "bayes": {}}
    axes, lines = drawn(fit(FitRequest.model_validate(body)), "posterior")
    assert axes.get_ylabel() == "Log odds"
    assert lines["Posterior mean"].get_ydata()[[0, -1]] == pytest.approx([-3, -1], abs=0.15)
