"""One simulated trial, as the examples that Swagger UI offers."""

from typing import Any

from fastapi.openapi.models import Example

_MODEL = {"name": "emax", "bounds": {"ed50": [0.015, 1500]}}
_PLAN = {"n": 270, "dose_range": [0, 150]}
_STAGE1 = {
    "arms": [
        {"dose": 0, "n": 9, "mean": 2.0257, "sd": 0.119},
        {"dose": 18.75, "n": 9, "mean": 2.1787, "sd": 0.1281},
        {"dose": 150, "n": 9, "mean": 2.3734, "sd": 0.1224},
    ]
}
_STAGE2 = {
    "arms": [
        {"dose": 0, "n": 90, "mean": 2.0054, "sd": 0.1023},
        {"dose": 23.07, "n": 90, "mean": 2.141, "sd": 0.1025},
        {"dose": 150, "n": 90, "mean": 2.3497, "sd": 0.1039},
    ]
}
_STRENGTHS = [0, 10, 25, 50, 100, 150]
_TARGETS = [{"kind": "ed", "fraction": 0.9}, {"kind": "td", "effect": 0.2}, {"kind": "effect", "dose": 100}]
_PATIENTS = [(0, 2.05), (0, 1.93), (10, 2.11), (10, 2.19), (50, 2.36), (50, 2.27), (150, 2.37), (150, 2.45)]


def _example(summary: str, **value: Any) -> Example:
    return {"summary": summary, "value": value}


DESIGN_EXAMPLES = {
    "pilot": _example("A pilot of 27, if ED50 is 25", guess={"ed50": 25}, plan={"n": 27, "dose_range": [0, 150]}),
    "tablets": _example(
        "Six strengths, a protected placebo arm, and the dose with an effect of 0.2",
        guess={"emax": 0.6667, "ed50": 25},
        plan={
            "n": 120,
            "doses": _STRENGTHS,
            "criterion": {"kind": "td", "effect": 0.2},
            "shares": [{"dose": 0, "min": 0.25, "max": 0.4}],
        },
        compare=[{"dose": dose, "n": 20} for dose in _STRENGTHS],
    ),
    "robust": _example(
        "A sigmoid Emax pilot that is robust to a poor guess",
        model={"name": "sigmoid_emax"},
        guess={"ed50": 25, "hill": 2},
        plan={"n": 48, "doses": _STRENGTHS, "rule": "posterior", "prior": {"hill": {"log_sd": 0.5}}},
    ),
}
FIT_EXAMPLES = {
    "arms": _example("Arm summaries", data=_STAGE1),
    "patients": _example("Single patients", data={"patients": [{"dose": x, "response": y} for x, y in _PATIENTS]}),
}
INTERIM_EXAMPLES = {
    "local": _example("The paper's rule", model=_MODEL, stage1=_STAGE1, plan=_PLAN),
    "formula": _example(
        "A curve of your own",
        model={"name": "formula", "formula": "base + top * (1 - exp(-rate * dose))", "bounds": {"rate": [0.001, 1]}},
        stage1=_STAGE1,
        plan=_PLAN,
    ),
    "posterior": _example(
        "The rule that is safest with a small pilot",
        stage1=_STAGE1,
        plan=_PLAN | {"rule": "posterior", "guess": {"ed50": 25}},
    ),
}
FINAL_EXAMPLES = {
    "local": _example("Both stages", model=_MODEL, stage1=_STAGE1, stage2=_STAGE2, plan=_PLAN, targets=_TARGETS),
}
SIMULATION_EXAMPLES = {
    "paper": _example(
        "Does adapting pay if ED50 is twice the guess?",
        model=_MODEL,
        stage1={"n": 27},
        plan=_PLAN,
        rules=["fixed", "local", "posterior", "oracle"],
        intervals=["profile"],
        scenarios=[{"truth": {"e0": 2, "emax": 0.467, "ed50": 50}, "guess": {"ed50": 25}, "sigma": 0.1}],
        replicates=10000,
        seed=1,
    ),
    "sweep": _example(
        "Which pilot size and rule does best? See the report",
        stage1={"n": 27},
        plan=_PLAN,
        rules=["local", "posterior"],
        grid={
            "truth": [{"e0": 2, "emax": 0.467, "ed50": ed50} for ed50 in (10, 25, 50)],
            "guess": [{"ed50": 25}],
            "sigma": [0.1, 0.25],
            "n1": [15, 27, 60, 120],
        },
        replicates=5000,
        seed=1,
    ),
}
