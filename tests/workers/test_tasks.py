"""Real Celery workers on a real Valkey. Unless a test sends a wake-up, the reconciler finds the work."""

import signal

import pytest
from redis import Redis

from service.jobs.connection import Connection
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker, celery_app
from service.local.valkey import embedded_valkey
from tests.support.processes import Processes, wait_for
from tests.support.toy import TRIALS_A_CHUNK, start_toy_worker, submit_toy, toy_result


def ended(store, job_id):
    wait_for(lambda: store.get(job_id).status not in ("queued", "running"))
    return store.get(job_id)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a toy job on two workers that the tests share, and returns the store and the ended job."""
    folder = tmp_path_factory.mktemp("workers")
    with (
        embedded_valkey(folder) as valkey,
        Connection(valkey.url) as connection,
        celery_app(valkey.url) as app,
        Processes(folder) as processes,
    ):
        store = JobStore(connection)
        for _ in range(2):
            start_toy_worker(processes, valkey.url)
        wait_for(lambda: store.live_workers() == 2)

        def run(*job):
            job_id = submit_toy(store, *job)
            Waker(app).wake(2)
            return store, ended(store, job_id)

        yield run


def test_two_workers_count_every_chunk_once_and_in_order(run):
    store, job = run(3000)

    assert store.result(job.id) == toy_result(3000)
    assert job.done == job.total


@pytest.mark.parametrize("step", ["chunk 40", "fold", "finish"])
def test_a_step_that_fails_once_is_repeated(run, tmp_path, step):
    store, job = run(100, {step: "raise once"}, tmp_path)

    assert (tmp_path / f"reached {step}").exists()
    assert store.result(job.id) == toy_result(100)


@pytest.mark.parametrize(("step", "named"), [("chunk 40", "Chunk 40"), ("finish", "Merging the chunks")])
def test_a_step_that_keeps_failing_fails_its_job_with_the_reason(run, tmp_path, step, named):
    _, job = run(100, {step: "raise"}, tmp_path)

    assert job.status == "failed"
    assert job.error == f"{named} failed 5 times: ArithmeticError: the toy broke"
    assert run(3)[1].status == "succeeded"


def test_a_job_survives_workers_killed_in_a_chunk_a_fold_and_the_finish(store, valkey, processes, tmp_path):
    job_id = submit_toy(store, 100, dict.fromkeys(["chunk 5", "fold", "finish"], "die once"), tmp_path)
    for _ in range(3):
        assert start_toy_worker(processes, valkey.url, lease_seconds=0.3).wait(60) == -signal.SIGKILL
    start_toy_worker(processes, valkey.url)

    assert ended(store, job_id).done == 100 * TRIALS_A_CHUNK
    assert store.result(job_id) == toy_result(100)


def test_a_chunk_slower_than_its_lease_is_done_once(store, valkey, processes, tmp_path):
    job_id, redis = submit_toy(store, 1, {"chunk 0": "wait"}, tmp_path), Redis.from_url(valkey.url)
    start_toy_worker(processes, valkey.url, lease_seconds=1)
    wait_for((tmp_path / "reached chunk 0").exists)
    first_lease = redis.zscore(f"midcourse:leases:{job_id}", 0)
    wait_for(lambda: redis.zscore(f"midcourse:leases:{job_id}", 0) > first_lease + 1000)
    (tmp_path / "go on").touch()

    assert ended(store, job_id).status == "succeeded"
    assert store.statistics().chunk_retries_total == 0


def test_a_worker_takes_wake_ups_and_deletes_ended_jobs_only_when_told_to(store, valkey, processes):
    redis = Redis.from_url(valkey.url)
    with celery_app(valkey.url) as app:
        Waker(app).wake(2)
    start_toy_worker(processes, valkey.url)
    wait_for(lambda: not redis.exists("midcourse:celery:wake-ups"))
    old = ended(store, submit_toy(store, 3)).id
    redis.zadd("midcourse:ended", {old: 0})  # it ended in 1970
    recent = ended(store, submit_toy(store, 3)).id
    assert store.result(old) == toy_result(3)

    start_toy_worker(processes, valkey.url, MIDCOURSE_RETENTION_DAYS=30)
    wait_for(lambda: [job.id for job in store.page(limit=9).jobs] == [recent])


def test_an_accepted_job_is_finished_although_redis_is_too_full_for_messages(store, valkey, processes):
    job_id = submit_toy(store, 100)
    Redis.from_url(valkey.url).config_set("maxmemory", 1)
    worker = start_toy_worker(processes, valkey.url)

    assert ended(store, job_id).status == "succeeded"
    worker.terminate()
    assert worker.wait(30) == 0


def test_a_worker_told_to_stop_commits_what_it_holds_and_claims_no_more(store, valkey, processes, tmp_path):
    job_id = submit_toy(store, 100, {"chunk 0": "wait"}, tmp_path)
    worker = start_toy_worker(processes, valkey.url)
    wait_for((tmp_path / "reached chunk 0").exists)
    worker.terminate()
    worker.wait_for_output("Warm shutdown")
    (tmp_path / "go on").touch()

    assert worker.wait(60) == 0
    assert store.get(job_id).done == TRIALS_A_CHUNK
    assert not Redis.from_url(valkey.url).exists(f"midcourse:leases:{job_id}")
    assert store.live_workers() == 0


def test_a_worker_carries_on_by_itself_after_valkey_is_killed_and_restarted(processes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("restart")
    with embedded_valkey(folder) as valkey, Connection(valkey.url) as connection:
        store = JobStore(connection)
        job_id = submit_toy(store, 100, {"chunk 50": "wait"}, folder)
        worker = start_toy_worker(processes, valkey.url, lease_seconds=1)
        wait_for((folder / "reached chunk 50").exists)
        valkey.child.process.kill()
        valkey.child.process.wait()
        (folder / "go on").touch()
        worker.wait_for_output("The job store is unavailable")

        with embedded_valkey(folder) as restarted:
            if restarted.url != valkey.url:
                pytest.skip("The temporary folder's path is too long for the socket to stay in place.")
            ended(store, job_id)
            assert store.result(job_id) == toy_result(100)
            worker.end()
