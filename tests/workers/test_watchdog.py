"""Work that hangs, on real Celery workers."""

from tests.support.processes import wait_for
from tests.support.toy import start_toy_worker, submit_toy, toy_result


def test_a_lone_worker_ends_a_hung_chunk_and_a_hung_fold_and_does_them_again(store, valkey, processes, tmp_path):
    job_id = submit_toy(store, 100, {"chunk 40": "hang once", "finish": "hang once"}, tmp_path)
    worker = start_toy_worker(processes, valkey.url, lease_seconds=600, MIDCOURSE_CHUNK_LIMIT_SECONDS=0.5)
    wait_for(lambda: store.get(job_id).finished_at)

    assert store.result(job_id) == toy_result(100)
    assert worker.output().count("is given back") >= 2
    assert worker.poll() is None


def test_a_chunk_that_always_hangs_fails_its_job_and_no_other(store, valkey, processes, tmp_path):
    hanging, other = submit_toy(store, 1, {"chunk 0": "wait"}, tmp_path), submit_toy(store, 3)
    start_toy_worker(processes, valkey.url, MIDCOURSE_CHUNK_LIMIT_SECONDS=0.2)
    wait_for(lambda: store.statistics().jobs_active == 0)

    assert store.get(hanging).error.startswith("Chunk 0 failed 5 times: it ran for over 0.2 s")
    assert store.result(other) == toy_result(3)


def test_a_worker_that_hangs_with_the_interpreters_lock_exits_and_says_where(store, valkey, processes, tmp_path):
    submit_toy(store, 1, {"chunk 0": "seize"}, tmp_path)
    worker = start_toy_worker(processes, valkey.url, MIDCOURSE_CHUNK_LIMIT_SECONDS=0.2)

    assert worker.wait(60) == 1
    assert "in _step" in worker.output()
