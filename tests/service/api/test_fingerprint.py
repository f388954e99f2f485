"""A request keeps the digest that a release stored with its `Idempotency-Key`, whatever today's defaults are."""

import hashlib
import json

import pytest
from fastapi.testclient import TestClient
from pydantic import create_model

from service.api.fingerprint import fingerprint
from service.jobs.store import Idempotency
from service.schemas.simulation import SimulatedPlan, SimulationRequest
from service.settings import Settings
from tests.support.simulations import study

TRUTH = {"e0": 0, "emax": 1, "ed50": 2}
CURVE = {"name": "emax", "formula": None, "bounds": {}, "fixed": {}}
BARE = {"stage1": {"n": 30}, "plan": {"n": 90, "doses": [0, 2, 8]}}
BRIEF = {
    "stage1": {"n": 30},
    "plan": BARE["plan"] | {"shares": [{"dose": 0}]},
    "test": {"direction": "increasing"},
    "conduct": {},
    "scenarios": [{"truth": TRUTH, "sigma": 1, "curve": {}}],
    "grid": {"truth": [TRUTH], "sigma": [1], "curve": {}},
}
# The same, with every default of release d80d8d9 written out.
SPELT_OUT = {
    "title": None,
    "stage1": {"n": 30, "arms": None},
    "plan": BARE["plan"]
    | {"rule": "local", "guess": {}, "prior": {}, "criterion": {"kind": "D"}, "include_stage1": False}
    | {"shares": [{"dose": 0, "min": 0, "max": 1}]},
    "test": {"direction": "increasing", "alpha": 0.025, "stage1_weight": None},
    "conduct": {"weeks_to_response": 0, "pause": False, "dropout": 0, "drift": 0},
    "scenarios": [{"truth": TRUTH, "sigma": 1, "curve": CURVE, "guess": {}}],
    "grid": {"truth": [TRUTH], "sigma": [1], "curve": CURVE, "guess": [{}], "n1": [], "keep_total": True},
    "replicates": 10_000,
    "intervals": [],
    "mixture_draws": 400,
    "targets": [],
    "level": 0.95,
    "sigma_known": False,
}
# The digests are those that release d80d8d9 computed.
RELEASED = {
    "549c80c9813d88ba7e24f517a88747bab4dd2a0da694a93c5cff9a38761dc70b": [BRIEF, SPELT_OUT | {"model": CURVE}],
    "6b460384d524f4c9f5b8918aa074bf5b8b515529b482c079edcdb7a133c944b8": [
        BRIEF | {"candidates": [{"name": "emax"}]},
        SPELT_OUT | {"candidates": [CURVE | {"guess": {}, "weight": 1}]},
    ],
    "67203f0f8184e1717f1101862015aa5140f6bcb6770ff0635f3138f4e17f5497": [
        BRIEF | {"model": {"name": "linear"}, "replicates": 500, "title": "Étude"}
    ],
    "2a1a6bb8b8f2643c494de29221599c8514408ef128aba4689d3a0a681b43cee5": [
        BARE,
        BARE | {"scenarios": [], "plan": BARE["plan"] | {"shares": []}},
    ],
}

MovedPlan = create_model("MovedPlan", __base__=SimulatedPlan, rule=(str, "posterior"), include_stage1=(bool, True))
Moved = create_model(
    "Moved", __base__=SimulationRequest, plan=(MovedPlan, ...), replicates=(int, 500), later=(float, 0.5)
)


@pytest.mark.parametrize("schema", [SimulationRequest, Moved], ids=["today", "defaults moved and added"])
@pytest.mark.parametrize("digest", RELEASED, ids=lambda digest: digest[:8])
def test_a_request_has_its_released_digest(schema, digest):
    for body in RELEASED[digest]:
        text = json.dumps(fingerprint(schema.model_validate(body)), sort_keys=True)
        assert hashlib.sha256(text.encode()).hexdigest() == digest


def test_a_stored_key_repeats_a_request_that_would_now_be_refused(kernels, valkey, store):
    from service.app import create_app

    body = study(replicates=10**10)
    idempotency = Idempotency("earlier", fingerprint(SimulationRequest.model_validate(body)))
    job = store.submit(spec=b"{}", seed=1, chunks=1, trials=1, idempotency=idempotency)

    with TestClient(create_app(Settings(redis_url=valkey.url))) as api:
        assert api.post("/simulate", json=body, headers={"Idempotency-Key": "earlier"}).json()["id"] == job.id
        assert api.post("/simulate", json=body, headers={"Idempotency-Key": "new"}).json()["code"] == "limit_exceeded"
