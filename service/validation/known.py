"""The known answers that ship with the package."""

import csv
import json
import math
from pathlib import Path
from typing import Any

PAPER = "Flournoy, May and Tommasi (arXiv:1812.03970)"
_ANSWERS = Path(__file__).with_name("answers")


def worked_example() -> dict[str, Any]:
    example: dict[str, Any] = json.loads((_ANSWERS / "worked_example.json").read_bytes())
    return example


def table(name: str) -> list[dict[str, float]]:
    with (_ANSWERS / name).open(encoding="utf-8") as file:
        return [{column: float(cell) for column, cell in row.items()} for row in csv.DictReader(file)]


# The reference trial: five standard curves on six doses, and a pilot of a third of the patients.
REFERENCE_DOSES = [0, 1, 2, 4, 6, 8]
REFERENCE_TRIAL: dict[str, Any] = {
    "candidates": "standard",
    "test": {"direction": "increasing"},
    "stage1": {"arms": [{"dose": dose, "n": 14} for dose in REFERENCE_DOSES]},
    "plan": {"n": 168, "doses": REFERENCE_DOSES, "include_stage1": True},
}


def _scenario(curve: str, **truth: float) -> dict[str, Any]:
    return {"curve": {"name": curve}, "truth": {"e0": 0, **truth}, "sigma": 4.5**0.5}


REFERENCE_SCENARIOS: dict[str, dict[str, Any]] = {
    "Flat": _scenario("linear", slope=0),
    "Linear": _scenario("linear", slope=1.65 / 8),
    "Emax": _scenario("emax", emax=1.81, ed50=0.79),
    "Umbrella": _scenario("quadratic", b1=1.65 / 3, b2=-1.65 / 36),
    "Logistic": _scenario("logistic", emax=1.73, ed50=4, delta=1 / 1.2),
    "Sigmoid Emax": _scenario("sigmoid_emax", emax=1.7, ed50=4, hill=5),
}

BINARY_DOSES = [0, 1, 3, 10, 30, 100]


def binary_trial(per_arm: int, rates: list[tuple[float, float]]) -> dict[str, Any]:
    """Two stages of this many patients an arm. Each truth is Emax, with an ED50 of 10, between the two rates."""
    logits = [(math.log(low / (1 - low)), math.log(high / (1 - high))) for low, high in rates]
    return {
        "endpoint": "binary",
        "stage1": {"arms": [{"dose": dose, "n": per_arm} for dose in BINARY_DOSES]},
        "plan": {"n": 6 * per_arm, "doses": BINARY_DOSES},
        "scenarios": [
            {"curve": {"name": "emax"}, "truth": {"e0": low, "emax": 1.1 * (high - low), "ed50": 10}}
            for low, high in logits
        ],
    }
