"""Write the tables of docs/choosing.md on the choice of a dose.

All of them take about ten minutes. To write some alone, name their functions, as in `level`.
"""

import sys
from typing import Any

from scripts.candidates_table import with_error
from scripts.tables import put_table
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS, REFERENCE_TRIAL
from service.validation.product import Json, simulate

DOSES = [0, 1, 2, 4, 8, 16, 32, 64]
PLAN: Json = {"n": 154, "doses": DOSES}
DECISION: Json = {"effect": 0.4, "doses": DOSES[1:]}
DRUGS: Json = {"effect": 0.75, "log_sd": 0.5}
TRIAL: Json = {
    "decision": DECISION,
    "stage1": {"arms": [{"dose": 0, "n": 36}, {"dose": 2, "n": 12}, {"dose": 8, "n": 24}, {"dose": 64, "n": 24}]},
    "plan": PLAN,
    "scenarios": [{"drugs": DRUGS, "sigma": 1}],
    "replicates": 30_000,
    "seed": 1,
}
ONE_STAGE: Json = {"stage1": {"n": 250, "sigma": 1}, "plan": {"n": 0, "doses": DOSES}}
EQUAL_ARMS: Json = ONE_STAGE | {"stage1": {"arms": [{"dose": dose, "n": 50} for dose in (0, 8, 16, 32, 64)]}}
TWO_STAGES: Json = {}
FUTILITY: Json = {"futility": {"probability": 0.1}}
TEST: Json = {"direction": "increasing"}


def compare(designs: list[Json], **changes: Any) -> list[list[Json]]:
    """By scenario, each design's figures."""
    result = simulate(TRIAL | {"designs": designs} | changes)
    return [scenario["designs"] for scenario in result["scenarios"]]


def with_plan(**changes: Any) -> Json:
    return {"plan": PLAN | changes}


def drugs(**changes: Any) -> Json:
    return {"drugs": DRUGS | changes, "sigma": 1}


def share(design: Json, figure: str = "right_dose") -> str:
    return f"{design['decision'][figure]['value']:.3f}"


def gain(design: Json, figure: str = "right_dose") -> str:
    """Over the first design."""
    difference = design["differences"][figure]
    return f"{difference['value']:+.3f} ± {difference['se']:.3f}".replace("-", "−")


def mean_patients(design: Json) -> str:
    return f"{design['patients']['value']:.0f}"


def headline() -> None:
    ((one, two),) = compare([ONE_STAGE, TWO_STAGES], replicates=100_000)
    row = [*(with_error(each["decision"]["right_dose"], 3) for each in (one, two)), gain(two)]
    put_table("choosing.md", "headline", ["One stage", "Two stages", "Gain"], [row])


def designs() -> None:
    listed = {
        "Equal arms on 0, 8, 16, 32 and 64": EQUAL_ARMS | {"sizes": [250, 400, 550]},
        "One stage": ONE_STAGE | {"sizes": [250, 320, 400]},
        "Two stages, `decision`": TWO_STAGES,
        "… with a `block` of 12": with_plan(block=12),
        "… with a stage 2 of 200, and futility at 0.1": with_plan(n=200, **FUTILITY),
        "Two stages, `select`": with_plan(rule="select"),
    }
    labelled = [design | {"label": label} for label, design in listed.items()]
    active, mixed = compare(labelled, scenarios=[drugs(), drugs(inactive=0.3)])
    rows = [
        [one["label"], mean_patients(one), share(one), share(one, "within_one"), mean_patients(other), share(other)]
        for one, other in zip(active, mixed, strict=True)
    ]
    header = ["Design", "Patients", "Right dose", "Within one", "Patients, 30% inactive", "Right dose, 30% inactive"]
    put_table("choosing.md", "designs", header, rows)


def waiting() -> None:
    waits = [0, 6, 12, 20, 26]
    conducts = [{"conduct": {"patients_per_week": 6, "weeks_to_response": weeks}} for weeks in waits]
    ((_, *adaptive),) = compare([ONE_STAGE, *conducts], replicates=20_000)
    rows = [
        [str(weeks), str(each["pending"]), share(each), gain(each)] for weeks, each in zip(waits, adaptive, strict=True)
    ]
    put_table("choosing.md", "wait", ["Weeks to a response", "Pending, of 154", "Right dose", "Gain"], rows)


def pilot_share() -> None:
    shares = [0.1, 0.25, 0.4, 0.6, 0.8]
    ((_, *adaptive),) = compare([ONE_STAGE, {"pilot_shares": shares}], replicates=20_000)
    rows = [[f"{pilot:.0%}", share(each), gain(each)] for pilot, each in zip(shares, adaptive, strict=True)]
    put_table("choosing.md", "pilot share", ["Pilot's share", "Right dose", "Gain"], rows)


