"""How fast a decision is reached, and whole designs are compared."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import psutil

from benchmarks.rig import (
    Row,
    against_dosefinding,
    call_seconds,
    duration,
    in_turns,
    job_seconds,
    one_core,
    processes,
    service,
)
from benchmarks.simulation import race
from tests.support.processes import serve

DOSES = [0, 1, 2, 4, 8, 16, 32, 64]
PILOT = {0: 36, 2: 12, 8: 24, 64: 24}
THIRTY = [{"sizes": [200, 225, 250, 275, 300, 325], "pilot_shares": [0.3, 0.35, 0.4, 0.45, 0.5]}]


def dose_choice_trial(replicates: int, designs: list[dict[str, Any]]) -> dict[str, Any]:
    """That of docs/choosing.md, with a test. As one of `designs` it runs without `fixed` beside it."""
    return {
        "decision": {"effect": 0.4},
        "test": {"direction": "increasing"},
        "stage1": {"arms": [{"dose": dose, "n": n} for dose, n in PILOT.items()]},
        "plan": {"n": 154, "doses": DOSES},
        "scenarios": [{"drugs": {"effect": 0.75, "log_sd": 0.5}, "sigma": 1}],
        "designs": designs,
        "replicates": replicates,
        "seed": 1,
    }


def decision() -> Iterator[Row]:
    arms = [{"dose": dose, "n": 31, "mean": 0.9 * dose / (dose + 12.8), "sd": 1} for dose in DOSES]
    body = {"data": {"arms": arms}, "decision": {"effect": 0.4}}
    with one_core(), service() as client:
        call = partial(call_seconds, client, "/fit", body, 51)
        yield against_dosefinding("`/fit` with a decision, eight doses", call, "bayesian_fit", 15)


def dose_choice() -> Iterator[Row]:
    yield race(
        "One replicate of the dose-choice trial with a test", dose_choice_trial(100_000, [{}]), "dose_choice", 20
    )


def comparison() -> Iterator[Row]:
    with one_core(), service() as client:
        together, alone = in_turns(
            partial(job_seconds, client, dose_choice_trial(4000, THIRTY), 1),
            partial(job_seconds, client, dose_choice_trial(30 * 4000, [{}]), 1),
        )
    yield Row(
        "Thirty designs of 4,000 replicates, one core",
        duration(together),
        f"one design of 120,000: {duration(alone)}",
        f"{together / alone:.2f}× the cost",
    )
    with processes() as started:
        supervisor = serve(started, workers=2)
        seconds = job_seconds(supervisor.client(), dose_choice_trial(33_334, THIRTY), 1)
        workers = [child for child in psutil.Process(supervisor.pid).children() if "workers.app" in child.cmdline()]
        memory = max(each.memory_info().rss for each in workers) / 1e6
    yield Row("A million trials of thirty designs, two workers", duration(seconds), f"a worker: {memory:.0f} MB")
