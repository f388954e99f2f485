"""Reports and plots of several curves and a test."""

import json
import re

import pytest

from service.reports.documents import study_page
from service.reports.study.tidy import tidy_csv
from service.schemas import examples
from tests.support.trials import answer, arms, simulate_here

FINAL = examples.FINAL_EXAMPLES["candidates"]["value"] | {"bootstrap_draws": 100}


def opening(page):
    return re.sub("<[^>]+>", "", page.partition("Conclusion")[2]).strip()


def test_the_conclusion_opens_with_whether_an_effect_was_shown_and_the_method_gives_the_conditions(client):
    page = client.post("/final/report", json=FINAL).text
    p = answer(client, "/final", FINAL)["test"]["p_value"]
    assert opening(page).startswith("An effect was shown")
    assert f"p = {p:.3g}".replace("-", "−") in opening(page)
    assert all(words in page for words in ("fixed before the interim", "Averaged curve", "Stage 2: contrasts"))
    level = FINAL | {"stage2": arms([0, 8], [0, 0], n=84, sd=2)}
    assert opening(client.post("/final/report", json=level).text).startswith("No effect was shown")


@pytest.mark.parametrize("panel", ["shapes", "contrasts", "fit"])
def test_a_label_stays_text_in_every_panel(client, panel):
    candidates = [{"name": "linear", "label": "_<b>$x$\x07"}, {"name": "emax", "guess": {"ed50": 1}}]
    picture = client.post(f"/final/plot?panel={panel}", json=FINAL | {"candidates": candidates}).text
    assert "_&lt;b&gt;$x$" in picture
    assert "\x07" not in picture


def test_a_simulations_report_and_table_give_the_test_and_the_curves(kernels):
    result = simulate_here(**examples.SIMULATION_EXAMPLES["candidates"]["value"] | {"model": None, "replicates": 100})
    assert "type I error" in opening(study_page(json.dumps(result).encode()).decode())[:300]
    table = b"".join(tidy_csv(result)).decode()
    share = result["scenarios"][1]["rules"]["posterior"]["selected"]["emax"]["value"]
    assert table.startswith("scenario,label,weeks_to_response,curve,")
    assert f"posterior,selected,emax,,,,,{share}," in table
