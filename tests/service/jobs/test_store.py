"""Submitting, reading and cancelling, on a real Valkey."""

import signal

import pytest
from redis import Redis

from service.jobs.connection import FORMAT, Connection
from service.jobs.errors import JobNotFoundError, NewerFormatError, NoResultError, StoreUnavailableError
from service.jobs.store import JobStore
from service.jobs.work import WorkQueue
from service.local.valkey import embedded_valkey
from tests.support.toy import submit_toy


def test_a_new_job_is_queued_and_keeps_a_seed_too_large_for_a_float(store):
    submitted = store.submit(spec=b"{}", seed=2**64 - 1, chunks=300_000, trials=10**9)

    assert store.get(submitted.id) == submitted
    assert (submitted.status, submitted.done, submitted.total) == ("queued", 0, 10**9)
    assert submitted.seed == 2**64 - 1
    assert submitted.started_at is submitted.eta_seconds is None


@pytest.mark.parametrize("operation", [JobStore.get, JobStore.result, JobStore.cancel])
def test_an_unknown_id_is_not_found(store, operation):
    with pytest.raises(JobNotFoundError):
        operation(store, "absent")


def test_there_is_no_result_before_success_or_after_cancelling(store):
    job_id = submit_toy(store, 3)
    with pytest.raises(NoResultError, match="queued, with 0 of 30 trials"):
        store.result(job_id)
    store.cancel(job_id)
    with pytest.raises(NoResultError, match="cancelled"):
        store.result(job_id)


def test_cancelling_twice_changes_nothing(store):
    job_id = submit_toy(store, 3)
    first = store.cancel(job_id)

    assert first.status == "cancelled"
    assert store.cancel(job_id) == first


def test_a_job_in_a_newer_format_is_refused_and_left_untouched(store, connection, valkey):
    job_id = submit_toy(store, 3)
    redis = Redis.from_url(valkey.url)
    redis.hset(f"midcourse:job:{job_id}", "format", FORMAT + 1)
    before = redis.hgetall(f"midcourse:job:{job_id}")

    for operation in (store.get, store.result, store.cancel):
        with pytest.raises(NewerFormatError, match="Upgrade"):
            operation(job_id)
    assert WorkQueue(connection, tally_version=1, lease_seconds=60).claim() is None
    assert redis.hgetall(f"midcourse:job:{job_id}") == before


def test_an_accepted_job_survives_the_server_being_killed(tmp_path):
    with embedded_valkey(tmp_path) as valkey, Connection(valkey.url) as connection:
        job_id = submit_toy(JobStore(connection), 3)
        valkey.child.process.kill()
        valkey.child.process.wait()
        with pytest.raises(StoreUnavailableError):
            JobStore(connection).get(job_id)

    with embedded_valkey(tmp_path) as valkey, Connection(valkey.url) as connection:
        assert JobStore(connection).get(job_id).status == "queued"


def test_a_frozen_server_is_reported_and_used_again_when_it_thaws(store, valkey):
    job_id = submit_toy(store, 3)
    valkey.child.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(StoreUnavailableError):
            store.get(job_id)
    finally:
        valkey.child.process.send_signal(signal.SIGCONT)

    assert store.get(job_id).status == "queued"


def test_a_full_server_refuses_a_new_job_whole_but_lets_an_old_one_be_cancelled(store, valkey):
    job_id = submit_toy(store, 3)
    redis = Redis.from_url(valkey.url)
    keys = set(redis.keys())
    redis.config_set("maxmemory", 1)

    with pytest.raises(StoreUnavailableError):
        submit_toy(store, 3)
    assert set(redis.keys()) == keys
    assert store.cancel(job_id).status == "cancelled"
