"""What a user's own formula costs."""

from collections.abc import Iterator
from typing import Any

import psutil

from benchmarks.rig import Row, call_seconds, duration, job_seconds, one_core, processes, service
from benchmarks.simulation import study
from tests.support.processes import serve
from tests.support.trials import PAPER_MODEL, PAPER_PLAN, WORKED, arms


def _interim(index: int) -> dict[str, Any]:
    """Each index gives a formula that the service has not seen."""
    text = f"base + top{index} * (1 - exp(-rate * dose^{1 + index / 1e4}))"
    model = {"name": "formula", "formula": text, "bounds": {"rate": [0.001, 1]}}
    return {"model": model, "stage1": WORKED["request"]["stage1"], "plan": PAPER_PLAN}


def formulas() -> Iterator[Row]:
    typed = PAPER_MODEL | {"name": "formula", "formula": "e0 + emax * dose / (dose + ed50)"}
    with one_core(), processes() as started:
        supervisor = serve(started)
        client = supervisor.client()
        first, again = call_seconds(client, "/interim", _interim(0), 1), call_seconds(client, "/interim", _interim(0))
        yield Row(
            "A new formula's first `/interim`", duration(first), f"again: {duration(again)}", f"{first / again:.1f}×"
        )

        ours, built_in = (job_seconds(client, study(1_000_000, model=model)) / 1e6 for model in (typed, PAPER_MODEL))
        yield Row(
            "One replicate of Emax as a formula",
            duration(ours),
            f"built in: {duration(built_in)}",
            f"{ours / built_in:.1f}× the cost",
        )

        (api,) = [child for child in psutil.Process(supervisor.pid).children() if "api" in child.cmdline()]
        sizes = []
        for index in range(1, 1001):
            client.post(
                "/interim", json=_interim(index) | {"plan": {"n": 90, "doses": [0, 20, 50, 150]}}
            ).raise_for_status()
            sizes.append(api.memory_info().rss / 1e6)
        yield Row(
            "The API's memory after 1,000 formulas",
            f"{sizes[-1]:.1f} MB",
            f"after 100: {sizes[99]:.1f} MB",
            f"{sizes[-1] / sizes[99]:.3f}×",
        )


def hormesis() -> Iterator[Row]:
    """A target dose on a curve that rises and falls, with two nonlinear and three linear parameters."""
    text, bounds = "c + (d - c + f * dose) / (1 + (dose / e)^b)", {"e": [0.01, 10_000], "b": [1, 10]}
    doses, means = [0, 1, 3, 10, 30, 100, 300, 1000], [100.5, 103.2, 111.4, 126.9, 138.1, 84.6, 41.0, 22.9]
    with one_core(), service() as client:
        for sd, target in ((4, {"kind": "td", "effect": -50}), (25, {"kind": "ed", "fraction": 0.9})):
            body = {"model": {"name": "formula", "formula": text, "bounds": bounds}, "data": arms(doses, means, 3, sd)}
            plain, ours = (call_seconds(client, "/fit", body | {"targets": each}, 7) for each in ([], [target]))
            figure = f"`/fit` of a hormesis formula with one `{target['kind']}`, SD {sd}"
            yield Row(figure, duration(ours), f"with no target: {duration(plain)}", f"{ours / plain:.1f}× the cost")
