"""The requests that the next record is made of. Those of earlier releases are in their records: do not repeat them."""

import base64
import gzip
from collections.abc import Iterator
from typing import Any

import numpy as np

from service.schemas import examples
from tests.support.processes import ROOT
from tests.support.trials import arms

Named = Iterator[tuple[str, dict[str, Any]]]

DOSES = [0, 1, 2, 4, 8]
TEST = {"direction": "increasing"}
PLAN = {"n": 120, "doses": DOSES, "rule": "posterior", "include_stage1": True}
FUTILITY = {"futility": {"predictive_power": 0.2}}
CONDUCT = {"patients_per_week": 5, "weeks_to_response": 6, "dropout": 0.1, "drift": 0.3}
LISTED = [
    {"name": "linear"},
    {"name": "emax", "guess": {"ed50": 1.5}, "weight": 2, "label": "Plateau"},
    {"name": "exponential", "guess": {"delta": 4}},
]
CURVES = {"emax": {"model": {"name": "emax"}}, "listed": {"candidates": LISTED}, "standard": {"candidates": "standard"}}
TARGETS = [{"kind": "td", "effect": 0.2}, {"kind": "mean", "dose": 4}]
PILOT = arms(DOSES, [0.1, 0.6, 0.9, 1.3, 1.4], 12, 1.2)
STAGE2 = arms([0, 2, 8], [0.3, 1.2, 1.7], 40, 1.3)
NO_EFFECT = {"label": "No effect", "curve": {"name": "linear"}, "truth": {"e0": 0, "slope": 0}, "sigma": 1.5}
PLATEAU = {"curve": {"name": "emax"}, "truth": {"e0": 0, "emax": 1.2, "ed50": 1.5}, "sigma": 1.5}
STUDY = {"stage1": {"arms": [{"dose": dose, "n": 12} for dose in DOSES]}, "test": TEST, "seed": 1}
STORED_STUDY = STUDY | {"candidates": LISTED, "plan": PLAN | FUTILITY, "conduct": CONDUCT, "scenarios": [PLATEAU]}

PATIENT_ROWS = "Subject,Dose,Response,Age,Site\na,0,1,50,1\nb,0,2,61,2\nc,0,1.5,44,1\nd,10,4,58,2\ne,10,3,NA,1\n"
TEXT_FILES = {
    "counts": ("", "Dose,N,Responders\nPlacebo,40,4\n10 mg,41,12\n"),
    "fractions": ("", "Dose\tResponders\n0\t4/40 (10%)\n10\t12/40 (30%)\n"),
    "percentages": ("", "Dose,N,Responders (%)\n0,40,10.0\n10,40,32.5\n"),
    "answers": ("?responder_value=CR", "Dose|Response\n0|PD\n0|PD\n0|CR\n10|CR\n10|CR\n10|PD\n"),
    "zeros and ones": ("?endpoint=binary", "dose,response\n0,0\n0,1\n0,0\n5,1\n5,1\n5,0\n"),
    "covariates": ("?covariates=Age&categorical=Site&missing_covariates=omit_patients", PATIENT_ROWS),
    "a missing covariate": ("?covariates=Age", PATIENT_ROWS),
    "a column a dose": ("?dose_columns=true", "0,10,50\n1.1,2.2,3.1\n0.9,2.5,3.6\n1.4,1.9,3.3\n"),
    "a decimal comma": (
        "?decimal=comma&stage=none",
        "Dose;Stage;Response\n0;1;1,234\n0;2;1,500\n5;1;2,250\n5;2;2,750\n",
    ),
}
SAMPLE_FILES = (
    *("adam_visit.csv", "comparator.csv", "mean_sd_cells.csv", "proc_means.csv", "r_row_names.tsv"),
    *("dataset.json", "replicates.xlsx", "trial.sas7bdat.gz"),
)


def post(path: str, **body: Any) -> dict[str, Any]:
    return {"method": "POST", "path": path, "json": body}


def responders(doses: list[int], n: int, counts: list[int]) -> dict[str, Any]:
    return {"arms": [{"dose": dose, "n": n, "responders": count} for dose, count in zip(doses, counts, strict=True)]}


