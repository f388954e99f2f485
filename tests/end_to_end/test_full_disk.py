"""`serve` on a small file system of its own, which exists only in that process's mount namespace."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.processes import MIDCOURSE, wait_for
from tests.support.simulations import simulate, study

pytestmark = pytest.mark.usefixtures("kernels")

UNSHARE = ("unshare", "--map-root-user", "--mount")
MOUNT = "mount -t tmpfs -o size=80m tmpfs disk"


@pytest.fixture
def disk(tmp_path):
    (tmp_path / "disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "sh", "-c", MOUNT], cwd=tmp_path).returncode:
        pytest.skip("A private file system cannot be mounted here")
    return tmp_path / "disk"


def serve_on_disk(processes, *, first="true"):
    script = f'{MOUNT} || exit; {first}; exec "$0" serve --port 0 --workers 1 --data-dir disk/data'
    return processes.start(*UNSHARE, "sh", "-c", script, MIDCOURSE)


def fill(path):
    with suppress(OSError), path.open("wb", buffering=0) as file:
        for _ in range(100):
            file.write(bytes(2**20))


def test_a_full_disk_is_named_once_and_the_jobs_come_back_when_there_is_room(disk, processes):
    server = serve_on_disk(processes)
    client = server.client()
    before = simulate(client, study())
    filler = Path(f"/proc/{server.pid}/root{disk}/filler")

    fill(filler)
    server.wait_for_output(r"The disk that holds \S+/disk/data is full")
    assert client.post("/simulate", json=study()).status_code == 503
    assert client.get("/models").status_code == 200

    filler.unlink()
    wait_for(lambda: client.get("/ready").status_code == 200)
    assert len(client.get("/simulate").json()["jobs"]) == 1
    assert simulate(client, study()) == before
    assert server.output().count("Valkey stopped") == 1


def test_a_disk_that_is_full_at_the_start_is_named(disk, processes):
    server = serve_on_disk(processes, first="head -c 100000000 /dev/zero > disk/filler")

    assert server.wait(120) == 1
    assert "/disk/data is full" in server.output()
