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
    return Comparison(name, found, expected=expected, tolerance=unit)


def _interim() -> Iterator[Comparison]:
    example = worked_example()
    request = {key: example["request"][key] for key in ("model", "stage1", "plan")}
    expected = example["interim"]
    found = ask("/interim", request)
    for name, estimate in expected["estimates"].items():
        yield _six_digits(f"Estimate of {name}", found["fit"]["estimates"][name], estimate)
    yield _six_digits("σ", found["fit"]["sigma"], expected["sigma"])
    arms = zip(found["design"]["arms"], expected["doses"], expected["n"], strict=True)
    for number, (arm, dose, n) in enumerate(arms, start=1):
        yield _six_digits(f"Stage 2, arm {number}: dose", arm["dose"], dose)
        yield Comparison(f"Stage 2, arm {number}: patients", arm["n"], expected=n, tolerance=0)
    bias = ask("/interim", request | {"sigma": 0.1})["fit"]["bias"]["ed50"]
    yield _six_digits("Bias of ed50 with σ known to be 0.1", bias, expected["ed50_bias_with_known_sigma_0.1"])


def _final() -> Iterator[Comparison]:
    example = worked_example()
    found = ask("/final", example["request"])
    expected = example["final"]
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
        yield Comparison(f"Half-width for {name}", half_width, expected=expected, tolerance=0.02 * expected)


CHECKS = (
    Check(
        title="Worked example: interim",
        source=f"{_SOURCE}, against `/interim`.",
        why_this_tolerance=f"{_SIX_DIGITS} Patients must match exactly.",
        compare=_interim,
    ),
    Check(
        title="Worked example: final fit and profile interval",
        source=f"{_SOURCE}, against `/final`.",
        why_this_tolerance=_SIX_DIGITS,
        compare=_final,
    ),
    Check(
        title="Worked example: mixture interval",
        source=f"{_SOURCE}, against `/final` with σ known to be 0.1, 200,000 draws and seed 1.",
        why_this_tolerance="2%: twice the Monte Carlo error that the file states for its half-widths.",
        compare=_mixture,
    ),
)
