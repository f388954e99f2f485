"""Write the tables of docs/choosing.md on the reference trial.

All of them take about twenty minutes. To write some alone, name their functions, as in `target_doses`.
"""

import math
import sys
from typing import Any

from scripts.tables import put_table
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS
from tests.support.trials import simulate_reference

TRUTHS = list(REFERENCE_SCENARIOS)
EFFECTS = [{"kind": "effect", "dose": dose} for dose in REFERENCE_DOSES[1:]]
TARGET_DOSES = {
    "Effect of 1": {"kind": "td", "effect": 1.0},
    "Effect of 1.3": {"kind": "td", "effect": 1.3},
    "50% of the largest effect": {"kind": "ed", "fraction": 0.5},
    "90% of the largest effect": {"kind": "ed", "fraction": 0.9},
}
EMAX_ALONE = {"candidates": None, "model": {"name": "emax"}}


def with_error(figure: dict[str, float], digits: int) -> str:
    return f"{figure['value']:.{digits}f} ± {figure['se']:.{digits}f}"


def ratio(above: dict[str, float], below: dict[str, float]) -> dict[str, float]:
    """Of independent figures, with its error by the delta method."""
    value = above["value"] / below["value"]
    return {"value": value, "se": value * math.hypot(above["se"] / above["value"], below["se"] / below["value"])}


def coverages(rule: dict[str, Any], method: str) -> list[float | None]:
    return [target["coverage"][method]["value"] for target in rule["targets"]]


def level() -> None:
    rows = []
    for name, curves, rules in (
        ("Five candidates", {}, ["local", "posterior", "oracle"]),
        ("Emax alone", EMAX_ALONE, ["local", "bias_corrected", "posterior"]),
    ):
        (found,) = simulate_reference(["Flat"], **curves, rules=rules, replicates=200_000)
        rows += [
            [name, f"`{rule}`", with_error(each["reject"], 4), with_error(each["reject_pooled"], 4)]
            for rule, each in found["rules"].items()
        ]
    put_table("choosing.md", "level", ["Curves", "Rule", "Combination test", "Pooled test"], rows)


def coverage() -> None:
    study = {"rules": ["posterior"], "test": None, "intervals": ["bootstrap"], "replicates": 5000}
    results = simulate_reference(TRUTHS, **study, targets=[*EFFECTS, {"kind": "td", "effect": 1.3}])
    rows = [
        [truth, f"`{name}`", *("–" if each is None else f"{each:.3f}" for each in coverages(rule, "bootstrap"))]
        for truth, found in zip(TRUTHS, results, strict=True)
        for name, rule in found["rules"].items()
    ]
    header = ["Truth", "Rule", *(f"Effect at {dose}" for dose in REFERENCE_DOSES[1:]), "Dose with an effect of 1.3"]
    put_table("choosing.md", "bootstrap", header, rows)


def one_curve() -> None:
    study = {"rules": ["posterior"], "test": None, "replicates": 20_000}
    alone = simulate_reference(TRUTHS, **study, **EMAX_ALONE, intervals=["profile"], targets=EFFECTS)
    rows = []
    for truth, one, five in zip(TRUTHS, alone, simulate_reference(TRUTHS, **study), strict=True):
        errors = [each["rules"]["posterior"]["curve_error"]["value"] for each in (one, five)]
        least = [min(coverages(rule, "profile")) for rule in one["rules"].values()]
        rows.append([truth, *(f"{each:.3f}" for each in (*errors, *least))])
    header = [
        "Truth",
        "Error, Emax alone",
        "Error, five curves",
        "Least coverage, `fixed`",
        "Least coverage, `posterior`",
    ]
    put_table("choosing.md", "one curve", header, rows)


def adapting() -> None:
    equal = simulate_reference(TRUTHS[1:], rules=["local", "posterior"], replicates=20_000)
    chosen = simulate_reference(TRUTHS[1:], rules=[], stage1={"n": 84}, replicates=20_000)
    rows = []
    for truth, first, second in zip(TRUTHS[1:], equal, chosen, strict=True):
        base = first["rules"]["fixed"]
        posterior = first["rules"]["posterior"]
        one_stage = second["rules"]["fixed"]
        others = [first["rules"]["local"], posterior, one_stage]
        errors = [f"{each['curve_error']['value'] / base['curve_error']['value']:.2f}" for each in others]
        powers = [base["reject_pooled"], posterior["reject"], one_stage["reject_pooled"]]
        rows.append([truth, *errors, *(f"{each['value']:.3f}" for each in powers)])
    header = ["Truth", "Error, `local`", "Error, `posterior`", "Error, best one-stage"]
    put_table(
        "choosing.md", "adapting", [*header, "Power, equal arms", "Power, `posterior`", "Power, best one-stage"], rows
    )


def target_doses() -> None:
    study = {"test": None, "targets": list(TARGET_DOSES.values()), "replicates": 10_000}
    adaptive = simulate_reference(TRUTHS[1:], **study, rules=["posterior"])
    # Its own seed makes it independent of the equal arms, as `ratio` assumes.
    one_stage = simulate_reference(
        TRUTHS[1:], **study, stage1={"n": 252}, plan={"n": 0, "doses": REFERENCE_DOSES}, seed=2
    )
    rows = []
    for truth, two, one in zip(TRUTHS[1:], adaptive, one_stage, strict=True):
        efficiencies = [target["efficiency"] for target in two["rules"]["posterior"]["targets"]]
        rows.append([truth, "`posterior`", *(with_error(each, 3) for each in efficiencies)])
        pairs = zip(two["rules"]["fixed"]["targets"], one["rules"]["fixed"]["targets"], strict=True)
        efficiencies = [ratio(equal["mse"], chosen["mse"]) for equal, chosen in pairs]
        rows.append([truth, "Best one-stage", *(with_error(each, 3) for each in efficiencies)])
    put_table("choosing.md", "target doses", ["Truth", "Design", *TARGET_DOSES], rows)


def waiting() -> None:
    rows = []
    for weeks in (0, 4, 8, 12, 20, 28):
        conduct = {"patients_per_week": 6, "weeks_to_response": weeks}
        results = simulate_reference(TRUTHS[1:], rules=["posterior"], test=None, conduct=conduct, replicates=10_000)
        gains = [each["rules"]["posterior"]["efficiency"]["curve"]["value"] for each in results]
        rows.append([str(weeks), str(results[0]["pending"]), *(f"{gain:.2f}" for gain in gains)])
    put_table("choosing.md", "waiting", ["Weeks to a response", "Pending, of 168", *TRUTHS[1:]], rows)


if __name__ == "__main__":
    for table in (level, adapting, target_doses, waiting, one_curve, coverage):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
