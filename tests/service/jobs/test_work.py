"""Leases and commits on a real Valkey, step by step, in orders that real workers reach only by bad luck."""

import random

import pytest
from redis import Redis

from service.jobs.errors import JobEndedError
from service.jobs.store import Idempotency, Statistics
from service.jobs.work import ChunkClaim, FoldClaim, Tally, WorkQueue
from tests.support.processes import wait_for
from tests.support.toy import TRIALS_A_CHUNK, Toy, submit_toy, toy_result

LONG_AGO = 1000  # as the end of a lease, in milliseconds since 1970


@pytest.fixture
def queue(connection):
    return WorkQueue(connection, tally_version=1, lease_seconds=600)


@pytest.fixture
def fleeting(connection):
    """A worker whose leases run out at once."""
    return WorkQueue(connection, tally_version=1, lease_seconds=0.001)


def outcome_of(queue, claim, *, seconds=1.0):
    """Do the work. By default it claims to have been slow, so that chunks keep coming one at a time."""
    toy = Toy(queue.spec(claim.job_id))
    if isinstance(claim, ChunkClaim):
        tallies = [Tally(index, toy.trials(index), toy.compute(index)) for index in claim.chunks]
        return claim.computed(tallies, seconds=seconds)
    state, pieces = toy.fold(claim.state, claim.first, claim.tallies)
    if claim.earlier_pieces is None:
        return claim.folded(state, pieces)
    return claim.finished(toy.finish(claim.earlier_pieces + pieces))


def drain(queue, *, seconds=1.0):
    claims = [queue.claim()]
    while claims[-1]:
        claims.append(queue.claim(committing=outcome_of(queue, claims[-1], seconds=seconds)))
    return claims[:-1]


@pytest.mark.parametrize("chunks", [1, 32, 33, 500])
def test_a_job_ends_in_its_result_and_leaves_no_partial_work(store, queue, valkey, chunks):
    job_id = submit_toy(store, chunks)
    drain(queue, seconds=0)

    job = store.get(job_id)
    assert (job.status, job.done, job.eta_seconds) == ("succeeded", job.total, None)
    assert job.created_at <= job.started_at <= job.finished_at
    assert store.result(job_id) == toy_result(chunks)
    kinds = {key.split(b":")[1] for key in Redis.from_url(valkey.url).keys()}  # noqa: SIM118
    assert kinds == {b"jobs", b"ended", b"totals", b"job", b"spec", b"result"}
    with pytest.raises(JobEndedError):
        store.cancel(job_id)


def test_progress_counts_what_is_committed_and_not_what_is_claimed(store, queue):
    job_id = submit_toy(store, 5)
    first, _ = queue.claim(), queue.claim()
    job = store.get(job_id)
    assert (job.status, job.done, job.eta_seconds) == ("running", 0, None)

    queue.commit(outcome_of(queue, first))
    assert store.get(job_id).done == TRIALS_A_CHUNK
    assert store.get(job_id).eta_seconds >= 0


def test_a_leased_chunk_goes_to_nobody_else(store, queue):
    submit_toy(store, 1)

    assert queue.claim().chunks == range(1)
    assert queue.claim() is None
    assert not queue.check_in()


def test_an_expired_lease_is_due_again_and_only_the_first_tally_counts(store, queue, fleeting):
    job_id = submit_toy(store, 1)
    slow = fleeting.claim()
    wait_for(queue.check_in)
    again = queue.claim()
    assert again == slow

    queue.commit(outcome_of(queue, slow))
    queue.commit(again.computed([Tally(0, TRIALS_A_CHUNK, b"second")], seconds=1))
    drain(queue)
    assert store.result(job_id) == toy_result(1)
    assert store.get(job_id).done == TRIALS_A_CHUNK


