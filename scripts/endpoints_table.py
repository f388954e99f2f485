"""Write the tables of docs/choosing.md on binary responses and unequal spreads. It takes about twenty minutes."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from scripts.tables import put_table
from service.validation.known import BINARY_DOSES, binary_trial
from service.validation.product import ask
from tests.support.trials import patients, simulate_here

RATES = [(0.02, 0.3), (0.02, 0.8), (0.1, 0.4), (0.3, 0.6), (0.05, 0.97)]
TOP = [{"kind": "effect", "dose": 100}]
TESTED = {"test": {"direction": "increasing"}, "model": {}}
FIVE = {"model": None, "candidates": "standard"}


def run(per_arm: int, rates: list[tuple[float, float]], **more: Any) -> list[dict[str, Any]]:
    """`per_arm` is over both stages."""
    return [each["rules"] for each in simulate_here(**binary_trial(per_arm // 2, rates) | more)["scenarios"]]


def between(rates: tuple[float, float]) -> str:
    return f"{100 * rates[0]:g} to {100 * rates[1]:g}%"


def coverage() -> None:
    rows = []
    for per_arm in (10, 40):
        one = run(per_arm, RATES, model={}, rules=["posterior"], intervals=["profile"], targets=TOP, replicates=5000)
        five = run(
            per_arm, RATES, **FIVE, rules=[], intervals=["bootstrap"], targets=TOP, replicates=5000, bootstrap_draws=200
        )
        for rates, single, several in zip(RATES, one, five, strict=True):
            found = [
                next(iter(each["targets"][0]["coverage"].values())) for each in (*single.values(), several["fixed"])
            ]
            rows.append([str(per_arm), between(rates), *(f"{each['value']:.3f}" for each in found)])
    header = ["Patients an arm", "Rates", "Emax, `fixed`", "Emax, `posterior`", "Five curves, `fixed`"]
    put_table("choosing.md", "binary coverage", header, rows)


def level() -> None:
    rows, rates = [], [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
    for per_arm in (10, 20, 40, 80):
        flat = [(rate, rate) for rate in rates]
        results = run(per_arm, flat, **TESTED, rules=["local", "posterior"], replicates=50_000)
        rows.append(
            [str(per_arm), "One stage", *(f"{each['fixed']['reject_pooled']['value']:.3f}" for each in results)]
        )
        rows += [
            [str(per_arm), f"`{rule}`", *(f"{each[rule]['reject']['value']:.3f}" for each in results)]
            for rule in results[0]
        ]
    put_table("choosing.md", "binary level", ["Patients an arm", "Design", *(f"{rate:.0%}" for rate in rates)], rows)


def power() -> None:
    rows = []
    for per_arm in (10, 40):
        results = run(per_arm, RATES, **TESTED, rules=["posterior"], replicates=20_000)
        for rates, scenario, found in zip(RATES, binary_trial(1, RATES)["scenarios"], results, strict=True):
            arguments = map(str, (per_arm, scenario["truth"]["e0"], scenario["truth"]["emax"], 4000))
            theirs = float(subprocess.check_output(["Rscript", Path(__file__).with_name("binary_power.R"), *arguments]))
            ours = found["fixed"]["reject_pooled"]["value"], found["posterior"]["reject"]["value"]
            rows.append([str(per_arm), between(rates), *(f"{each:.3f}" for each in (theirs, *ours))])
    put_table(
        "choosing.md", "binary power", ["Patients an arm", "Rates", "DoseFinding", "One stage", "`posterior`"], rows
    )


def by_arm() -> None:
    random, dose = np.random.default_rng(1), np.repeat(BINARY_DOSES, 6)
    means, covered = 5 + 95 * dose / (dose + 15), {"common": 0, "by_arm": 0}
    for _ in range(5000):
        data = patients(dose, means * (1 + 0.15 * random.standard_normal(dose.size)))
        for variance in covered:
            interval = ask("/fit", {"data": data, "targets": TOP, "variance": variance})["targets"][0]["intervals"][
                "profile"
            ]
            covered[variance] += interval["lower"] <= means[-1] - means[0] <= interval["upper"]
    put_table(
        "choosing.md",
        "by arm",
        [f"`{each}`" for each in covered],
        [[f"{each / 5000:.3f}" for each in covered.values()]],
    )


for table in (level, power, by_arm, coverage):
    if table.__name__ in sys.argv or len(sys.argv) == 1:
        table()
