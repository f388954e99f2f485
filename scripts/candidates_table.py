"""Write the tables of docs/choosing.md on the reference trial. It takes about twenty minutes."""

import sys
from typing import Any

from scripts.tables import put_table
from service.validation.known import REFERENCE_DOSES, REFERENCE_SCENARIOS
from tests.support.trials import simulate_reference

TRUTHS = list(REFERENCE_SCENARIOS)
EFFECTS = [{"kind": "effect", "dose": dose} for dose in REFERENCE_DOSES[1:]]
EMAX_ALONE = {"candidates": None, "model": {"name": "emax"}}


def with_error(figure: dict[str, float], digits: int) -> str:
    return f"{figure['value']:.{digits}f} ± {figure['se']:.{digits}f}"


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


def waiting() -> None:
    rows = []
    for weeks in (0, 4, 8, 12, 20, 28):
        conduct = {"patients_per_week": 6, "weeks_to_response": weeks}
        results = simulate_reference(TRUTHS[1:], rules=["posterior"], test=None, conduct=conduct, replicates=10_000)
        gains = [each["rules"]["posterior"]["efficiency"]["curve"]["value"] for each in results]
        rows.append([str(weeks), str(results[0]["pending"]), *(f"{gain:.2f}" for gain in gains)])
    put_table("choosing.md", "waiting", ["Weeks to a response", "Pending, of 168", *TRUTHS[1:]], rows)


for table in (level, adapting, waiting, one_curve, coverage):
    if table.__name__ in sys.argv or len(sys.argv) == 1:
        table()
