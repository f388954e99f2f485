"""A real primary and replica change places."""

from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from redis import Redis

from service.app import create_app
from service.jobs.connection import Connection
from service.jobs.errors import StoreUnavailableError
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker, celery_app
from service.jobs.work import Tally, WorkQueue
from service.settings import Settings
from tests.support.processes import wait_for
from tests.support.servers import Endpoint, start_valkey
from tests.support.toy import Toy, start_toy_worker, submit_toy, toy_result
from workers.tasks import Runner

WAKE_UPS = "midcourse:celery:wake-ups"


class Pair:
    def __init__(self, processes):
        self._ports = [start_valkey(processes, "--repl-diskless-sync-delay", 0) for _ in range(2)]
        self.old, self.new = (processes.enter_context(Redis("127.0.0.1", port)) for port in self._ports)
        self.endpoint = processes.enter_context(closing(Endpoint(self._ports[0])))
        self.store = JobStore(processes.enter_context(Connection(self.endpoint.url)))
        self.new.replicaof("127.0.0.1", self._ports[0])

    def promote(self):
        """Once the replica has all that was written so far."""
        self.old.set("mark", 1)
        wait_for(lambda: self.new.exists("mark"))
        self.new.replicaof("NO", "ONE")

    def demote(self):
        self.old.replicaof("127.0.0.1", self._ports[1])

    def repoint(self):
        self.endpoint.target = self._ports[1]

    def fail_over(self):
        self.promote()
        self.repoint()
        self.demote()


@pytest.fixture
def pair(processes):
    return Pair(processes)


def test_a_running_job_and_a_new_one_finish_after_a_failover(pair, processes, tmp_path):
    running = submit_toy(pair.store, 100, {"chunk 50": "wait"}, tmp_path)
    start_toy_worker(processes, pair.endpoint.url)
    wait_for((tmp_path / "reached chunk 50").exists)
    pair.fail_over()
    (tmp_path / "go on").touch()
    later = submit_toy(pair.store, 9)

    wait_for(lambda: pair.store.statistics().jobs_active == 0)
    assert [pair.store.result(job) for job in (running, later)] == [toy_result(100), toy_result(9)]
    pair.new.delete(WAKE_UPS)
    with celery_app(pair.endpoint.url) as app:
        Waker(app).wake(1)
    wait_for(lambda: not pair.new.exists(WAKE_UPS))  # Celery has followed too


def test_a_demoted_primary_is_down_and_is_not_read_until_the_name_leads_to_the_new_one(pair):
    job_id = submit_toy(pair.store, 1)
    with TestClient(create_app(Settings(redis_url=pair.endpoint.url))) as client:
        assert "midcourse_store_up 1" in client.get("/metrics").text
        pair.promote()
        pair.demote()

        assert "midcourse_store_up 0" in client.get("/metrics").text
        assert client.get("/ready").json()["code"] == "store_unavailable"
        with pytest.raises(StoreUnavailableError):
            pair.store.get(job_id)

        pair.repoint()
        assert client.get(f"/simulate/{job_id}").json()["status"] == "queued"
        assert "midcourse_store_writable 1" in client.get("/metrics").text


def test_wake_ups_follow_a_failover(pair):
    with celery_app(pair.endpoint.url) as app:
        waker = Waker(app)
        waker.wake(1)
        pair.fail_over()
        waker.wake(1)  # this one finds out, and is lost
        waker.wake(1)

    assert pair.new.llen(WAKE_UPS) == 2


def test_work_whose_claim_the_failover_lost_is_handed_out_again_and_counted_once(pair):
    job_id = submit_toy(pair.store, 5)
    with Connection(pair.endpoint.url) as connection:
        queue = WorkQueue(connection, tally_version=1, lease_seconds=600)
        first = queue.claim()
        queue.commit(first.computed([Tally(0, 10, b"0,")], seconds=1))
        pair.promote()
        unreplicated = queue.claim()
        pair.repoint()
        pair.demote()
        queue.commit(unreplicated.computed([Tally(1, 10, b"1,")], seconds=1))
        assert pair.store.get(job_id).done == 10

        Runner(queue, Toy).drain()

    assert pair.store.result(job_id) == toy_result(5)
