"""How fast analyses answer over HTTP."""

import itertools
import statistics
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.rig import (
    Row,
    against_dosefinding,
    call_seconds,
    duration,
    median_seconds,
    one_core,
    processes,
    service,
)
from service.validation.known import REFERENCE_DOSES
from tests.support.curves import CURVES, SIX_DOSES, mean
from tests.support.processes import serve
from tests.support.trials import WORKED, arms, placed


def final() -> Iterator[Row]:
    with service() as client:
        ours = call_seconds(client, "/final", WORKED["request"] | {"draws": 20_000})
        floor = call_seconds(client, "/final", WORKED["request"] | {"draws": 100})
    yield Row(
        "`/final` for Emax, 20,000 draws", duration(ours), f"100 draws: {duration(floor)}", f"{ours / floor:.1f}×"
    )


def curves() -> Iterator[Row]:
    """`/final` with the default draws, for every curve, under each rule and criterion, on a range and on a list."""
    plans = [
        {"n": 270, "rule": rule, "criterion": criterion} | doses
        for rule in ("local", "bias_corrected", "posterior")
        for criterion in ({"kind": "D"}, {"kind": "td", "effect": 0.2})
        for doses in ({"dose_range": [0, 150]}, {"doses": SIX_DOSES})
    ]
    with service() as client:
        for name in CURVES:
            times = []
            for plan in plans:
                body = {"model": {"name": name}, "stage1": arms(SIX_DOSES, mean(name, SIX_DOSES), sd=0.2), "plan": plan}
                doses, patients = placed(client.post("/interim", json=body).raise_for_status().json()["design"])
                stage2 = arms(doses, mean(name, doses), n=patients, sd=0.2)
                times.append(call_seconds(client, "/final", body | {"stage2": stage2}, repeats=1))
            yield Row(
                f"`/final` for `{name}`, the slowest of 12 plans",
                duration(max(times)),
                f"default plan: {duration(times[0])}",
                f"{max(times) / times[0]:.1f}×",
            )


def interim() -> Iterator[Row]:
    body = {"stage1": arms(SIX_DOSES, mean("emax", SIX_DOSES), sd=0.25), "plan": {"n": 270, "doses": SIX_DOSES}}
    with service() as client:
        call = partial(call_seconds, client, "/interim", body, 201)
        yield against_dosefinding("`/interim` over HTTP, six listed doses", call, "interim", 200)
        ours, floor = call(), median_seconds(lambda: client.get("/health"), 501)
    yield Row("The same", duration(ours), f"`/health`: {duration(floor)}", f"{ours / floor:.1f}× the floor")


def start() -> Iterator[Row]:
    with processes() as started:
        times = []
        for _ in range(4):
            begun = time.perf_counter()
            supervisor = serve(started, workers=2, MIDCOURSE_CACHE_DIR=started.folder / "kernels")
            supervisor.client()
            times.append(time.perf_counter() - begun)
            supervisor.terminate()
            supervisor.wait()
    later = statistics.median(times[1:])
    yield Row(
        "`serve` to ready with two workers",
        duration(later),
        f"the first time: {duration(times[0])}",
        f"{times[0] / later:.0f}× faster",
    )


def bootstrap() -> Iterator[Row]:
    means = 1.81 * np.array(REFERENCE_DOSES) / (0.79 + np.array(REFERENCE_DOSES))
    body = {
        "candidates": "standard",
        "test": {"direction": "increasing"},
        "data": arms(REFERENCE_DOSES, means, n=42, sd=4.5**0.5),
        "targets": [{"kind": "effect", "dose": 4}],
    }
    with one_core(), service() as client:
        call = partial(call_seconds, client, "/fit", body)
        yield against_dosefinding("`/fit` with five candidates, a test and 2,000 draws", call, "bootstrap", 1, rounds=3)


def size() -> Iterator[Row]:
    """Each request has another guess, so that nothing that an earlier one computed can be used again."""
    guesses = itertools.count(1.5, 1e-6)

    def ask() -> None:
        three = [
            {"name": "linear"},
            {"name": "emax", "guess": {"ed50": next(guesses)}},
            {"name": "sigmoid_emax", "guess": {"ed50": 3.5, "hill": 3}},
        ]
        body = {"candidates": three, "test": {"direction": "increasing"}, "doses": REFERENCE_DOSES, "effect": 1}
        client.post("/size", json=body | {"sigma": 4.5**0.5, "wanted": {"power": 0.8}}).raise_for_status()

    with one_core(), service() as client:
        yield against_dosefinding(
            "`/size` for 80% power over three curves", partial(median_seconds, ask, 41), "size", 3
        )
