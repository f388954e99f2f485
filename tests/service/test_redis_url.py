"""The job store and Celery reach the same server, as the same user, whatever the URL's spelling."""

import ssl
from contextlib import closing, suppress
from urllib.parse import quote

import pytest
from kombu import pools
from redis import Redis

from service.jobs.connection import Connection
from service.jobs.errors import StoreUnavailableError
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker, celery_app
from service.settings import CommandError, load_settings
from tests.support.processes import Processes, wait_for
from tests.support.servers import Endpoint, self_signed, start_valkey
from tests.support.toy import start_toy_worker, submit_toy, toy_result

PASSWORD, AWKWARD = "hush;hush+1", "hush/?#&@:%41 é"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A client of database 3, and what to fill the URLs in with."""
    with Processes(tmp_path_factory.mktemp("url")) as processes:
        path = processes.folder / "a;b"
        port = start_valkey(processes, "--requirepass", PASSWORD, "--unixsocket", path.name)
        with Redis("127.0.0.1", port, 3, PASSWORD) as redis:
            redis.execute_command("ACL", "SETUSER", "ann", "on", f">{AWKWARD}", "~*", "&*", "+@all")
            yield redis, {"at": f"127.0.0.1:{port}", "path": path, "raw": PASSWORD, "quoted": quote(AWKWARD, safe="")}


@pytest.mark.parametrize(
    "url",
    [
        "redis://:{raw}@{at}/3",
        "redis://:{raw}@{at}/3/",
        "redis://:{raw}@{at}?db=3",
        "redis://{at}/3?password=hush;hush%2B1",
        "redis://ann:{quoted}@{at}/3?health_check_interval=30&socket_timeout=5&socket_keepalive=true&client_name=a",
        "redis://{at}/3?username=ann&password={quoted}&protocol=3&retry_on_timeout=true",
        "unix://ann:{quoted}@{path}?db=3&health_check_interval=30&socket_keepalive=true",
        "unix://{path}?db=3&password=hush;hush%2B1",
    ],
)
def test_jobs_and_wake_ups_arrive_in_the_same_database(server, url):
    redis, values = server
    redis.flushall()
    with Connection(url.format(**values)) as connection, celery_app(url.format(**values)) as app:
        job_id = submit_toy(JobStore(connection), 1)
        Waker(app).wake(1)

        assert "hush" not in app.connection_for_read().as_uri()  # which is what Celery logs
    assert redis.exists(f"midcourse:job:{job_id}", "midcourse:celery:wake-ups") == 2


def test_a_worker_runs_on_such_a_url_and_logs_no_password_even_when_refused(server, processes):
    redis, values = server
    url = "redis://:{raw}@{at}/3/?health_check_interval=30".format(**values)
    redis.flushall()
    with Connection(url) as connection:
        store = JobStore(connection)
        job_id = submit_toy(store, 3)
        redis.config_set("requirepass", "another")
        worker = start_toy_worker(processes, url)
        worker.wait_for_output("Cannot connect")
        redis.config_set("requirepass", PASSWORD)

        wait_for(lambda: store.get(job_id).finished_at)
        assert store.result(job_id) == toy_result(3)
    worker.wait_for_output("keeps no log on disk")
    assert "hush" not in worker.output()


@pytest.mark.parametrize(
    ("query", "verification"),
    [
        ("", ssl.CERT_REQUIRED),
        ("?ssl_cert_reqs=CERT_REQUIRED", ssl.CERT_REQUIRED),
        ("?ssl_cert_reqs=required", ssl.CERT_REQUIRED),
        ("?ssl_cert_reqs=CERT_NONE", ssl.CERT_NONE),
    ],
)
def test_both_sides_verify_a_certificate_alike(tls_server, caplog, query, verification):
    """The server's certificate is signed by nobody whom the system trusts."""
    port, certificate = tls_server
    for trust in ("", f"{'&' if query else '?'}ssl_ca_certs={certificate}"):
        url = f"rediss://127.0.0.1:{port}/0{query}{trust}"
        caplog.clear()
        pools.reset()  # kombu keeps one for each address in a process, whatever the TLS options
        with Connection(url) as connection, celery_app(url) as app, suppress(StoreUnavailableError):
            Waker(app).wake(1)
            JobStore(connection).probe()

        refusals = 0 if trust or verification == ssl.CERT_NONE else 2
        assert ["CERTIFICATE_VERIFY_FAILED" in message for message in caplog.messages] == [True] * refusals


@pytest.fixture(scope="module")
def tls_server(tmp_path_factory):
    """The embedded Valkey is built without TLS, so a relay in front of it speaks that."""
    with Processes(tmp_path_factory.mktemp("tls")) as processes:
        certificate, key = self_signed(processes.folder)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(certificate, key)
        with closing(Endpoint(start_valkey(processes), tls=context)) as endpoint:
            yield endpoint.port, certificate


@pytest.mark.parametrize(
    ("url", "cure"),
    [
        ("redis://user:12#hush@127.0.0.1", "percent-encoded"),
        ("redis://user:12/hush@127.0.0.1", "percent-encoded"),
        ("redis://user:12?hush@127.0.0.1", "percent-encoded"),
        ("redis://:hush[@127.0.0.1", "percent-encoded"),
        ("redis://127.0.0.1/hush", "redis://host:6379/0"),
        ("redis://127.0.0.1?password=a&hush=1", "The options are db, username"),
        ("redis://127.0.0.1/0?db=3", "two values for `db`"),
        ("redis://127.0.0.1?db=1&db=2", "twice"),
        ("redis://127.0.0.1?socket_timeout=hush", "positive number"),
        ("redis://127.0.0.1?ssl_cert_reqs=required", "rediss://"),
        ("rediss://127.0.0.1?ssl_cert_reqs=hush", "required, optional or none"),
        ("rediss://127.0.0.1?ssl_ca_certs=/hush", "a file that exists"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cure_and_without_being_repeated(monkeypatch, url, cure):
    monkeypatch.setenv("MIDCOURSE_REDIS_URL", url)
    with pytest.raises(CommandError) as refusal:
        load_settings()

    assert cure in refusal.value.detail
    assert "hush" not in refusal.value.detail
