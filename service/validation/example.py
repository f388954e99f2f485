"""Checks against the worked example: one two-stage trial, analysed by independent code."""

import math
from collections.abc import Iterator

from service.validation.check import Check, Comparison
from service.validation.known import worked_example
from service.validation.product import ask

_SOURCE = "`worked_example.json`, computed by code that shares nothing with the service"
_SIX_DIGITS = "One unit of the sixth significant digit, the last that is stored."


def _six_digits(name: str, found: float | None, expected: float) -> Comparison:
    unit = 10.0 ** (math.floor(math.log10(abs(expected))) - 5) if expected else 0
    return Comparison(name, found, expected, unit)


def _interim() -> Iterator[Comparison]:
    example = worked_example()
    request, expected = {key: example["request"][key] for key in ("model", "stage1", "plan")}, example["interim"]
    found = ask("/interim", request)
    for name, estimate in expected["estimates"].items():
        yield _six_digits(f"Estimate of {name}", found["fit"]["estimates"][name], estimate)
    yield _six_digits("σ", found["fit"]["sigma"], expected["sigma"])
    for place, (arm, dose, n) in enumerate(
        zip(found["design"]["arms"], expected["doses"], expected["n"], strict=True), 1
    ):
        yield _six_digits(f"Stage 2, arm {place}: dose", arm["dose"], dose)
        yield Comparison(f"Stage 2, arm {place}: patients", arm["n"], n, 0)
    bias = ask("/interim", request | {"sigma": 0.1})["fit"]["bias"]["ed50"]
    yield _six_digits("Bias of ed50 with σ known to be 0.1", bias, expected["ed50_bias_with_known_sigma_0.1"])


def _final() -> Iterator[Comparison]:
    example = worked_example()
    found, expected = ask("/final", example["request"]), example["final"]
    for key, label in (("estimates", "Estimate"), ("standard_errors", "Standard error")):
        for name, value in expected[key].items():
            yield _six_digits(f"{label} of {name}", found["fit"][key][name], value)
    yield _six_digits("σ", found["fit"]["sigma"], expected["sigma"])
    for end, value in zip(("lower", "upper"), expected["ed50_profile"], strict=True):
        yield _six_digits(f"Profile interval for ed50: {end}", found["intervals"]["profile"]["ed50"][end], value)


def _mixture() -> Iterator[Comparison]:
    example = worked_example()
    found = ask("/final", example["request"] | {"sigma": 0.1, "draws": 200_000, "seed": 1})["intervals"]["mixture"]
    for name, expected in example["final"]["mixture_half_widths_with_known_sigma_0.1"].items():
        half_width = (found[name]["upper"] - found[name]["lower"]) / 2
        yield Comparison(f"Half-width for {name}", half_width, expected, 0.02 * expected)


CHECKS = (
    Check(
        "Worked example: interim",
        f"{_SOURCE}, against `/interim`.",
        f"{_SIX_DIGITS} Patients must match exactly.",
        _interim,
    ),
    Check("Worked example: final fit and profile interval", f"{_SOURCE}, against `/final`.", _SIX_DIGITS, _final),
    Check(
        "Worked example: mixture interval",
        f"{_SOURCE}, against `/final` with σ known to be 0.1, 200,000 draws and seed 1.",
        "2%: twice the Monte Carlo error that the file states for its half-widths.",
        _mixture,
    ),
)
