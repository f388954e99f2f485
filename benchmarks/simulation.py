"""How fast simulations run, from submission to result."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.rig import (
    Row,
    against_dosefinding,
    duration,
    in_turns,
    job_seconds,
    median_seconds,
    one_core,
    processes,
    service,
)
from service.analyses.simulate import Simulation, accept
from service.schemas.simulation import SimulationRequest
from service.validation.known import REFERENCE_SCENARIOS, REFERENCE_TRIAL, binary_trial
from tests.support.curves import SIX_DOSES
from tests.support.processes import serve
from tests.support.trials import DATA, PAPER_MODEL, PAPER_PLAN, rows, scenario


def study(replicates: int, **changes: Any) -> dict[str, Any]:
    """The paper's second scenario."""
    body = {"model": PAPER_MODEL, "stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": [scenario(25, 50, 0.25)]}
    return body | {"replicates": replicates, "seed": 1} | changes


def replicate_seconds(client: httpx.Client, body: dict[str, Any]) -> float:
    return job_seconds(client, body, 1) / int(body["replicates"])


def race(figure: str, body: dict[str, Any], loop: str, repeats: int) -> Row:
    with one_core(), service() as client:
        return against_dosefinding(figure, partial(replicate_seconds, client, body), loop, repeats)


def paper() -> Iterator[Row]:
    yield race("One replicate of the paper's scenario", study(4_000_000), "paper", 600)
    with one_core(), service() as client:
        ours = job_seconds(client, study(2_000_000)) / 2_000_000
    random = np.random.default_rng(0)
    floor = median_seconds(lambda: random.standard_normal((6, 8000)), 101) / 8000
    yield Row(
        "The same", duration(ours), f"its six random numbers: {duration(floor)}", f"{ours / floor:.0f}× the floor"
    )


def posterior() -> Iterator[Row]:
    with one_core(), service() as client:
        plain = job_seconds(client, study(2_000_000)) / 2_000_000
        ours = job_seconds(client, study(400_000, rules=["posterior"], intervals=["profile"])) / 400_000
    yield Row(
        "One replicate of `posterior` with profile coverage",
        duration(ours),
        f"`local`: {duration(plain)}",
        f"{ours / plain:.1f}× the cost",
    )


def listed() -> Iterator[Row]:
    pilot = {"arms": [{"dose": dose, "n": 9} for dose in SIX_DOSES]}
    for name, replicates in (("emax", 1_000_000), ("sigmoid_emax", 200_000)):
        truth = {"e0": 2, "emax": 0.467, "ed50": 25} | ({"hill": 2} if name == "sigmoid_emax" else {})
        changes = {"model": {"name": name}, "stage1": pilot, "plan": {"n": 270, "doses": SIX_DOSES}}
        body = study(replicates, scenarios=[{"truth": truth, "sigma": 0.25}], **changes)
        yield race(f"One replicate of `{name}` on six listed doses", body, f"listed_{name}", 200)


def workers() -> Iterator[Row]:
    body = study(12_000_000)
    times = []
    for count in (1, 2):
        with service(count) as client:
            job_seconds(client, study(400_000), 1)
            times.append(job_seconds(client, body))
    yield Row(
        "12,000,000 replicates on two workers",
        duration(times[1]),
        f"one: {duration(times[0])}",
        f"{times[0] / times[1]:.2f}× faster",
    )


def overhead() -> Iterator[Row]:
    """A long job against its chunks computed here with no queue at all: on one core and in turns, as speeds drift."""
    body = study(6_000_000)
    accepted = accept(SimulationRequest.model_validate(body))
    simulation = Simulation(accepted.spec)

    def chunks() -> int:
        return sum(len(simulation.compute(index)) for index in range(accepted.chunks))

    with one_core(), service() as client:
        job_seconds(client, study(400_000), 1)
        simulation.compute(0)
        job, alone = in_turns(partial(job_seconds, client, body, 1), partial(median_seconds, chunks, 1))
    yield Row(
        "6,000,000 replicates, one core",
        duration(job),
        f"its chunks alone: {duration(alone)}",
        f"{1 - alone / job:.1%} outside them",
    )


def table() -> Iterator[Row]:
    printed = [row for row in rows(DATA / "paper_table.csv") if row["n2"] == "270"]
    scenarios = [scenario(row["true_ed50"], row["guess_ed50"], row["sigma"]) for row in printed]
    with service(2) as client:
        ours, floor = (job_seconds(client, study(count, scenarios=scenarios), 7) for count in (10_000, 2))
    yield Row(
        "The paper's table at 10,000 replicates, two workers",
        duration(ours),
        f"2 replicates: {duration(floor)}",
        f"{ours / floor:.1f}×",
    )


def memory() -> Iterator[Row]:
    with processes() as started:
        supervisor, sizes = serve(started), []
        client = supervisor.client()
        (worker,) = [child for child in psutil.Process(supervisor.pid).children() if "workers.app" in child.cmdline()]
        for replicates in (1_000_000, 10_000_000):
            job_seconds(client, study(replicates), 1)
            sizes.append(worker.memory_info().rss / 1e6)
    yield Row(
        "A worker's memory after 10,000,000 replicates",
        f"{sizes[1]:.0f} MB",
        f"a tenth: {sizes[0]:.0f} MB",
        f"{sizes[1] / sizes[0]:.2f}×",
    )


def binary() -> Iterator[Row]:
    """Emax on six listed doses, 40 patients an arm and rates from 10 to 40%, beside normal data as informative."""
    trial = binary_trial(20, [(0.1, 0.4)]) | {"seed": 1}
    normal = trial | {"endpoint": "normal", "scenarios": [trial["scenarios"][0] | {"sigma": 2.4}]}
    with one_core(), service() as client:
        for name, changes in (
            ("Emax, `local`", {"replicates": 200_000}),
            (
                "five curves and the test, `posterior`",
                {
                    "replicates": 4000,
                    "rules": ["posterior"],
                    "candidates": "standard",
                    "test": {"direction": "increasing"},
                },
            ),
        ):
            ours, plain = (job_seconds(client, each | changes) / changes["replicates"] for each in (trial, normal))
            yield Row(
                f"One binary replicate: {name}",
                duration(ours),
                f"normal: {duration(plain)}",
                f"{ours / plain:.1f}× the cost",
            )


def reference() -> Iterator[Row]:
    """The reference trial of docs/choosing.md, with the Emax truth."""
    trial = REFERENCE_TRIAL | {"scenarios": [REFERENCE_SCENARIOS["Emax"]], "seed": 1}
    for name, rules, loop, replicates in (
        ("five curves, the test, `fixed` and `posterior`", ["posterior"], "reference_adaptive", 30_000),
        ("the same with no adapting", [], "reference_fixed", 200_000),
    ):
        body = trial | {"rules": rules, "replicates": replicates}
        yield race(f"One replicate of the reference trial: {name}", body, loop, 100)
