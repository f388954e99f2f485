"""Logs and metrics, from real processes."""

import json

from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from service.app import create_app
from service.settings import Settings
from tests.support.processes import serve
from tests.support.simulations import simulate, study
from tests.support.trials import arms

MARKER = "867530.9125"


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").raise_for_status().text)
    return {(each.name, *sorted(each.labels.values())): each.value for family in families for each in family.samples}


def test_the_log_describes_each_request_and_holds_nothing_that_was_sent(kernels, processes):
    server = serve(processes, MIDCOURSE_API_KEYS=f"key-{MARKER}", MIDCOURSE_LOG_LEVEL="debug")
    client = server.client()
    client.get("/models", headers={"Authorization": f"Bearer wrong-{MARKER}"})
    client.headers["Authorization"] = f"Bearer key-{MARKER}"
    awkward_id = '", "status": 0} %s \\n <b>'
    body = {"data": arms([0, 25, 150], [1, 2, float(MARKER)])}

    answered = client.post(f"/fit?subject={MARKER}", json=body, headers={"X-Request-ID": awkward_id})
    missing = client.get(f"/simulate/{MARKER}")
    client.get(f"/{MARKER}")
    client.post("/fit", json={MARKER: MARKER, "model": {"name": MARKER}})
    client.post("/fit", json={**body, "model": {"name": MARKER}})
    client.post("/fit", content=f"[{MARKER},", headers={"Content-Type": "application/json"})
    measured = client.get("/metrics").text
    server.terminate()
    server.wait(60)

    entries = [json.loads(line) for line in server.output().splitlines() if line.startswith("{")]
    logged = {each["request_id"]: each for each in entries if each["message"] == "request"}
    assert answered.headers["X-Request-ID"] == awkward_id
    assert logged[awkward_id].items() >= {"method": "POST", "route": "/fit", "status": 200}.items()
    assert logged[awkward_id]["duration_ms"] > 0
    assert logged[missing.headers["X-Request-ID"]].items() >= {"route": "/simulate/{id}", "status": 404}.items()
    assert MARKER not in server.output() + measured


def test_an_unusable_request_id_is_replaced(stack):
    assert len(stack.get("/health", headers={"X-Request-ID": "x" * 129}).headers["X-Request-ID"]) == 32


def test_an_unexpected_failure_has_an_id_and_is_counted():
    app = create_app(Settings())
    app.add_api_route("/broken", lambda: 1 / 0)
    response = TestClient(app, raise_server_exceptions=False).get("/broken", headers={"X-Request-ID": "mine"})

    labels = {"method": "GET", "route": "/broken", "status": "500"}
    assert (response.status_code, response.headers["X-Request-ID"]) == (500, "mine")
    assert app.state.metrics.registry.get_sample_value("midcourse_requests_total", labels) == 1


def test_the_metrics_follow_requests_and_chunks(stack):
    before = samples(stack)
    simulate(stack, study())
    after = samples(stack)

    def growth(*key):
        return after[key] - before.get(key, 0)

    assert growth("midcourse_requests_total", "/simulate", "202", "POST") == 1
    assert growth("midcourse_request_seconds_count", "/simulate/{id}/result", "GET") == 1
    assert growth("midcourse_chunks_done_total") >= 2  # one for each scenario, at least
    assert growth("midcourse_chunk_retries_total") == 0
    assert after["midcourse_store_up",] == 1
    assert {("midcourse_chunks_due",), ("midcourse_jobs_active",), ("midcourse_workers",)} <= set(after)


def test_the_metrics_answer_without_redis(client):
    assert samples(client)["midcourse_store_up",] == 0
