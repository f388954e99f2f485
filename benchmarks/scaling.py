"""What ten times the work costs in time and memory."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.rig import Row, duration, in_turns
from service.analyses.final import final
from service.analyses.fit import fit
from service.schemas.analyses import FinalRequest, FitRequest
from tests.support.trials import WORKED, emax, patients, scenario, simulate_here


def _patients(count: int, doses: int) -> Callable[[], object]:
    dose = np.resize(np.linspace(0, 150, doses), count)
    body = {"data": patients(dose, emax(dose) + np.random.default_rng(0).normal(0, 0.2, count))}
    return lambda: fit(FitRequest.model_validate(body))


def _with_covariates(count: int) -> Callable[[], object]:
    random, dose = np.random.default_rng(0), np.resize(np.linspace(0, 150, 5), count)
    numbers, labels = random.normal(size=(count, 7)).tolist(), random.choice(list("ABCD"), (count, 3)).tolist()
    data = patients(dose, emax(dose) + random.normal(0, 0.2, count))
    for patient, own, others in zip(data["patients"], numbers, labels, strict=True):
        patient["covariates"] = dict(zip("abcdefghij", own + others, strict=True))
    return lambda: fit(FitRequest.model_validate({"data": data}))


def _draws(count: int) -> Callable[[], object]:
    return partial(final, FinalRequest.model_validate(WORKED["request"] | {"draws": count}))


def _scenarios(count: int) -> Callable[[], object]:
    return partial(simulate_here, scenarios=[scenario(25, 50, 0.1)] * count, replicates=1000)


def _mean_seconds(action: Callable[[], object], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - start) / repeats


def _peak_bytes(action: Callable[[], object]) -> int:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> Iterator[Row]:
    """Each at its limit, against the mean of ten runs of a tenth, so that both sides pay for garbage collection."""
    for what, small, large in (
        ("200,000 patients", _patients(20_000, 5), _patients(200_000, 5)),
        ("200,000 patients with ten covariates", _with_covariates(20_000), _with_covariates(200_000)),
        ("10,000 distinct doses", _patients(1000, 1000), _patients(10_000, 10_000)),
        ("200,000 draws", _draws(20_000), _draws(200_000)),
        ("2,000 scenarios", _scenarios(200), _scenarios(2000)),
    ):
        small()
        before, after = in_turns(partial(_mean_seconds, small, 10), partial(_mean_seconds, large, 1))
        growth = _peak_bytes(large) / _peak_bytes(small)
        yield Row(
            what,
            duration(after),
            f"a tenth: {duration(before)}",
            f"{after / before:.1f}× the time, {growth:.1f}× the memory",
        )
