"""Repeating, listing, capping and deleting simulations, over HTTP, on a real `serve` with two API keys."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.processes import Processes, serve, wait_for
from tests.support.simulations import simulate, study, submit

KEYS = ["ann-" + "a" * 32, "bob-" + "b" * 32]
ENDLESS = study(replicates=400_000_000)


@pytest.fixture(scope="module")
def address(kernels, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("keys")) as processes:
        yield serve(processes, MIDCOURSE_API_KEYS=",".join(KEYS), MIDCOURSE_MAX_QUEUED_JOBS=3).client().base_url


def caller(address, key):
    headers = {"Authorization": f"Bearer {key}"}
    with httpx.Client(base_url=address, headers=headers, timeout=120, trust_env=False) as client:
        yield client
        for job in client.get("/simulate").json()["jobs"]:
            client.delete(job["links"]["self"])


@pytest.fixture
def ann(address):
    yield from caller(address, KEYS[0])


@pytest.fixture
def bob(address):
    yield from caller(address, KEYS[1])


def post(client, request, key="trial 7"):
    return client.post("/simulate", json=request, headers={"Idempotency-Key": key})


def test_racing_repeats_get_one_job_and_one_drawn_seed(ann):
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda _: post(ann, study(seed=None)), range(16)))

    assert {answer.status_code for answer in answers} == {202}
    assert len({(answer.json()["id"], answer.json()["seed"]) for answer in answers}) == 1
    assert len(ann.get("/simulate").json()["jobs"]) == 1


def test_a_key_is_tied_to_its_body_and_its_owner_until_the_job_is_deleted(ann, bob):
    path = post(ann, study()).headers["Location"]
    refusal = post(ann, study(seed=2))
    assert (refusal.status_code, refusal.json()["code"]) == (422, "idempotency_key_reused")
    assert post(bob, study()).headers["Location"] != path

    ann.delete(path)
    assert post(ann, study(seed=2)).status_code == 202


def test_an_api_key_sees_only_its_own_jobs(ann, bob):
    path = submit(ann, study())

    for answer in (bob.get(path), bob.get(f"{path}/result"), bob.post(f"{path}/cancel"), bob.delete(path)):
        assert (answer.status_code, answer.json()["code"]) == (404, "job_not_found")
    assert bob.get("/simulate").json() == {"jobs": [], "next_cursor": None}
    assert ann.get(path).status_code == 200


def test_jobs_are_listed_newest_first_by_cursor(ann):
    paths = [submit(ann, study()) for _ in range(3)]
    first = ann.get("/simulate", params={"limit": 2}).json()
    second = ann.get("/simulate", params={"limit": 2, "cursor": first["next_cursor"]}).json()

    assert [job["links"]["self"] for job in first["jobs"] + second["jobs"]] == paths[::-1]
    assert second["next_cursor"] is None


@pytest.mark.parametrize("query", ["limit=0", "limit=201", "limit=x", "cursor=x", "cursor=", "cursor=1%0A"])
def test_a_bad_page_is_refused(ann, query):
    assert ann.get(f"/simulate?{query}").status_code == 422


def test_a_full_queue_asks_to_retry_and_deleting_running_jobs_makes_room(ann):
    paths = [submit(ann, ENDLESS) for _ in range(3)]
    refusal = ann.post("/simulate", json=study())
    assert (refusal.status_code, refusal.json()["code"]) == (429, "queue_full")
    assert int(refusal.headers["Retry-After"]) > 0

    wait_for(lambda: ann.get(paths[0]).json()["progress"]["done"])
    assert [ann.delete(path).status_code for path in paths] == [204] * 3
    assert simulate(ann, study())["scenarios"]
    assert {ann.get(path).status_code for path in paths} == {404}
