"""The commands in the Dockerfile and docker-compose.yml, run without Docker and on loopback."""

import json
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from packaging.requirements import Requirement
from redis import Redis

from service.local.valkey import server_binary
from tests.support.processes import MIDCOURSE, ROOT, free_port, wait_for
from tests.support.simulations import simulate, study

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
HEALTH_CHECK, DEFAULT_COMMAND = map(json.loads, re.findall(r"CMD (\[.*\])", DOCKERFILE))


def outside_docker(command, port=0):
    programs = {"midcourse": MIDCOURSE, "python": sys.executable, "valkey-server": server_binary()}
    arguments = (word.replace("0.0.0.0", "127.0.0.1").replace("8000", str(port)) for word in command[1:])
    return [programs[command[0]], *arguments]


@pytest.fixture
def separate_server(processes):
    """Compose's Redis, and the environment that compose gives the services for it."""
    port = free_port()
    command = outside_docker(SERVICES["redis"]["command"])
    processes.start(*command, "--bind", "127.0.0.1", "--port", port).wait_for_output("Ready to accept")
    url = SERVICES["api"]["environment"]["MIDCOURSE_REDIS_URL"]
    assert url == SERVICES["worker"]["environment"]["MIDCOURSE_REDIS_URL"]
    return {"MIDCOURSE_REDIS_URL": url.replace("redis:6379", f"127.0.0.1:{port}"), "MIDCOURSE_API_KEYS": "a-key"}


def test_compose_asks_for_a_key_and_publishes_only_the_api():
    assert SERVICES["api"]["environment"]["MIDCOURSE_API_KEYS"].startswith("${MIDCOURSE_API_KEYS:?")
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]


def test_the_compose_services_give_the_result_that_serve_gives(stack, processes, separate_server):
    api = processes.start(*outside_docker(SERVICES["api"]["command"]), **separate_server)
    worker = processes.start(*outside_docker(SERVICES["worker"]["command"]), **separate_server)
    client = api.client()
    client.headers["Authorization"] = "Bearer a-key"
    wait_for(lambda: client.get("/ready").is_success)

    assert simulate(client, study()) == simulate(stack, study())
    redis = Redis.from_url(separate_server["MIDCOURSE_REDIS_URL"], decode_responses=True)
    durable = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    assert redis.config_get(*durable) == durable
    worker.terminate()
    assert worker.wait(60) == 0


def test_the_images_command_passes_its_health_check_only_while_it_runs(kernels, processes, separate_server):
    server = processes.start(*outside_docker(DEFAULT_COMMAND), "--workers", 1, **separate_server)
    check = outside_docker(HEALTH_CHECK, server.client().base_url.port)

    assert processes.start(*check).wait(60) == 0
    assert not (processes.folder / "data").exists(), "Given a Redis, `serve` must start no Valkey."
    server.terminate()
    assert server.wait(60) == 0
    assert processes.start(*check).wait(60) == 1


@pytest.mark.skipif(not (shutil.which("uv") and (ROOT / "uv.lock").exists()), reason="needs uv's lock file")
def test_the_pinned_requirements_are_current_and_name_no_host():
    command = ["uv", "export", "--frozen", "--offline", "--no-dev", "--no-emit-project"]
    exported = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    committed = (ROOT / "requirements.txt").read_text()

    def pins(text):
        return re.findall(r"^[\w.-]+==\S+", text, re.MULTILINE)

    assert pins(committed) == pins(exported), "Run: uv export --no-dev --no-emit-project -o requirements.txt"
    assert committed.count(" \\\n    --hash=") >= len(pins(committed)) > 0
    assert "://" not in committed


def test_the_pinned_requirements_give_intel_macs_a_numba_that_has_wheels_for_them():
    pins = map(Requirement, re.findall(r"^numba==[^\\]+", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    intel_mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}

    assert [str(pin.specifier)[:6] for pin in pins if pin.marker.evaluate(intel_mac)] == ["==0.62"]