def estimates(doses: list[int], values: list[float], n: int, *, over_placebo: bool) -> dict[str, Any]:
    covariance = (np.eye(len(doses)) + (1 if over_placebo else 0.1)) * 1.5 / n
    sizes = [n] * (len(doses) + over_placebo)
    given = {"doses": doses, "values": values, "covariance": covariance.round(5).tolist(), "n": sizes}
    return {"estimates": given | {"df": 3 * n, "over_placebo": over_placebo}}


def patients(doses: list[int], n: int, random: np.random.Generator) -> dict[str, Any]:
    rows = []
    for index, dose in enumerate(doses * n):
        baseline = round(random.normal(), 1)
        response = round(1.6 * dose / (dose + 1.5) + 0.5 * baseline + random.normal(0, 0.5), 2)
        rows.append({"dose": dose, "response": response, "covariates": {"baseline": baseline, "sex": "FM"[index % 2]}})
    return {"patients": rows}


def endpoints() -> Iterator[tuple[str, dict[str, Any], dict[str, Any], dict[str, Any]]]:
    """Each one's name, options, pilot and stage 2."""
    random = np.random.default_rng(0)
    uneven = {"arms": [arm | {"sd": 0.8 + arm["dose"] / 8} for arm in PILOT["arms"]]}
    yield "normal", {}, PILOT, STAGE2
    yield "stage_effect", {"stage_effect": True}, PILOT, STAGE2
    yield "by_arm", {"variance": "by_arm"}, uneven, STAGE2
    yield "covariates", {}, patients(DOSES, 4, random), patients([0, 2, 8], 6, random)
    yield (
        "binary",
        {"endpoint": "binary"},
        responders(DOSES, 20, [2, 5, 7, 9, 10]),
        responders([0, 2, 8], 40, [5, 15, 21]),
    )
    yield (
        "estimates",
        {},
        estimates(DOSES, [0.1, 0.6, 0.9, 1.3, 1.4], 12, over_placebo=False),
        estimates([0, 2, 8], [0.3, 1.2, 1.7], 40, over_placebo=False),
    )
    yield (
        "over_placebo",
        {},
        estimates(DOSES[1:], [0.5, 0.8, 1.2, 1.3], 12, over_placebo=True),
        estimates([2, 8], [0.9, 1.4], 40, over_placebo=True),
    )


def every_endpoint() -> Named:
    for endpoint, options, stage1, stage2 in endpoints():
        targets = TARGETS[:1] if endpoint == "over_placebo" else TARGETS
        for name, curves in CURVES.items():
            if name == "standard" and endpoint not in ("normal", "binary"):
                continue
            common = curves | options | {"test": TEST, "targets": targets}
            if endpoint != "stage_effect":
                yield f"fit {endpoint} {name}", post("/fit", **common, data=stage1)
                yield f"interim {endpoint} {name}", post("/interim", **common, stage1=stage1, plan=PLAN | FUTILITY)
            if name == "emax":
                common |= {"draws": 200}
            yield f"final {endpoint} {name}", post("/final", **common, stage1=stage1, stage2=stage2, plan=PLAN)


def special_trials() -> Named:
    listed = {"candidates": LISTED, "test": TEST}
    pending = [{"dose": dose, "n": 4} for dose in DOSES]
    late = arms(DOSES, [0.2, 0.4, 1.1, 1.2, 1.6], 4, 1.1)
    flat = arms(DOSES, [0.3, 0.1, 0.2, 0.0, 0.1], 12, 1.2)
    for rule in ("fixed", "local", "posterior"):
        plan = PLAN | {"rule": rule, "shares": [{"dose": 0, "min": 0.2 if rule == "fixed" else 0.3}]}
        yield f"interim pending {rule}", post("/interim", **listed, stage1=PILOT, plan=plan, pending=pending)
    both = {"stage1": PILOT, "stage2": STAGE2}
    yield "final pending", post("/final", **listed, **both, pending_data=late, plan=PLAN | {"n": 140})
    falling = {"direction": "decreasing", "alpha": 0.05, "stage1_weight": 0.5}
    yield "final against the direction", post("/final", candidates=LISTED, test=falling, **both)
    yield "interim futile", post("/interim", **listed, stage1=flat, plan=PLAN | FUTILITY)
    yield "interim futility with no test", post("/interim", stage1=PILOT, plan=PLAN | FUTILITY)
    yield "fit a model and candidates", post("/fit", model={"name": "emax"}, candidates="standard", data=PILOT)
    yield "fit bootstrap", post("/fit", data=PILOT, targets=TARGETS, intervals=["bootstrap"], bootstrap_draws=400)
    for name, counts in {"separated": [0, 0, 0, 10, 10], "no responders": [0] * 5}.items():
        data = responders(DOSES, 10, counts)
        yield f"fit binary {name}", post("/fit", endpoint="binary", data=data, test=TEST)


