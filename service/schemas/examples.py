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


_SIX = [0, 1, 2, 4, 6, 8]
_UNKNOWN_CURVE = {"candidates": "standard", "test": {"direction": "increasing"}}
_SIX_PLAN = {"n": 168, "doses": _SIX, "rule": "posterior", "include_stage1": True}
_SIX_PILOT = {
    "arms": [
        {"dose": x, "n": 14, "mean": y, "sd": 2.1} for x, y in zip(_SIX, (0.1, 0.5, 1, 1.1, 1.6, 1.5), strict=True)
    ]
}
_SIX_STAGE2 = {
    "arms": [
        {"dose": x, "n": n, "mean": y, "sd": 2.2} for x, n, y in ((0, 66, 0), (2, 26, 1.2), (4, 14, 1.4), (8, 62, 1.6))
    ]
}
_FUTILITY = {"futility": {"predictive_power": 0.1}}
_ONE_UNIT = [{"kind": "td", "effect": 1}]
_DECIDING = {"decision": {"effect": 1, "phase3": {"n": 300}}, "test": {"direction": "increasing", "claims": True}}
_DECIDING_PLAN = {"n": 168, "doses": _SIX, "block": 12, "futility": {"probability": 0.1}}
_EARLIER_TRIALS = [{"n": 120, "mean": 0.2, "sd": 2.1}, {"n": 80, "mean": -0.1, "sd": 2.2}]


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
    "candidates": _example(
        "One design for three curves",
        candidates=[
            {"name": "linear"},
            {"name": "emax", "guess": {"ed50": 1.5}},
            {"name": "exponential", "guess": {"delta": 4}},
        ],
        plan={"n": 84, "doses": _SIX},
    ),
    "decision": _example(
        "One stage, to find the least dose with an effect of 1",
        decision={"effect": 1},
        sigma=2.12,
        plan={"n": 252, "doses": _SIX},
    ),
}
FIT_EXAMPLES = {
    "arms": _example("Arm summaries", data=_STAGE1),
    "patients": _example("Single patients", data={"patients": [{"dose": x, "response": y} for x, y in _PATIENTS]}),
    "binary": _example(
        "Responders",
        endpoint="binary",
        data={"arms": [{"dose": x, "n": 40, "responders": r} for x, r in ((0, 2), (3, 6), (10, 11), (30, 17))]},
        targets=[{"kind": "td", "effect": 0.2}],
    ),
    "covariates": _example(
        "Patients with a baseline",
        data={
            "patients": [
                {"dose": x, "response": y, "covariates": {"baseline": k % 3}} for k, (x, y) in enumerate(_PATIENTS)
            ]
        },
    ),
    "estimates": _example(
        "Differences from placebo, as a mixed model gave them",
        data={
            "estimates": {
                "doses": [10, 30, 100],
                "values": [-0.9, -1.9, -2.6],
                "covariance": [[0.36, 0.16, 0.16], [0.16, 0.33, 0.16], [0.16, 0.16, 0.38]],
                "over_placebo": True,
            }
        },
    ),
    "candidates": _example(
        "MCP-Mod: a test, and an averaged curve", **_UNKNOWN_CURVE, data=_SIX_PILOT, targets=_ONE_UNIT
    ),
    "decision": _example("Go or stop, and which dose", **_DECIDING, data=_SIX_PILOT),
    "borrowing": _example(
        "A decision that borrows earlier trials' placebo arms",
        decision={"effect": 1},
        bayes={"placebo": {"trials": _EARLIER_TRIALS}},
        data=_SIX_PILOT,
    ),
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
    "candidates": _example(
        "An unknown curve",
        **_UNKNOWN_CURVE,
        stage1=_SIX_PILOT,
        plan=_SIX_PLAN | _FUTILITY,
        pending=[{"dose": x, "n": 6} for x in _SIX],
    ),
    "decision": _example("Stage 2 aimed at the choice of dose", **_DECIDING, stage1=_SIX_PILOT, plan=_DECIDING_PLAN),
}
FINAL_EXAMPLES = {
    "local": _example("Both stages", model=_MODEL, stage1=_STAGE1, stage2=_STAGE2, plan=_PLAN, targets=_TARGETS),
    "candidates": _example(
        "An unknown curve, and the test",
        **_UNKNOWN_CURVE,
        stage1=_SIX_PILOT,
        stage2=_SIX_STAGE2,
        plan=_SIX_PLAN,
        targets=_ONE_UNIT,
    ),
    "decision": _example(
        "The verdict, the dose and the claims", **_DECIDING, stage1=_SIX_PILOT, stage2=_SIX_STAGE2, plan=_DECIDING_PLAN
    ),
}
SIZE_EXAMPLES = {
    "power": _example(
        "The size for 80% power", **_UNKNOWN_CURVE, doses=_SIX, effect=1, sigma=2.12, dropout=0.1, wanted={"power": 0.8}
    ),
    "binary": _example(
        "The power of 200 patients, if rates rise from 10 to 35%",
        **_UNKNOWN_CURVE,
        endpoint="binary",
        doses=_SIX,
        ratios=[2, 1, 1, 1, 1, 2],
        placebo=0.1,
        effect=0.25,
        n=200,
    ),
    "precision": _example(
        "The size to know an effect to ±0.5",
        guess={"ed50": 1.5},
        doses=_SIX,
        effect=1,
        sigma=2.12,
        wanted={"target": {"kind": "effect", "dose": 4}, "half_width": 0.5},
    ),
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
    "candidates": _example(
        "Type I error and power, with an unknown curve",
        **_UNKNOWN_CURVE,
        stage1={"arms": [{"dose": dose, "n": 14} for dose in _SIX]},
        plan=_SIX_PLAN | _FUTILITY,
        conduct={"patients_per_week": 6, "weeks_to_response": 12, "dropout": 0.1},
        scenarios=[
            {"label": "No effect", "curve": {"name": "linear"}, "truth": {"e0": 0, "slope": 0}, "sigma": 2.12},
            {
                "label": "Early plateau",
                "curve": {"name": "emax"},
                "truth": {"e0": 0, "emax": 1.2, "ed50": 0.8},
                "sigma": 2.12,
            },
        ],
        replicates=2000,
        seed=1,
    ),
    "decision": _example(
        "How often are the verdict and the dose right?",
        **_DECIDING,
        stage1={"arms": [{"dose": dose, "n": 14} for dose in _SIX]},
        plan=_DECIDING_PLAN,
        scenarios=[
            {"label": "Inactive", "drugs": {"effect": 1.6, "inactive": 1}, "sigma": 2.12},
            {"label": "Likely", "drugs": {"effect": 1.6, "log_sd": 0.5}, "sigma": 2.12},
        ],
        replicates=2000,
        seed=1,
    ),
}