@pytest.mark.parametrize("seed", range(3))
def test_outcomes_dropped_delayed_and_repeated_at_random_give_the_same_result(store, queue, valkey, seed):
    chance, redis = random.Random(seed), Redis.from_url(valkey.url)
    job_id = submit_toy(store, 200)
    outcomes = []
    while store.get(job_id).status in ("queued", "running"):
        if claim := queue.claim():
            outcomes.append(outcome_of(queue, claim, seconds=chance.choice([0.02, 1])))
            if chance.random() < 0.8:
                queue.commit(outcomes[-1])
        queue.commit(chance.choice(outcomes))
        if not claim:
            leases = f"midcourse:leases:{job_id}"
            if held := redis.zrange(leases, 0, -1):
                redis.zadd(leases, dict.fromkeys(held, LONG_AGO))

    assert store.result(job_id) == toy_result(200)
    assert store.get(job_id).done == 200 * TRIALS_A_CHUNK


def test_a_chunk_that_keeps_losing_its_worker_fails_the_job(store, fleeting):
    job_id = submit_toy(store, 1)
    wait_for(lambda: not fleeting.claim() and store.get(job_id).status == "failed")

    assert store.get(job_id).error == "Chunk 0 failed 20 times: its worker died each time, perhaps for lack of memory."


def test_many_lost_workers_do_not_fail_a_healthy_job(store, queue, valkey):
    job_id, redis = submit_toy(store, 3), Redis.from_url(valkey.url)
    for chunk in range(3):
        for _ in range(19):
            assert queue.claim().chunks == range(chunk, chunk + 1)
            redis.zadd(f"midcourse:leases:{job_id}", {chunk: LONG_AGO})
        queue.commit(outcome_of(queue, queue.claim()))
    drain(queue)

    assert store.result(job_id) == toy_result(3)
    assert store.statistics().chunk_retries_total == 3 * 19


def test_a_chunk_is_not_blamed_for_the_errors_of_one_leased_with_it(store, queue):
    job_id = submit_toy(store, 10)
    claim = queue.claim(committing=outcome_of(queue, queue.claim(), seconds=0.001))
    queue.commit(claim.failed("broken", chunk=4))
    queue.renew(claim)  # too late, so it must not put off the retry
    while claim := queue.claim():
        assert claim.chunks == range(4, 5)
        queue.commit(claim.failed("broken"))

    assert store.get(job_id).error == "Chunk 4 failed 5 times: broken"


def test_statistics_follow_the_work_and_the_totals_outlast_the_job(store, queue):
    job_id = submit_toy(store, 50)
    queue.check_in()
    queue.commit(outcome_of(queue, queue.claim()))
    assert store.statistics() == Statistics(
        jobs_active=1, chunks_due=49, chunks_done_total=1, chunk_retries_total=0, workers=1
    )

    drain(queue)
    store.delete(job_id)
    after = store.statistics()
    assert (after.jobs_active, after.chunks_due, after.chunks_done_total) == (0, 0, 50)


def test_a_job_deleted_while_it_runs_is_not_brought_back_by_a_late_commit(store, queue, valkey):
    job_id = submit_toy(store, 100, idempotency=Idempotency("key", {}))
    claim = queue.claim(committing=outcome_of(queue, queue.claim()))
    outcome = outcome_of(queue, claim)
    store.delete(job_id)
    queue.renew(claim)

    assert queue.claim(committing=outcome) is None
    assert Redis.from_url(valkey.url).keys() == [b"midcourse:totals"]


def test_jobs_take_turns(store, queue):
    huge, small = submit_toy(store, 300_000), submit_toy(store, 3)

    assert [queue.claim().job_id for _ in range(8)] == [huge, small] * 3 + [huge, huge]


def test_quick_chunks_are_leased_several_at_a_time_and_slow_ones_singly(store, queue):
    submit_toy(store, 1000)
    quick = queue.claim(committing=outcome_of(queue, queue.claim(), seconds=0.01))
    slow = queue.claim(committing=outcome_of(queue, quick, seconds=6))

    assert (quick.chunks, slow.chunks) == (range(1, 21), range(21, 22))


