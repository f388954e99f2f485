"""How fast simulations run, from submission to result."""

from collections.abc import Iterator
from typing import Any

from benchmarks.rig import Row, against_dosefinding, dosefinding_seconds, duration, job_seconds, one_core, service
from tests.support.curves import SIX_DOSES
from tests.support.trials import PAPER_MODEL, PAPER_PLAN, scenario


def study(replicates: int, **changes: Any) -> dict[str, Any]:
    """The paper's second scenario."""
    body = {"model": PAPER_MODEL, "stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": [scenario(25, 50, 0.25)]}
    return body | {"replicates": replicates, "seed": 1} | changes


def paper() -> Iterator[Row]:
    replicates = 4_000_000
    with one_core():
        with service() as client:
            ours = job_seconds(client, study(replicates)) / replicates
        theirs = dosefinding_seconds("paper", 1000)
    yield against_dosefinding("One replicate of the paper's scenario, one core", ours, theirs)


def posterior() -> Iterator[Row]:
    with one_core(), service() as client:
        plain = job_seconds(client, study(2_000_000)) / 2_000_000
        ours = job_seconds(client, study(400_000, rules=["posterior"], intervals=["profile"])) / 400_000
    yield Row(
        "One replicate of `posterior` with profile coverage",
        duration(ours),
        f"`local`: {duration(plain)}",
        f"{ours / plain:.1f}× the cost",
    )


def listed() -> Iterator[Row]:
    pilot = {"arms": [{"dose": dose, "n": 9} for dose in SIX_DOSES]}
    for name, replicates in (("emax", 500_000), ("sigmoid_emax", 100_000)):
        truth = {"e0": 2, "emax": 0.467, "ed50": 25} | ({"hill": 2} if name == "sigmoid_emax" else {})
        changes = {"model": {"name": name}, "stage1": pilot, "plan": {"n": 270, "doses": SIX_DOSES}}
        with one_core():
            with service() as client:
                ours = job_seconds(client, study(replicates, scenarios=[{"truth": truth, "sigma": 0.25}], **changes))
            theirs = dosefinding_seconds(f"listed_{name}", 300)
        yield against_dosefinding(f"One replicate of `{name}` on six listed doses, one core", ours / replicates, theirs)
