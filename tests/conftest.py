"""Fixtures for the whole suite. The application is imported late, so that other tests start quickly."""

import os
import sys

import pytest

from service.jobs.connection import Connection
from service.jobs.store import JobStore
from service.local.valkey import embedded_valkey
from service.settings import Settings
from tests.support.processes import Processes, serve

# The suite starts about a hundred processes. Without bytecode each would compile its libraries again.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(scope="session")
def kernels():
    """The kernels, compiled."""
    from service.kernels import load_kernels

    load_kernels()


@pytest.fixture(scope="session")
def client(kernels, tmp_path_factory):
    """The application in this process, with no Redis behind it: the job routes answer 503."""
    from fastapi.testclient import TestClient

    from service.app import create_app

    settings = Settings(redis_url=f"unix://{tmp_path_factory.mktemp('nowhere')}/absent.sock")
    with TestClient(create_app(settings)) as client:
        yield client


@pytest.fixture(scope="session")
def stack(kernels, tmp_path_factory):
    """An HTTP client of a real `midcourse serve` with two workers."""
    with Processes(tmp_path_factory.mktemp("stack")) as processes:
        yield serve(processes, workers=2).client()


@pytest.fixture
def processes(tmp_path):
    """Starts processes, and ends those that are left when the test is over."""
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def valkey(tmp_path_factory):
    """A real, empty Valkey server."""
    with embedded_valkey(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture
def connection(valkey):
    with Connection(valkey.url) as connection:
        yield connection


@pytest.fixture
def store(connection):
    return JobStore(connection)
