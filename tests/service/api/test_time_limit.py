"""A real analysis, on a real server, that is overdue or whose caller has left."""

import json
import socket
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest
import uvicorn

from service.analyses.final import final
from service.api import analyses
from service.app import create_app
from service.schemas.examples import FINAL_EXAMPLES
from service.settings import Settings
from service.stats.stopping import StoppedError

BODY = json.dumps(next(iter(FINAL_EXAMPLES.values()))["value"])


@pytest.fixture
def endless(kernels, monkeypatch):
    """Makes `/final` repeat itself until the statistics stop it. Returns the events of its start and its stop."""
    started, stopped, test_over = threading.Event(), threading.Event(), threading.Event()

    def repeated(request):
        started.set()
        try:
            while not test_over.is_set():
                final(request)
        except StoppedError:
            stopped.set()
            raise

    monkeypatch.setattr(analyses, "final", repeated)
    yield started, stopped
    test_over.set()


@contextmanager
def caller_of_final(folder, limit_seconds):
    app = create_app(Settings(redis_url=f"unix://{folder}/absent.sock", analysis_limit_seconds=limit_seconds))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=1))
    listener = socket.create_server(("127.0.0.1", 0))
    with listener, closing(HTTPConnection(*listener.getsockname(), timeout=60)) as caller:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            caller.request("POST", "/final", BODY, {"Content-Type": "application/json"})
            yield caller
        finally:
            server.should_exit = True
            thread.join()


def test_an_overdue_analysis_is_refused_with_the_limit_and_stops(endless, tmp_path):
    with caller_of_final(tmp_path, limit_seconds=0.1) as caller:
        problem = json.load(caller.getresponse())

        assert (problem["status"], problem["code"]) == (422, "time_limit_exceeded")
        assert "The limit is 0.1 s" in problem["detail"]
        assert endless[1].wait(60)


def test_an_analysis_stops_when_its_caller_leaves(endless, tmp_path):
    started, stopped = endless
    with caller_of_final(tmp_path, limit_seconds=600) as caller:
        assert started.wait(60)
        caller.close()

        assert stopped.wait(60)
