"""The nginx configuration of docs/deployment.md, on a real nginx, with the service under a sub-path."""

import re
import shutil
import socket
import ssl

import httpx
import pytest

from service.local.valkey import embedded_valkey
from tests.support.processes import MIDCOURSE, ROOT, Processes, free_port, wait_for
from tests.support.servers import self_signed
from tests.support.simulations import study

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
KEY = {"Authorization": "Bearer a-key"}
JSON = {"Content-Type": "application/json"}
PREFIX = "/midcourse"


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("proxy")) as processes:
        yield processes


@pytest.fixture(scope="module")
def api(kernels, started):
    """It trusts no proxy's headers, as when the proxy is on another machine."""
    settings = {"MIDCOURSE_API_KEYS": "a-key", "MIDCOURSE_ROOT_PATH": f"{PREFIX}/", "FORWARDED_ALLOW_IPS": "127.0.0.9"}
    url = started.enter_context(embedded_valkey(started.folder)).url
    process = started.start(MIDCOURSE, "api", "--port", 0, MIDCOURSE_REDIS_URL=url, **settings)
    assert process.client().get("/health").is_success
    return process


@pytest.fixture(scope="module")
def proxy(api, started):
    if not NGINX:
        pytest.skip("needs nginx")
    folder, port, (certificate, key) = started.folder, free_port(), self_signed(started.folder)
    server = re.search(r"```nginx\n(.*?)```", (ROOT / "docs" / "deployment.md").read_text(), re.S)[1]
    for documented, here in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/trials.pem": certificate,
        "/etc/ssl/trials.key": key,
        "127.0.0.1:8000": f"127.0.0.1:{api.client().base_url.port}",
        "location / ": f"location {PREFIX}/ ",
    }.items():
        assert documented in server
        server = server.replace(documented, str(here))
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    main = "daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log off; {temporary}\n{server} }}")
    nginx = started.start(NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr")
    wait_for(lambda: nginx.poll() is not None or (folder / "nginx.pid").exists())
    assert nginx.poll() is None, nginx.output()
    trusting = ssl.create_default_context(cafile=certificate)
    with httpx.Client(base_url=f"https://127.0.0.1:{port}", verify=trusting, trust_env=False, timeout=120) as client:
        yield client


def test_a_large_body_without_a_key_gets_its_401(proxy):
    # nginx drops a connection whose body it has not read, though it has said `keep-alive`. So none is used twice.
    body, once = b" " * 30 * 2**20, {"Connection": "close"}

    assert [proxy.post(f"{PREFIX}/fit", content=body, headers=once).status_code for _ in range(10)] == [401] * 10


def test_a_body_at_the_limit_passes(proxy):
    response = proxy.post(f"{PREFIX}/fit", content=b"{}".ljust(2**25), headers={**KEY, **JSON})

    assert response.json()["errors"][0]["pointer"] == "/data"


@pytest.mark.parametrize(("path", "target"), [("/", "/docs"), ("/docs/", "/docs"), ("/simulate/?a=1", "/simulate?a=1")])
def test_a_redirect_keeps_the_scheme_the_port_and_the_prefix(proxy, path, target):
    response = proxy.get(PREFIX + path, headers=KEY)

    assert response.next_request.url == proxy.base_url.join(PREFIX + target)


def test_swagger_finds_its_assets_and_the_routes_without_a_key(proxy):
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", proxy.get(f"{PREFIX}/docs").text)

    assert [proxy.get(address).status_code for address in addresses] == [200] * 4
    assert proxy.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_a_jobs_links_lead_back_through_the_proxy(proxy):
    accepted = proxy.post(f"{PREFIX}/simulate", json=study(), headers=KEY)

    assert proxy.get(accepted.headers["Location"]).status_code == 401
    status = proxy.get(accepted.headers["Location"], headers=KEY).json()
    assert proxy.post(status["links"]["cancel"], headers=KEY).json()["status"] == "cancelled"


def test_head_sends_no_body_and_is_logged_as_itself(api):
    address = api.client().base_url
    with socket.create_connection((address.host, address.port), timeout=60) as connection:
        connection.sendall(b"HEAD /health HTTP/1.1\r\nHost: a\r\nX-Request-ID: 1\r\nConnection: close\r\n\r\n")
        answer = connection.makefile("rb").read()

    assert answer.startswith(b"HTTP/1.1 200")
    assert answer.endswith(b"\r\n\r\n")
    api.wait_for_output('"method": "HEAD", "route": "/health"')
