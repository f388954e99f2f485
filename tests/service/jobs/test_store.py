"""Submitting, reading and cancelling, on a real Valkey."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

from service.jobs.connection import FORMAT, Connection
from service.jobs.errors import (
    JobNotFoundError,
    KeyReusedError,
    NewerFormatError,
    NoResultError,
    QueueFullError,
    StoreUnavailableError,
)
from service.jobs.store import Idempotency, JobStore
from service.jobs.work import WorkQueue
from service.local.valkey import embedded_valkey
from tests.support.toy import submit_toy


def test_a_new_job_is_queued_and_keeps_a_seed_too_large_for_a_float(store):
    submitted = store.submit(spec=b"{}", seed=2**64 - 1, chunks=300_000, trials=10**9)

    assert store.get(submitted.id) == submitted
    assert (submitted.status, submitted.done, submitted.total) == ("queued", 0, 10**9)
    assert submitted.seed == 2**64 - 1
    assert submitted.started_at is submitted.eta_seconds is None


@pytest.mark.parametrize("title", [None, "Étude 2", "1e3"])
def test_a_job_is_listed_with_its_title(store, title):
    store.submit(spec=b"{}", seed=1, chunks=1, trials=1, title=title)

    assert [job.title for job in store.page(limit=1).jobs] == [title]


@pytest.mark.parametrize("operation", [JobStore.get, JobStore.result, JobStore.cancel, JobStore.delete])
def test_an_unknown_id_and_another_owners_job_are_not_found(store, operation):
    job_id = submit_toy(store, 3, owner="ann")
    for stranger in ("", "bob"):
        with pytest.raises(JobNotFoundError):
            operation(store, job_id, owner=stranger)
    assert store.get(job_id, owner="ann").status == "queued"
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

    for operation in (store.get, store.result, store.cancel, store.delete):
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


def test_a_full_server_refuses_a_new_job_whole_but_lets_an_old_one_be_cancelled_and_deleted(store, valkey):
    job_id = submit_toy(store, 3)
    redis = Redis.from_url(valkey.url)
    keys = set(redis.keys())
    redis.config_set("maxmemory", 1)

    with pytest.raises(StoreUnavailableError):
        submit_toy(store, 3)
    assert set(redis.keys()) == keys
    assert store.cancel(job_id).status == "cancelled"
    store.delete(job_id)
    assert redis.keys() == []


def test_racing_repeats_make_one_job_for_each_owner(store):
    def submit(owner):
        return owner, submit_toy(store, 3, owner=owner, idempotency=Idempotency("key", {"a": 1, "b": 2}))

    with ThreadPoolExecutor(16) as threads:
        jobs = dict(answers := set(threads.map(submit, ["ann", "bob"] * 32)))

    assert len(answers) == store.statistics().jobs_active == 2
    assert submit_toy(store, 3, owner="ann", idempotency=Idempotency("key", {"b": 2, "a": 1})) == jobs["ann"]
    with pytest.raises(KeyReusedError):
        submit_toy(store, 3, owner="ann", idempotency=Idempotency("key", {"a": 1, "b": 3}))


def test_the_cap_counts_jobs_that_have_not_ended_and_lets_a_repeat_through(store):
    options = {"most_active": 1, "idempotency": Idempotency("key", {})}
    job_id = submit_toy(store, 3, **options)
    with pytest.raises(QueueFullError, match="The limit is 1 "):
        submit_toy(store, 3, most_active=1)
    assert submit_toy(store, 3, **options) == job_id

    store.cancel(job_id)
    assert submit_toy(store, 3, most_active=1) != job_id


def test_an_owner_who_fills_the_queue_leaves_each_other_owner_one_job(store):
    for _ in range(2):
        submit_toy(store, 3, owner="ann", most_active=2)
    submit_toy(store, 3, owner="bob", most_active=2)

    for owner in ("ann", "bob"):
        with pytest.raises(QueueFullError):
            submit_toy(store, 3, owner=owner, most_active=2)


def test_pages_run_newest_first_whatever_is_added_or_deleted_between_them(store):
    newest_first = [submit_toy(store, 1) for _ in range(6)][::-1]
    submit_toy(store, 1, owner="ann")
    first = store.page(limit=3)
    store.delete(first.jobs[-1].id)
    submit_toy(store, 1)
    second = store.page(limit=3, cursor=first.next_cursor)

    assert [job.id for job in first.jobs + second.jobs] == newest_first
    assert second.next_cursor is None


def test_only_jobs_that_ended_long_enough_ago_expire(store):
    ended, waiting = submit_toy(store, 1), submit_toy(store, 1)
    store.cancel(ended)
    store.expire(days=1)
    assert len(store.page(limit=9).jobs) == 2

    store.expire(days=0)
    assert [job.id for job in store.page(limit=9).jobs] == [waiting]


@pytest.mark.parametrize("missing_bytes", [1, 20, 200])
def test_a_write_torn_by_a_crash_is_dropped_whole_and_earlier_jobs_load(tmp_path, missing_bytes):
    with embedded_valkey(tmp_path) as valkey, Connection(valkey.url) as connection:
        kept, torn = (submit_toy(JobStore(connection), 3) for _ in range(2))
    [log] = tmp_path.glob("appendonlydir/*.incr.aof")
    log.write_bytes(log.read_bytes()[:-missing_bytes])

    with embedded_valkey(tmp_path) as valkey, Connection(valkey.url) as connection:
        assert JobStore(connection).get(kept).status == "queued"
        assert Redis.from_url(valkey.url).keys(f"*{torn}") == []
