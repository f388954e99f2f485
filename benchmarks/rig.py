"""A real service to measure, a clock, and the peer."""

import os
import platform
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from tests.support.processes import Processes, serve


class Row(NamedTuple):
    figure: str
    ours: str
    beside: str = ""
    ratio: str = ""


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line] if cpuinfo.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this process, and all that it starts, to one core, where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def processes() -> Iterator[Processes]:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as started:
        yield started


@contextmanager
def service(workers: int = 1) -> Iterator[httpx.Client]:
    with processes() as started:
        yield serve(started, workers=workers).client()


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turns(first: Callable[[], float], second: Callable[[], float], rounds: int = 5) -> tuple[float, float]:
    """Two timings take turns, since a shared machine's speed drifts. The round with the median ratio is returned."""
    turns = [(first(), second()) for _ in range(rounds)]
    return sorted(turns, key=lambda turn: turn[1] / turn[0])[rounds // 2]


def call_seconds(client: httpx.Client, route: str, body: dict[str, Any], repeats: int = 21) -> float:
    return median_seconds(lambda: client.post(route, json=body).raise_for_status(), repeats)


def job_seconds(client: httpx.Client, study: dict[str, Any], repeats: int = 3) -> float:
    """From submission to result."""

    def run() -> None:
        path = client.post("/simulate", json=study).raise_for_status().headers["Location"]
        while (status := client.get(path).json())["status"] in ("queued", "running"):
            time.sleep(min(max((status["eta_seconds"] or 0) / 2, 0.01), 0.3))
        client.get(f"{path}/result").raise_for_status()

    return median_seconds(run, repeats)


def dosefinding_seconds(loop: str, repeats: int) -> float | None:
    """The time for one turn of a loop in `dosefinding.R`, or None where R or DoseFinding is absent."""
    if not shutil.which("Rscript"):
        return None
    script = Path(__file__).with_name("dosefinding.R")
    done = subprocess.run(["Rscript", script, loop, str(repeats)], capture_output=True, text=True, check=False)
    return float(done.stdout) if done.returncode == 0 else None


def duration(seconds: float) -> str:
    scale, unit = next(pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0])
    return f"{seconds / scale:.3g} {unit}"


def against_dosefinding(figure: str, measure: Callable[[], float], loop: str, repeats: int, rounds: int = 5) -> Row:
    """Timed as by `in_turns`, with the range of the rounds' ratios."""
    turns = [(measure(), dosefinding_seconds(loop, repeats)) for _ in range(rounds)]
    paired = sorted((theirs / ours, ours, theirs) for ours, theirs in turns if theirs)
    if not paired:
        return Row(figure, duration(statistics.median(ours for ours, _ in turns)), "R's DoseFinding is not installed")
    ratio, ours, theirs = paired[len(paired) // 2]
    least, middle, most = (f"{each:,.{int(ratio < 100)}f}" for each in (paired[0][0], ratio, paired[-1][0]))
    verdict = "faster" if ratio >= 1 else "the speed"
    return Row(figure, duration(ours), f"DoseFinding: {duration(theirs)}", f"{middle}× {verdict} ({least} to {most})")
