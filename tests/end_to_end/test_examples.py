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

KEY = "a-key-for-the-examples"
EXAMPLES = ROOT / "examples"
INTERVAL = re.compile(r"ED50 is ([\d.]+)\. The recommended 95% interval \(\w+\): ([\d.]+) to ([\d.]+)")


@pytest.fixture(scope="module")
def guarded(kernels, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("guarded")) as processes:
        yield serve(processes, MIDCOURSE_API_KEYS=KEY).client()


@pytest.fixture(params=["open", "with a key"])
def run(request, processes):
    """Runs a script against a service, and returns what it printed."""
    service = request.getfixturevalue("stack" if request.param == "open" else "guarded")
    key = {} if request.param == "open" else {"MIDCOURSE_API_KEY": KEY}

    def run(program, script):
        process = processes.start(program, EXAMPLES / script, service.base_url, NO_PROXY="127.0.0.1", **key)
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
