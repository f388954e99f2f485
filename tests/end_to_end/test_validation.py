"""`midcourse validate` passes on a sound product and fails on a broken one."""

import math
import re
from datetime import UTC, datetime
from importlib.metadata import version

import pytest

from service.validation.check import Check, Comparison, run
from tests.support.processes import MIDCOURSE

# Python runs this at start-up. Each fault is in the product; the known answers are untouched.
FAULTS = """
import sys

if "validate" in sys.orig_argv:
    from service.stats.fitting import estimate
    from service.stats.design import closed_form
    from service.analyses import final

    bias, middle_dose = estimate.cox_snell_bias, closed_form.middle_dose
    estimate.cox_snell_bias = lambda *arguments: 1.001 * bias(*arguments)
    closed_form.middle_dose = lambda *arguments: 1.5 * middle_dose(*arguments)
    final.mixture_summary = lambda *arguments, **options: 1 / 0
"""


def validate(processes, *options, **variables):
    process = processes.start(MIDCOURSE, "validate", *options, **variables)
    return process.wait(600), process.output()


def sections(report):
    return dict(part.split("\n", 1) for part in report.read_text().split("\n## ")[1:])


def test_a_sound_installation_passes_and_leaves_a_dated_report(kernels, processes, tmp_path):
    before = datetime.now(UTC).replace(microsecond=0)
    code, output = validate(processes)
    assert code == 0, output
    (report,) = tmp_path.glob("*.md")
    started = datetime.strptime(report.name, "midcourse-validation-%Y-%m-%dT%H%M%S%z.md")
    assert before <= started <= datetime.now(UTC)
    assert f"Run on {started:%Y-%m-%d}" in report.read_text()
    assert re.search(f"PASSED.*{report.name}", output)
    found = sections(report)
    installation = found.pop("Installation")
    for name in ("midcourse", "numpy", "scipy", "numba"):
        assert f"| {name} | {version(name)} |" in installation
    assert len(found) == 22
    for text in found.values():
        assert re.search(r"- Result: pass.*\n- Source: .+\n- Tolerance: .+\n\n\| Figure \| Expected \| Found", text)


def test_a_broken_product_fails_and_the_report_shows_where(kernels, processes, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FAULTS)
    code, output = validate(processes, "--output", "broken.md", PYTHONPATH=tmp_path)
    assert code == 1
    assert "FAIL  Proposition 1" in output
    assert "**FAILED" in (tmp_path / "broken.md").read_text()
    found = sections(tmp_path / "broken.md")
    assert found["Proposition 1"].count("| MISS |") == 3
    assert re.search(r"dose \| 18.75 \| 28.125 \|.*\| MISS \|", found["Closed-form design"])
    assert "| MISS |" in found["The paper's table, n₂ = 270"]
    assert "ZeroDivisionError" in found["Worked example: mixture interval"]
    assert "Result: pass" in found["Published target-dose designs"]


@pytest.mark.parametrize(("name", "words"), [("earlier.md", "already exists"), ("absent/new.md", "folder is missing")])
def test_a_report_that_cannot_be_written_is_refused_before_any_check(processes, tmp_path, name, words):
    (tmp_path / "earlier.md").write_text("signed")
    code, output = validate(processes, "--output", name)
    assert (code, len(output.splitlines())) == (1, 1)
    assert words in output
    assert (tmp_path / "earlier.md").read_text() == "signed"


@pytest.mark.parametrize(
    ("found", "tolerance", "passed"),
    [
        (1.5, 0.5, True),
        (1.6, 0.5, False),
        (0.4, 0.5, False),
        (None, 0.5, False),
        (math.nan, 0.5, False),
        (1, math.nan, False),
        (1, math.inf, False),
    ],
)
def test_only_a_number_within_a_finite_tolerance_passes(found, tolerance, passed):
    assert run(Check("", "", "", lambda: iter([Comparison("", found, 1, tolerance)]))).passed is passed


def test_a_check_that_compares_nothing_fails():
    assert not run(Check("", "", "", lambda: iter([]))).passed
