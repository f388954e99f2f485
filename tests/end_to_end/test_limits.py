"""Oversized, absurd and slow requests, against a real server."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from service.api.bodies import MOST_BYTES
from service.schemas.examples import FINAL_EXAMPLES, INTERIM_EXAMPLES
from tests.support.processes import wait_for
from tests.support.simulations import study, submit

JSON = {"Content-Type": "application/json"}
QUICK = next(iter(INTERIM_EXAMPLES.values()))["value"]
PATIENTS = [{"dose": dose, "response": dose / (dose + 25) + noise} for dose in (0, 20, 50, 150) for noise in (0, 0.1)]


def connect(stack):
    return closing(HTTPConnection(stack.base_url.host, stack.base_url.port, timeout=120))


def patients(entries):
    return b'{"data": {"patients": [%s]}}' % b",".join(entries)


@pytest.mark.parametrize(("route", "cure"), [("/fit", "arms in place of patients"), ("/import", "rows and columns")])
def test_a_body_declared_too_large_is_refused_before_it_is_sent(stack, route, cure):
    with connect(stack) as connection:
        connection.request("POST", route, headers={**JSON, "Content-Length": str(MOST_BYTES + 1)})
        response = connection.getresponse()

        assert response.status == 413
        detail = json.load(response)["detail"]
        assert "32 MB" in detail
        assert cure in detail


def test_a_chunked_body_is_refused_as_it_passes_the_limit_without_waiting_for_its_end(stack):
    with connect(stack) as connection:
        connection.request("POST", "/fit", headers={**JSON, "Transfer-Encoding": "chunked"})
        connection.send(b"%x\r\n%s\r\n" % (MOST_BYTES + 1, b" " * (MOST_BYTES + 1)))

        assert json.load(connection.getresponse())["code"] == "body_too_large"


def test_a_body_at_the_limit_gets_the_answer_of_the_same_request_unpadded(stack):
    body = json.dumps({"data": {"patients": PATIENTS * 40}}).encode()
    padded = stack.post("/fit", content=body.ljust(MOST_BYTES), headers=JSON)

    assert padded.status_code == 200
    assert padded.json() == stack.post("/fit", content=body, headers=JSON).json()


ABSURD = {
    "deep lists": (lambda: b"[" * 1_000_000, "malformed_json"),
    "deep objects": (lambda: b'{"model":' * 900 + b"0" + b"}" * 900, "invalid_request"),
    "endless digits": (lambda: b'{"sigma": ' + b"9" * 10_000_000 + b"}", "malformed_json"),
    "lone surrogate": (lambda: b'{"model": {"name": "\\ud800", "fixed": {"\\udc00": 1}}}', "invalid_request"),
    "millions of values": (lambda: patients([b"0"] * 5_000_000), "limit_exceeded"),
    "countless fields": (lambda: b"{%s}" % b",".join(b'"%d":0' % n for n in range(100_000)), "limit_exceeded"),
    "a patient too many": (lambda: patients([b'{"dose":0,"response":1}'] * 200_001), "limit_exceeded"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_body_is_refused(stack, name):
    make, code = ABSURD[name]

    assert stack.post("/fit", content=make(), headers=JSON).json()["code"] == code


def test_of_a_million_bad_entries_only_the_first_are_examined_and_they_keep_their_places(stack):
    body = patients([b'{"dose":0,"response":1}'] * 1234 + [b"{}"] * 1_000_000)
    problem = stack.post("/fit", content=body, headers=JSON).json()

    assert problem["errors"][0]["pointer"] == "/data/patients/1234/dose"
    assert "At least 32 fields" in problem["detail"]  # two for each entry up to the 1,250th


def test_stalled_large_uploads_hold_up_no_ordinary_request(stack):
    with ExitStack() as connections:
        for _ in range(2):
            connection = connections.enter_context(connect(stack))
            connection.request("POST", "/fit", b" " * (2**20 + 1), {**JSON, "Content-Length": str(MOST_BYTES)})

        assert stack.post("/interim", json=QUICK).status_code == 200
    assert stack.post("/fit", json={"data": {"patients": PATIENTS * 5000}}).status_code == 200


def test_slow_analyses_hold_up_neither_the_probes_nor_the_jobs_nor_a_quick_analysis(stack):
    quick_final = next(iter(FINAL_EXAMPLES.values()))["value"]
    stage = {"patients": [*PATIENTS, {"dose": 100, "response": 0.8}]}
    plan = {"dose_range": [0, 150], "rule": "posterior"}
    slow = {"model": {"name": "beta"}, "stage1": stage, "stage2": stage, "plan": plan, "draws": 500}

    with ThreadPoolExecutor(10) as callers:
        calls = [callers.submit(stack.post, "/final", json=slow) for _ in range(10)]
        wait_for(lambda: any(call.done() for call in calls))
        assert stack.get("/health").status_code == 200
        assert stack.get(submit(stack, study())).status_code == 200
        assert stack.post("/interim", json=QUICK).status_code == 200
        assert stack.post("/final", json=quick_final).status_code == 200
        unanswered = sum(not call.done() for call in calls)

    assert unanswered > 2, "In a common queue, the quick requests would have come last."
    assert {call.result().status_code for call in calls} == {200}
