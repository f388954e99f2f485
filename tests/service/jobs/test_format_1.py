"""A store written in format 1 stays usable. Never regenerate the fixture: a new format gets one of its own.

It holds every key of a real store with a finished job and one stopped halfway, as Redis commands.
"""

import base64
import json
from pathlib import Path

import pytest
from redis import Redis

from service.jobs.store import Idempotency
from service.jobs.work import WorkQueue
from service.schemas.simulation import SimulationResult
from workers.tasks import Runner

FIXTURE = json.loads(Path(__file__).with_name("format_1.json").read_text())


@pytest.fixture(autouse=True)
def _restored(valkey):
    redis = Redis.from_url(valkey.url)
    for command in FIXTURE["commands"]:
        redis.execute_command(*(base64.b64decode(word["base64"]) if type(word) is dict else word for word in command))


def test_the_finished_job_is_listed_served_repeated_and_deleted(store, valkey):
    unfinished, finished = store.page(limit=9, owner="ann").jobs
    assert (unfinished.status, finished.status) == ("running", "succeeded")
    assert json.loads(store.result(finished.id, owner="ann"))["replicates"] == finished.total

    repeat = Idempotency("first", FIXTURE["request"])
    assert store.submit(spec=b"", seed=0, chunks=1, trials=1, owner="ann", idempotency=repeat) == finished
    store.delete(finished.id, owner="ann")
    assert Redis.from_url(valkey.url).keys(f"*{finished.id}") == []


def test_the_unfinished_job_is_finished(store, connection, kernels):
    from service.analyses.simulate import Simulation
    from service.stats.simulation.tally import TALLY_VERSION

    unfinished, finished = store.page(limit=9, owner="ann").jobs
    assert 0 < unfinished.done < unfinished.total
    Runner(WorkQueue(connection, tally_version=TALLY_VERSION, lease_seconds=60), Simulation).drain()

    # Both jobs ran the same request, and a later release may draw other random numbers.
    resumed = SimulationResult.model_validate_json(store.result(unfinished.id, owner="ann"))
    stored = json.loads(store.result(finished.id, owner="ann"))["scenarios"][0]["rules"]["local"]["mse"]["log_ed50"]
    found = resumed.model_dump()["scenarios"][0]["rules"]["local"]["mse"]["log_ed50"]
    assert found["value"] == pytest.approx(stored["value"], abs=6 * stored["se"])