def test_stored_tallies_are_folded_away_as_the_job_runs(store, queue):
    submit_toy(store, 200)
    folds = [claim for claim in drain(queue) if isinstance(claim, FoldClaim)]

    assert [len(fold.tallies) for fold in folds] == [32] * 6 + [8]


def test_one_stuck_chunk_does_not_let_tallies_pile_up(store, queue):
    job_id = submit_toy(store, 3000)
    stuck = queue.claim()
    drain(queue, seconds=0)
    assert store.get(job_id).done == 1023 * TRIALS_A_CHUNK

    queue.commit(outcome_of(queue, stuck))
    drain(queue, seconds=0)
    assert store.result(job_id) == toy_result(3000)


def test_a_cancelled_job_takes_no_more_commits_and_gives_no_more_work(store, queue):
    job_id = submit_toy(store, 5)
    claim = queue.claim()
    cancelled = store.cancel(job_id)

    assert queue.claim(committing=outcome_of(queue, claim)) is None
    assert store.get(job_id) == cancelled


def test_a_newer_tally_version_starts_over_and_the_older_worker_keeps_off(store, queue, connection):
    job_id = submit_toy(store, 50)
    claim = queue.claim()
    for _ in range(40):  # beyond the first fold
        old_style = [Tally(index, TRIALS_A_CHUNK, b"old") for index in getattr(claim, "chunks", ())]
        outcome = claim.computed(old_style, seconds=1) if old_style else outcome_of(queue, claim)
        claim = queue.claim(committing=outcome)
    newer = WorkQueue(connection, tally_version=2, lease_seconds=600)

    restart = newer.claim()
    late = claim.computed([Tally(claim.chunks[0], TRIALS_A_CHUNK, b"old")], seconds=1)
    assert queue.claim(committing=late) is None
    assert not queue.check_in()
    assert store.get(job_id).done == 0

    newer.commit(outcome_of(newer, restart))
    drain(newer)
    assert store.result(job_id) == toy_result(50)


def test_workers_are_counted_from_checking_in_to_checking_out(store, queue, fleeting):
    queue.check_in()
    fleeting.check_in()
    assert store.live_workers() == 2

    queue.check_out()
    assert store.live_workers() == 1


def worker_with(connection, libraries):
    return WorkQueue(connection, tally_version=1, libraries=libraries, lease_seconds=600)


def test_work_done_under_other_libraries_is_done_again_and_never_merged(store, connection):
    job_id = submit_toy(store, 50)
    before = worker_with(connection, "numpy 2.4.6")
    claim = before.claim()
    for _ in range(40):  # beyond the first fold
        foreign = [Tally(index, TRIALS_A_CHUNK, b"old") for index in getattr(claim, "chunks", ())]
        outcome = claim.computed(foreign, seconds=1) if foreign else outcome_of(before, claim)
        claim = before.claim(committing=outcome)
    after = worker_with(connection, "numpy 2.5.0")

    assert after.check_in()
    restart = after.claim()
    late = claim.computed([Tally(restart.chunks[0], TRIALS_A_CHUNK, b"old")], seconds=1)
    assert before.claim(committing=late) is None
    assert store.get(job_id).done == 0

    after.commit(outcome_of(after, restart))
    drain(after)
    assert store.result(job_id) == toy_result(50)


def test_a_job_stays_with_the_libraries_that_began_it_while_a_worker_has_them(store, connection):
    job_id = submit_toy(store, 5)
    first = worker_with(connection, "numpy 2.4.6")
    other = worker_with(connection, "numpy 2.5.0")
    first.check_in()
    first.commit(outcome_of(first, first.claim()))

    assert not other.check_in()
    assert other.claim() is None
    assert store.get(job_id).done == TRIALS_A_CHUNK

    first.check_out()
    assert other.claim().chunks[0] == 0
