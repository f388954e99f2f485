"""Record a release's OpenAPI document and answers, which `tests/release/` then holds every later version to.

Usage: python -m scripts.record_release COMMIT PATH_TO_THE_MIDCOURSE_COMMAND_OF_THAT_COMMIT
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.rig import processes
from service.schemas import examples
from tests.release.replay import replay
from tests.support.curves import CURVES, SIX_DOSES, mean
from tests.support.processes import ROOT, serve
from tests.support.trials import PAPER_PLAN, arms, scenario

Named = Iterator[tuple[str, dict[str, Any]]]

RULES = ("fixed", "local", "bias_corrected", "posterior")
TARGETS = [{"kind": "ed", "fraction": 0.5}, {"kind": "td", "effect": 0.2}, {"kind": "effect", "dose": 100}]
FORMULA = {"name": "formula", "formula": "e0 + emax * (1 - exp(-dose / ed50))", "bounds": {"ed50": [1, 1000]}}
FILES = {
    "patients": ("", "Subject,Dose (mg),Response,Stage\na,0,1,1\nb,0,3,1\nc,10,4.5,1\nd,10,NA,1\ne,0,2,2\nf,10,5,2\n"),
    "arms": ("", "Treatment;N;Mean;SE\nPlacebo;20;1,5;0,2\n10 mg;21;2,5;0,3\n"),
    "options": (
        "?dose=TRT&response=CHG&filter=PARAMCD=A&dose_map=Vehicle=0&dose_unit=mg&missing=-999",
        "TRT,PARAMCD,CHG\nVehicle,A,1\nVehicle,A,2\n500 ug,A,3\n1 mg,A,4\n1 mg,A,-999\n1 mg,B,9\n",
    ),
    "ambiguous": ("", "dose,AVAL,CHG\n0,1,2\n10,3,4\n"),
    "unreadable": ("", ""),
}


def post(path: str, **body: Any) -> dict[str, Any]:
    return {"method": "POST", "path": path, "json": body}


def every_curve_and_rule() -> Named:
    random = np.random.default_rng(0)
    for name, model in ({name: {"name": name} for name in CURVES} | {"formula": FORMULA}).items():
        shape = name if name in CURVES else "emax"
        truth = CURVES[shape][1]
        stage1, stage2 = (
            arms(SIX_DOSES, (mean(shape, SIX_DOSES) + random.normal(0, 0.05 / n**0.5, 6)).round(4), n, 0.05)
            for n in (9, 45)
        )
        listed = {"n": 270, "doses": SIX_DOSES, "guess": truth}
        yield f"fit {name}", post("/fit", model=model, data=stage1, targets=TARGETS)
        yield f"design {name}", post("/design", model=model, guess=truth, plan=PAPER_PLAN)
        for rule in RULES:
            trial = {"model": model, "stage1": stage1, "plan": listed | {"rule": rule}}
            yield f"interim {name} {rule}", post("/interim", **trial)
            yield f"final {name} {rule}", post("/final", **trial, stage2=stage2, draws=200)
        study = {"model": model, "stage1": {"arms": [{"dose": dose, "n": 9} for dose in SIX_DOSES]}, "plan": listed}
        study |= {"scenarios": [{"truth": truth, "sigma": 0.05}], "rules": [*RULES, "oracle"], "replicates": 64}
        yield f"simulate {name}", post("/simulate", **study, seed=1)


def every_route() -> Named:
    for route in ("design", "fit", "interim", "final"):
        for name, example in getattr(examples, f"{route.upper()}_EXAMPLES").items():
            yield f"{route} example {name}", post(f"/{route}", **example["value"])
        for path in (f"/{route}/report", f"/{route}/plot"):
            yield path, post(path, **example["value"])
    study = {"stage1": {"n": 27}, "plan": PAPER_PLAN, "scenarios": [scenario(25, 50, 0.1)], "seed": 2}
    also = ["/result.csv", "/report", "/plot?format=png&panel=efficiency&figure=total"]
    yield "simulate the paper's trial", post("/simulate", **study, replicates=20_000) | {"also": also}
    study |= {"intervals": ["wald", "mixture", "profile"], "mixture_draws": 100, "targets": TARGETS, "replicates": 200}
    yield "simulate intervals", post("/simulate", **study, rules=["posterior"])
    yield "simulate known sigma", post("/simulate", **study, sigma_known=True)
    for name, (query, content) in FILES.items():
        yield f"import {name}", {"method": "POST", "path": f"/import{query}", "content": content}
    for path in ("/models", "/health", "/ready", "/metrics", "/docs", "/", "/nowhere", "/fit", "/simulate?limit=0"):
        yield f"GET {path}", {"method": "GET", "path": path}


def hard_cases() -> Named:
    doses = [0, 18.75, 150]
    pilots = {
        "ordinary": arms(doses, [2.03, 2.18, 2.37]),
        "at a bound": arms(doses, [2.0, 2.02, 2.4]),
        "flat": arms(doses, [2, 2, 2]),
        "no spread": arms(doses, [2.03, 2.18, 2.37], sd=None),
        "too few doses": arms(doses[:2], [2, 3]),
    }
    for name, pilot in pilots.items():
        for rule in RULES:
            plan = PAPER_PLAN | {"rule": rule, "guess": {"ed50": 25}}
            yield f"interim {name} {rule}", post("/interim", stage1=pilot, plan=plan)
        yield f"final {name}", post("/final", stage1=pilot, stage2=pilot, draws=500, sigma=0.1)
    plans = {
        "both stages": {"include_stage1": True},
        "a target": {"criterion": {"kind": "td", "effect": 0.2}},
        "shares": {"shares": [{"dose": 0, "min": 0.4}]},
        "an unknown rule": {"rule": "oracle"},
        "too many patients": {"n": 10**6},
    }
    for name, plan in plans.items():
        yield f"interim {name}", post("/interim", stage1=pilots["ordinary"], plan=PAPER_PLAN | plan)


def main(commit: str, program: str) -> None:
    folder = ROOT / "tests" / "release" / commit
    folder.mkdir()
    with processes() as started, (folder / "answers.jsonl").open("w") as file:
        client = serve(started, program=program).client()
        (folder / "openapi.json").write_text(client.get("/openapi.json").text + "\n")
        for name, request in (*every_curve_and_rule(), *every_route(), *hard_cases()):
            exchange = {"name": name, "request": request, "answer": replay(client, request)}
            print(json.dumps(exchange, separators=(",", ":")), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