def inactive() -> None:
    shares = [0.3, 0.6, 1]
    scenarios = [drugs(inactive=each) for each in shares]
    found = compare([ONE_STAGE, TWO_STAGES, with_plan(**FUTILITY)], scenarios=scenarios, replicates=10_000)
    rows = [
        [f"{inactive:.0%}", share(one), gain(two), gain(stopping), mean_patients(stopping)]
        for inactive, (one, two, stopping) in zip(shares, found, strict=True)
    ]
    header = ["Inactive drugs", "One stage", "Gain", "Gain, with futility", "Patients, with futility"]
    put_table("choosing.md", "inactive", header, rows)


def other_trials() -> None:
    pilot = {"stage1": {"n": 96, "sigma": 1}}
    binary = {
        "endpoint": "binary",
        "decision": DECISION | {"effect": 0.15},
        "scenarios": [{"drugs": DRUGS | {"effect": 0.3, "placebo": 0.2}}],
    }
    trials: dict[str, tuple[list[Json], Json]] = {
        "The right `ed50`, 12.8": ([ONE_STAGE, pilot], {}),
        "`ed50` ten times too low": ([ONE_STAGE, pilot], {"bayes": {"ed50": 1.28}}),
        "`ed50` five times too high": ([ONE_STAGE, pilot], {"bayes": {"ed50": 64}}),
        "An `ed` of 0.5 as the aim": ([ONE_STAGE, pilot], {"decision": DECISION | {"dose": ed(0.5)}}),
        "An `ed` of 0.8 as the aim": ([ONE_STAGE, pilot], {"decision": DECISION | {"dose": ed(0.8)}}),
        "Binary": (
            [ONE_STAGE | {"stage1": {"n": 250, "placebo": 0.2}}, {"stage1": {"n": 96, "placebo": 0.2}}],
            binary,
        ),
    }
    rows = []
    for name, (pair, changes) in trials.items():
        ((one, two),) = compare(pair, **changes)
        rows.append([name, share(one), share(two), gain(two)])
    put_table("choosing.md", "other trials", ["Trial", "One stage", "Two stages", "Gain"], rows)


def ed(fraction: float) -> Json:
    return {"kind": "ed", "fraction": fraction}


def single_truths() -> None:
    truths = list(REFERENCE_SCENARIOS)[1:]
    no_stage2 = {"n": 0, "doses": REFERENCE_DOSES}
    equal_arms = {"plan": no_stage2, "stage1": {"arms": [{"dose": dose, "n": 42} for dose in REFERENCE_DOSES]}}
    one_stage = {"plan": no_stage2, "stage1": {"n": 252, "sigma": 4.5**0.5}}
    found = compare(
        [equal_arms, TWO_STAGES, one_stage],
        stage1=REFERENCE_TRIAL["stage1"],
        plan=REFERENCE_TRIAL["plan"],
        decision={"effect": 1},
        scenarios=[REFERENCE_SCENARIOS[truth] for truth in truths],
        replicates=20_000,
    )
    rows = [[truth, share(equal), gain(two), gain(one)] for truth, (equal, two, one) in zip(truths, found, strict=True)]
    put_table("choosing.md", "single truths", ["Truth", "Equal arms", "Gain, two stages", "Gain, one stage"], rows)


def level() -> None:
    drift = {"conduct": {"drift": 1, "patients_per_week": 6, "weeks_to_response": 8}}
    resize = {"power": 0.9, "min": 100, "max": 300}
    listed = {
        "`decision`, with `resize`": with_plan(resize=resize) | drift,
        "`decision`, with `block` and futility": with_plan(block=12, **FUTILITY) | drift,
        "`select`": with_plan(rule="select") | drift,
    }
    (found,) = compare(list(listed.values()), test=TEST, scenarios=[drugs(inactive=1)], replicates=200_000)
    rows = [
        [name, with_error(each["reject"], 4), with_error(each["reject_pooled"], 4)]
        for name, each in zip(listed, found, strict=True)
    ]
    put_table("choosing.md", "decision level", ["Plan", "Combination test", "Pooled test"], rows)


def borrowing() -> None:
    priors = {
        "None": {},
        "One trial of 200": {"placebo": {"trials": [{"n": 200, "mean": 0, "sd": 1}]}},
        "200 patients, taken at their full worth": {"placebo": {"mean": 0, "sd": 200**-0.5, "robust": 0}},
    }
    (found,) = compare([{"bayes": each} for each in priors.values()], test=TEST)
    rows = [
        [name, f"{each['reject']['value']:.3f}", gain(each, "reject"), share(each)]
        for name, each in zip(priors, found, strict=True)
    ]
    put_table("choosing.md", "borrowing", ["Placebo's prior", "Power", "Its change", "Right dose"], rows)


if __name__ == "__main__":
    for table in (headline, designs, single_truths, borrowing, other_trials, waiting, pilot_share, inactive, level):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
