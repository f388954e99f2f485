"""Keys, and the guards that stand in for them, on real servers."""

import re
from contextlib import closing
from http.client import HTTPConnection

import pytest

from service.cli import check_exposure
from service.jobs.wake_ups import celery_app
from service.settings import CommandError, Settings
from tests.support.processes import MIDCOURSE, Processes, serve
from tests.support.simulations import study, submit

PAGE = "https://trials.example"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def locked(kernels, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("locked")) as processes:
        yield serve(processes, MIDCOURSE_API_KEYS="first-key, second-key", MIDCOURSE_CORS_ORIGINS=PAGE).client()


def test_every_route_but_the_probes_needs_a_key_and_the_document_says_so(locked, stack):
    document = locked.get("/openapi.json").json()
    assert document == stack.get("/openapi.json").json()
    assert document["components"]["securitySchemes"]["key"]["scheme"] == "bearer"

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            response = locked.request(method, path)
            if path in ("/health", "/ready"):
                assert (response.status_code, operation.get("security")) == (200, None)
            else:
                assert (response.status_code, response.json()["code"]) == (401, "unauthorized"), path
                assert response.headers["WWW-Authenticate"] == "Bearer"
                assert operation["security"] == [{"key": []}]


def test_the_docs_and_their_assets_need_no_key(locked):
    assets = re.findall(r'(?:src|href)="([^"]+)"', locked.get("/", follow_redirects=True).text)

    assert [locked.get(asset).status_code for asset in assets] == [200, 200, 200]


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ("Bearer first-key", 200),
        ("bearer second-key", 200),
        ("Bearer first-ke", 401),
        ("Bearer first-key, second-key", 401),
        ("Basic first-key", 401),
        ("first-key", 401),
        ("Bearer", 401),
        (b"Bearer cl\xe9", 401),
    ],
)
def test_only_a_whole_key_is_accepted(locked, header, status):
    assert locked.get("/models", headers={"Authorization": header}).status_code == status


def test_a_missing_key_is_refused_before_the_body_is_sent(locked):
    with closing(HTTPConnection(locked.base_url.host, locked.base_url.port, timeout=60)) as connection:
        connection.request("POST", "/fit", headers={"Content-Type": "application/json", "Content-Length": "1000"})
        assert connection.getresponse().status == 401


def test_a_key_sees_only_its_own_jobs(locked):
    path = locked.post("/simulate", json=study(), headers=bearer("first-key")).headers["Location"]

    assert locked.get(path, headers=bearer("first-key")).status_code == 200
    assert locked.get(path, headers=bearer("second-key")).status_code == 404


def test_cors_admits_only_the_configured_origin(locked, stack):
    def preflight(client, origin):
        asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        return client.options("/fit", headers={"Origin": origin, **asked}).headers.get("Access-Control-Allow-Origin")

    assert preflight(locked, PAGE) == PAGE
    assert preflight(locked, "https://other.example") is None
    assert preflight(stack, PAGE) is None


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example", "127.0.0.1.other.example:80", "0.0.0.0"])
def test_without_keys_a_foreign_host_is_refused(stack, locked, host):
    response = stack.get("/models", headers={"Host": host})

    assert (response.status_code, response.json()["code"]) == (403, "foreign_host")
    assert locked.get("/models", headers={"Host": host, **bearer("first-key")}).status_code == 200


@pytest.mark.parametrize("origin", [PAGE, "null", "http://127.0.0.1:1"])
def test_without_keys_a_foreign_page_cannot_cancel_a_job(stack, origin):
    response = stack.post(f"{submit(stack, study())}/cancel", headers={"Origin": origin})

    assert (response.status_code, response.json()["code"]) == (403, "foreign_origin")


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000", "LOCALHOST"])
def test_without_keys_its_own_pages_are_answered(stack, host):
    assert stack.get("/models", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


@pytest.mark.parametrize("command", ["serve", "api"])
def test_listening_beyond_loopback_without_a_key_is_refused(processes, command):
    nowhere = f"unix://{processes.folder}/absent.sock"
    process = processes.start(MIDCOURSE, command, "--host", "0.0.0.0", "--port", 0, MIDCOURSE_REDIS_URL=nowhere)

    assert process.wait(60) == 1
    assert "Set MIDCOURSE_API_KEYS, or pass --allow-no-key" in process.output()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "0"])
def test_a_key_or_the_flag_allows_any_address(host):
    with pytest.raises(CommandError):
        check_exposure(host, Settings(api_keys=()), allow_no_key=False)
    check_exposure(host, Settings(api_keys=()), allow_no_key=True)
    check_exposure(host, Settings(api_keys="key"), allow_no_key=False)


@pytest.mark.parametrize(("name", "value"), [("API_KEYS", " , "), ("API_KEYS", "a secret"), ("CORS_ORIGINS", "*")])
def test_an_unsafe_setting_stops_the_start_without_being_repeated(processes, name, value):
    process = serve(processes, **{f"MIDCOURSE_{name}": value})

    assert process.wait(60) == 1
    assert f"MIDCOURSE_{name} cannot be used" in process.output()
    assert "secret" not in process.output()


def test_a_real_worker_refuses_a_message_that_is_not_json(kernels, processes, valkey):
    worker = processes.start(MIDCOURSE, "worker", MIDCOURSE_REDIS_URL=valkey.url)
    with celery_app(valkey.url) as app:
        assert app.conf.accept_content == ["json"]
        app.send_task("midcourse.wake", serializer="pickle")

    assert worker.wait_for_output("Refusing to deserialize untrusted content of type pickle")
