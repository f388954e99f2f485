"""A Redis that is full, that drops keys, or that could."""

import pytest
from fastapi.testclient import TestClient
from redis import Redis

from service.analyses.simulate import Simulation, accept
from service.app import create_app
from service.jobs.connection import Connection
from service.jobs.errors import KeyReusedError, ResultLostError, StoreUnavailableError
from service.jobs.risks import warn_of_risks
from service.jobs.store import Idempotency
from service.jobs.work import Tally, WorkQueue
from service.schemas.simulation import SimulationRequest
from service.settings import Settings
from tests.support.processes import free_port
from tests.support.servers import start_valkey
from tests.support.simulations import study
from tests.support.toy import Toy, submit_toy
from workers.tasks import Runner


@pytest.fixture
def redis(valkey):
    with Redis.from_url(valkey.url) as redis:
        yield redis


@pytest.fixture
def queue(connection):
    return WorkQueue(connection, tally_version=1, lease_seconds=600)


def test_an_evicted_result_is_an_error_on_every_route_that_reads_it(store, queue, redis, valkey):
    job_id = submit_toy(store, 3)
    Runner(queue, Toy).drain()
    redis.expire(f"midcourse:result:{job_id}", 3600)  # which makes it the one key that this policy may evict
    redis.config_set("maxmemory-policy", "volatile-lru", "maxmemory", 1)

    with pytest.raises(ResultLostError, match="seed 1"):
        store.result(job_id)
    with TestClient(create_app(Settings(redis_url=valkey.url))) as client:
        answers = [client.get(f"/simulate/{job_id}/{part}") for part in ("result", "result.csv", "report", "plot")]
    assert {(each.status_code, each.json()["code"]) for each in answers} == {(410, "result_lost")}


@pytest.mark.parametrize("key", ["tallies:{}", "leases:{}", "spec:{}", "active"])
def test_a_job_that_has_lost_a_key_fails_and_does_not_wait_for_ever(store, queue, redis, key):
    job_id = submit_toy(store, 9)
    second = queue.claim(committing=queue.claim().computed([Tally(0, 10, b"0,")], seconds=1))
    assert second.chunks == range(1, 2)
    assert redis.delete("midcourse:" + key.format(job_id))
    Runner(queue, Toy).drain()

    assert store.get(job_id).status == "failed"
    assert "Submit it again" in store.get(job_id).error


def test_a_job_whose_record_is_gone_frees_its_place_and_its_key_and_spoils_no_list(store, queue, redis):
    kept, repeat = submit_toy(store, 1), Idempotency("key", {})
    redis.delete(f"midcourse:job:{submit_toy(store, 1, idempotency=repeat)}")
    queue.check_in()

    again = submit_toy(store, 1, idempotency=repeat, most_active=2)
    assert [job.id for job in store.page(limit=9).jobs] == [again, kept]


def test_no_result_is_made_without_the_running_state_or_a_finished_scenario(kernels):
    accepted = accept(SimulationRequest.model_validate(study(replicates=10**7)))
    simulation = Simulation(accepted.spec)
    assert accepted.chunks > 4

    with pytest.raises(LookupError, match="lost part"):
        simulation.fold(None, 1, [simulation.compute(1)])
    with pytest.raises(LookupError, match="lost part"):
        simulation.finish([])


def test_a_full_redis_answers_a_repeated_key_and_refuses_a_new_one(store, redis):
    job_id = submit_toy(store, 1, idempotency=Idempotency("first", 1))
    redis.config_set("maxmemory", 1)

    assert submit_toy(store, 1, idempotency=Idempotency("first", 1)) == job_id
    with pytest.raises(KeyReusedError):
        submit_toy(store, 1, idempotency=Idempotency("first", 2))
    with pytest.raises(StoreUnavailableError):
        submit_toy(store, 1, idempotency=Idempotency("second", 1))


@pytest.mark.parametrize("setting", ["maxmemory", "min-replicas-to-write"])
def test_the_service_is_not_ready_while_redis_would_refuse_a_job(queue, redis, valkey, setting):
    with TestClient(create_app(Settings(redis_url=valkey.url))) as client:
        queue.check_in()
        redis.config_set(setting, 1)

        assert client.get("/ready").json()["code"] == "store_unavailable"
        metrics = client.get("/metrics").text
        assert "midcourse_store_up 1" in metrics
        assert "midcourse_store_writable 0" in metrics


SAFE = ("--appendonly", "yes", "--appendfsync", "always")
SECRETIVE = ("--user", "default", "on", "nopass", "~*", "&*", "+@all", "-@dangerous")


@pytest.mark.parametrize(
    ("options", "cures"),
    [
        (SAFE, []),
        ((), ["appendonly yes"]),
        (("--appendonly", "yes"), ["appendfsync always"]),
        ((*SAFE, "--maxmemory-policy", "allkeys-lru"), ["maxmemory-policy noeviction"]),
        ((*SAFE, "--cluster-enabled", "yes", "--cluster-port", "{port}"), ["single primary"]),
        (SECRETIVE, []),
    ],
)
def test_each_risk_is_named_with_its_cure_where_redis_lets_us_ask(processes, caplog, options, cures):
    port = start_valkey(processes, *(word.format(port=free_port()) for word in options))
    with Connection(f"redis://127.0.0.1:{port}") as connection:
        warn_of_risks(connection)

    assert len(caplog.messages) == len(cures)
    assert all(cure in message for cure, message in zip(cures, caplog.messages, strict=True))


def test_the_api_says_so_at_start_up_and_works_where_it_may_not_ask(processes, caplog):
    for options in ((), SECRETIVE):
        url = f"redis://127.0.0.1:{start_valkey(processes, *options)}"
        with TestClient(create_app(Settings(redis_url=url))) as client:
            assert client.get("/simulate").json()["jobs"] == []

    assert caplog.text.count("keeps no log on disk") == 1
