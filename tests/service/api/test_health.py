import re

from fastapi.testclient import TestClient

from service import __version__
from service.app import create_app
from service.jobs.work import WorkQueue
from service.settings import Settings
from tests.support.simulations import study


def test_health_needs_no_redis(client):
    assert client.get("/health").json() == {"status": "ok", "version": __version__}


def test_without_redis_readiness_and_the_job_routes_ask_to_retry(client):
    for response in (
        client.get("/ready"),
        client.get("/simulate/any"),
        client.post("/simulate", json=study()),
    ):
        assert (response.status_code, response.json()["code"]) == (503, "store_unavailable")
        assert int(response.headers["Retry-After"]) > 0


def test_readiness_needs_a_worker(valkey, connection):
    with TestClient(create_app(Settings(redis_url=valkey.url))) as client:
        response = client.get("/ready")
        assert (response.status_code, response.json()["code"]) == (503, "no_worker")

        WorkQueue(connection, tally_version=1, lease_seconds=60).check_in()
        assert client.get("/ready").json() == {"status": "ready", "workers": 1}


def test_the_root_leads_to_a_swagger_ui_that_is_served_wholly_from_here(client):
    page = client.get("/")
    assets = re.findall(r'(?:src|href)="([^"]+)"', page.text)

    assert page.url.path == "/docs"
    assert "://" not in page.text
    assert [client.get(asset).status_code for asset in assets] == [200, 200, 200]
