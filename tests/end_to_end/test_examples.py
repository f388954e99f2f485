"""The scripts in examples/ run as they stand."""

import json
import re
import shutil
import socket
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.support.processes import ROOT, Processes, is_alive, serve
from tests.support.trials import answer, arms

KEY = "a-key-for-the-examples"
EXAMPLES = ROOT / "examples"
INTERVAL = re.compile(r"ED50 is ([\d.]+)\. The recommended 95% interval \(\w+\): ([\d.]+) to ([\d.]+)")


@pytest.fixture(scope="module")
def guarded(kernels, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("guarded")) as processes:
        yield serve(processes, MIDCOURSE_API_KEYS=KEY).client()


@pytest.fixture(params=["open", "with a key"])
def run(request, processes):
    """Runs a script against a service, from a folder with a space in its name, and returns what it printed."""
    folder = shutil.copytree(EXAMPLES, processes.folder / "my trial")
    service = request.getfixturevalue("stack" if request.param == "open" else "guarded")
    key = {} if request.param == "open" else {"MIDCOURSE_API_KEY": KEY}

    def run(program, script):
        process = processes.start(program, folder / script, service.base_url, NO_PROXY="127.0.0.1", **key)
        assert process.wait(120) == 0, process.output()
        return process.output()

    return run


def has_r():
    command = ["Rscript", "-e", "library(curl); library(jsonlite)"]
    return shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0


def test_python_runs_a_whole_trial(run):
    printed = run(sys.executable, "whole_trial.py")

    assert "9 patients at 18.75" in printed  # the closed form at the guess
    estimate, lower, upper = map(float, INTERVAL.search(printed).groups())
    assert lower < estimate < upper


@pytest.mark.skipif(not shutil.which("curl"), reason="There is no curl on PATH")
def test_curl_places_stage_2(run):
    design = json.loads(run("sh", "interim.sh"))["design"]

    assert design["rule"] == "posterior"
    assert sum(arm["n"] for arm in design["arms"]) == 270


def test_r_analyses_both_stages(run):
    if not has_r():
        pytest.skip("There is no R with the packages curl and jsonlite")
    printed = run("Rscript", "analyses.R")

    assert re.search(r"23\.07 +90", printed)
    estimate, lower, upper = map(float, INTERVAL.search(printed).groups())
    assert lower < estimate < upper


def test_r_goes_from_a_mixed_model_to_an_interval_around_the_true_effect(run):
    if not has_r():
        pytest.skip("There is no R with the packages curl and jsonlite")
    lower, upper = map(float, re.search(r"\((\S+) to (\S+)\)", run("Rscript", "mixed_model.R")).groups())

    assert lower < -3 * 100 / 120 < upper < 0


def test_r_sends_lists_of_one_named_rows_and_named_vectors_as_the_service_takes_them(stack, processes):
    if not has_r():
        pytest.skip("There is no R with the packages curl and jsonlite")
    script = processes.folder / "own.R"
    script.write_text(f"""
        source({json.dumps(str(EXAMPLES / "post.R"))})
        pilot <- data.frame(dose = c(0, 25, 150), n = 9, mean = c(2, 2.2, 2.4), sd = 0.1)
        rownames(pilot) <- c("placebo", "low", "high")
        fitted <- post("/fit",
          data = list(arms = pilot), model = list(fixed = c(e0 = 2), bounds = list()), sigma = NULL,
          intervals = "bootstrap", bootstrap_draws = 100, targets = list(list(kind = "ed", fraction = 0.5))
        )
        placed <- post("/interim", stage1 = list(arms = pilot), plan = list(n = 30, doses = c(a = 0, b = 25, c = 150)),
          pending = pilot["high", c("dose", "n")]
        )
        means <- tapply(pilot$mean, pilot$dose, mean)
        estimates <- list(doses = pilot$dose, values = means, covariance = diag(0.001, 3))
        line <- post("/fit", data = list(estimates = estimates), candidates = list(list(name = "linear")))
        found <- lapply(list(fitted, placed, line), function(each) each$provenance$request_sha256)
        jsonlite::write_json(found, "sent.json", auto_unbox = TRUE)
    """)
    process = processes.start("Rscript", script, stack.base_url, NO_PROXY="127.0.0.1")
    assert process.wait(120) == 0, process.output()

    # The same requests, written in JSON.
    doses = [0, 25, 150]
    means = [2, 2.2, 2.4]
    pilot = arms(doses, means, 9, 0.1)
    fitted = {"data": pilot, "model": {"fixed": {"e0": 2}}, "intervals": ["bootstrap"], "bootstrap_draws": 100}
    fitted["targets"] = [{"kind": "ed", "fraction": 0.5}]
    placed = {"stage1": pilot, "plan": {"n": 30, "doses": doses}, "pending": [{"dose": 150, "n": 9}]}
    estimates = {"doses": doses, "values": means, "covariance": [[0.001, 0, 0], [0, 0.001, 0], [0, 0, 0.001]]}
    line = {"data": {"estimates": estimates}, "candidates": [{"name": "linear"}]}
    answers = [answer(stack, "/fit", fitted), answer(stack, "/interim", placed), answer(stack, "/fit", line)]
    sent = json.loads((processes.folder / "sent.json").read_text())
    assert sent == [each["provenance"]["request_sha256"] for each in answers]


def test_the_figures_are_drawn_by_a_temporary_service_that_then_stops(kernels, processes):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        command = [sys.executable, EXAMPLES / "paper_figures.py", address, "--replicates", 100]
        script = processes.start(*command, NO_PROXY="127.0.0.1")
        script.wait_for_output("Simulating")
    service = script.descendants()

    assert script.wait(120) == 0, script.output()
    assert "100%" in script.output()
    for name in ("figure1", "figure1_log_ed50", "figure2"):
        assert ElementTree.parse(processes.folder / "figures" / f"{name}.svg").getroot().tag.endswith("svg")
    assert service
    assert not any(map(is_alive, service))