def planning() -> Named:
    for name, example in examples.SIZE_EXAMPLES.items():
        yield f"size example {name}", post("/size", **example["value"])
    size = {"candidates": LISTED, "test": TEST, "doses": DOSES, "wanted": {"power": 0.9, "of": "least"}}
    yield "size listed", post("/size", **size, effect=1, sigma=1.5)
    yield "size binary listed", post("/size", **size, endpoint="binary", placebo=0.2, effect=0.3)
    yield "size with no sigma", post("/size", **size, effect=1)
    for path in ("/size/report", "/size/plot"):
        yield path, post(path, **size, effect=1, sigma=1.5)
    plan = {"n": 100, "doses": DOSES}
    yield "design listed", post("/design", candidates=LISTED, test=TEST, plan=plan, sigma=1.5)
    yield "design standard", post("/design", candidates="standard", test=TEST, plan=plan)
    yield "design binary", post("/design", endpoint="binary", guess={"e0": -2, "emax": 2, "ed50": 1.5}, plan=plan)
    for path in ("/final/report", "/final/plot"):
        yield f"{path} listed", post(path, candidates=LISTED, test=TEST, stage1=PILOT, stage2=STAGE2, plan=PLAN)


def simulations() -> Named:
    def simulate(**fields: Any) -> dict[str, Any]:
        return post("/simulate", **(STUDY | fields))

    local = PLAN | {"rule": "local"}
    also = {"also": ["/result.csv"]}
    yield "simulate listed with conduct", post("/simulate", **STORED_STUDY, targets=TARGETS[:1], replicates=400)
    yield "simulate standard", simulate(candidates="standard", plan=local, scenarios=[NO_EFFECT], replicates=300)
    paused = {"patients_per_week": 5, "pause": True, "drift": 0.75}
    grid = {"curve": PLATEAU["curve"], "truth": [PLATEAU["truth"]], "sigma": [1.5], "effect": [0.8]}
    grid |= {"weeks_to_response": [8], "n": [150, 300]}
    yield (
        "simulate a grid with a pause",
        simulate(candidates=LISTED, plan=local, grid=grid, conduct=paused, replicates=2000),
    )
    emax = {"plan": local | {"guess": {"ed50": 2}}, "targets": TARGETS[:1]}
    wait = {"patients_per_week": 5, "weeks_to_response": 6}
    yield "simulate emax with a wait", simulate(**emax, scenarios=[PLATEAU], conduct=wait, replicates=4000)
    rates = {"curve": {"name": "emax"}, "truth": {"e0": -1.5, "emax": 2, "ed50": 1.5}}
    binary = {"endpoint": "binary", "scenarios": [rates]}
    guessed = local | FUTILITY | {"guess": rates["truth"]}
    yield (
        "simulate binary emax",
        simulate(**binary, plan=guessed, conduct=CONDUCT, intervals=["wald"], replicates=500),
    )
    yield "simulate binary listed", simulate(**binary, candidates=LISTED, plan=local, replicates=600)
    yield (
        "simulate bootstrap",
        simulate(**emax, scenarios=[PLATEAU], rules=[], intervals=["bootstrap"], bootstrap_draws=100, replicates=200)
        | also,
    )


def imports() -> Named:
    for name, (query, content) in TEXT_FILES.items():
        yield f"import {name}", {"method": "POST", "path": f"/import{query}", "content": content}
    for name in SAMPLE_FILES:
        content = (ROOT / "tests/service/tables/samples" / name).read_bytes()
        encoded = base64.b64encode(content if name.endswith(".gz") else gzip.compress(content, mtime=0)).decode()
        yield f"import {name.removesuffix('.gz')}", {"method": "POST", "path": "/import", "gzip_base64": encoded}


def every_request() -> Named:
    for requests in (every_endpoint, special_trials, planning, simulations, imports):
        yield from requests()
