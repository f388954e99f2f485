"""A store that a release wrote stays usable through the routes. `scripts/record_release.py` recorded each.

It holds a finished job with candidates, a test and conduct, its `Idempotency-Key`, and the same study caught halfway.
"""

import base64
import json
import math
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from redis import Redis

from service.jobs.work import WorkQueue
from service.settings import Settings
from tests.release.comparison import changes, figures_of
from workers.tasks import Runner

STORES = sorted(Path(__file__).parent.glob("store_*.json"))


@pytest.fixture(params=STORES, ids=lambda file: file.stem)
def released(request, valkey):
    recorded = json.loads(request.param.read_text())
    redis = Redis.from_url(valkey.url)
    for command in recorded["commands"]:
        redis.execute_command(*(base64.b64decode(word["base64"]) if type(word) is dict else word for word in command))
    (result,) = (command[2] for command in recorded["commands"] if command[1].startswith("midcourse:result:"))
    return recorded | {"result": json.loads(result)}


@pytest.fixture
def api(kernels, valkey, released):
    from service.app import create_app

    with TestClient(create_app(Settings(redis_url=valkey.url))) as client:
        yield client


def test_the_finished_job_is_listed_served_and_reported(api, released):
    path = released["finished"]
    assert [job["status"] for job in api.get("/simulate").json()["jobs"]] == ["running", "succeeded"]
    served = api.get(f"{path}/result").json()
    assert changes(figures_of({}, released["result"]), {}, [figures_of({}, served)]) == []

    power = released["result"]["scenarios"][0]["rules"]["posterior"]["reject"]["value"]
    assert f"{power:.1%}" in api.get(f"{path}/report").text
    assert str(power) in api.get(f"{path}/result.csv").text
    assert api.get(f"{path}/plot?format=png").content.startswith(b"\x89PNG")


def test_the_key_still_names_its_job_and_its_request(api, released):
    headers = {"Idempotency-Key": released["key"]}
    repeated = api.post("/simulate", json=released["request"], headers=headers)
    assert repeated.headers["Location"] == released["finished"]
    other = api.post("/simulate", json=released["request"] | {"seed": 9}, headers=headers)
    assert other.json()["code"] == "idempotency_key_reused"


def test_the_unfinished_job_is_finished(api, released, connection):
    from service.analyses.simulate import Simulation
    from service.stats.simulation.tally import TALLY_VERSION

    path = released["unfinished"]
    progress = api.get(path).json()["progress"]
    assert 0 < progress["done"] < progress["total"]
    Runner(WorkQueue(connection, tally_version=TALLY_VERSION, lease_seconds=60), Simulation).drain()

    # Both jobs ran the same study under different seeds, so these means differ by a nearly normal error.
    resumed = api.get(f"{path}/result").json()
    assert resumed["replicates"] == progress["total"]
    for name, stored in released["result"]["scenarios"][0]["rules"].items():
        found = resumed["scenarios"][0]["rules"][name]
        for figure in ("reject", "stopped", "patients", "weeks", "curve_error"):
            error = math.hypot(stored[figure]["se"], found[figure]["se"])
            assert found[figure]["value"] == pytest.approx(stored[figure]["value"], abs=5 * error)
    assert api.get(f"{path}/report").status_code == 200
