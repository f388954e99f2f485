"""`kill -9` and outages, on the real stack. `python -m benchmarks.crashes` is the long form."""

import asyncio
from urllib.parse import quote

import httpx
import pytest
from redis import Redis

from tests.support.crashes import VICTIMS, Ordeal, children_of
from tests.support.processes import MIDCOURSE, Processes, serve, wait_for
from tests.support.simulations import result_of, simulate, study, submit

DESIGN = {"guess": {"ed50": 50}, "plan": {"n": 27, "dose_range": [0, 150]}}


def test_no_kill_loses_a_job_or_changes_a_result(kernels, processes):
    report = Ordeal(processes, seed=1, replicates=200_000, MIDCOURSE_LEASE_SECONDS=2).run(VICTIMS)

    assert report.accepted > 0
    assert (report.lost, report.changed) == ([], [])


def test_two_apis_and_two_workers_on_one_redis_give_the_result_that_serve_gives(stack, processes, valkey):
    apis = [processes.start(MIDCOURSE, "api", "--port", 0, MIDCOURSE_REDIS_URL=valkey.url) for _ in range(2)]
    workers = [processes.start(MIDCOURSE, "worker", MIDCOURSE_REDIS_URL=valkey.url) for _ in range(2)]
    one, other = (api.client() for api in apis)
    wait_for(lambda: one.get("/ready").json().get("workers") == 2)
    request, key = study(replicates=300_000), {"Idempotency-Key": "shared"}
    [path] = {client.post("/simulate", json=request, headers=key).headers["Location"] for client in (one, other)}

    assert result_of(other, path) == result_of(one, path) == simulate(stack, request)
    for worker in workers:
        worker.terminate()
    assert [worker.wait(30) for worker in workers] == [0, 0]


@pytest.fixture(scope="module")
def service(kernels, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("outage")) as processes:
        supervisor = serve(processes)
        yield supervisor, supervisor.client()


def test_a_frozen_redis_keeps_no_crowd_waiting_and_work_goes_on_when_it_thaws(service):
    supervisor, client = service
    path = submit(client, study(replicates=200_000))
    calls = [("GET", path), ("GET", f"{path}/result"), ("GET", "/simulate"), ("DELETE", "/simulate/x")] * 60

    async def crowd():
        # Served in turn by threads that each wait 2 s for Redis, the last of these would take 12 s.
        async with httpx.AsyncClient(
            base_url=client.base_url, timeout=8, limits=httpx.Limits(max_keepalive_connections=0), trust_env=False
        ) as callers:
            asked = [callers.request(*call) for call in calls]
            return await asyncio.gather(
                callers.post("/simulate", json=study()), *asked, callers.post("/design", json=DESIGN)
            )

    [valkey] = children_of(supervisor, "Valkey")
    valkey.suspend()
    try:
        *refusals, design = asyncio.run(crowd())
    finally:
        valkey.resume()

    assert {(each.status_code, "Retry-After" in each.headers) for each in refusals} == {(503, True)}
    assert design.status_code == 200
    assert result_of(client, path)["scenarios"]


def test_a_full_redis_refuses_new_jobs_until_there_is_room_and_allows_deleting(service):
    supervisor, client = service
    path = submit(client, study())
    [valkey] = children_of(supervisor, "Valkey")
    redis = Redis.from_url(f"unix://{quote(valkey.net_connections('unix')[0].laddr)}")
    redis.config_set("maxmemory", 1)
    try:
        refusal = client.post("/simulate", json=study())
        assert (refusal.status_code, "Retry-After" in refusal.headers) == (503, True)
        assert client.post("/design", json=DESIGN).status_code == 200
        assert result_of(client, path)["scenarios"]
        assert client.delete(path).status_code == 204
    finally:
        redis.config_set("maxmemory", 0)

    assert simulate(client, study())["scenarios"]
