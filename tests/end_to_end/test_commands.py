"""Starting and stopping, as a user at a terminal does."""

import os
import signal
import socket

import pytest

from service.local.folder import locked_folder, try_lock
from tests.support.processes import MIDCOURSE, is_alive, serve, wait_for
from tests.support.simulations import result_of, simulate, study, submit

# Python runs this at start-up. It has `serve` press its own Ctrl-C, at a moment that a real one seldom hits.
CTRL_C = """
import os, signal, subprocess, sys

class Popen(subprocess.Popen):
    def __init__(self, command, **options):
        super().__init__(command, **options)
        self.moment = "--unixsocket" in command and os.environ["MOMENT"]
        if self.moment == "starting":
            signal.raise_signal(signal.SIGINT)

    def poll(self):
        # The real one, too, takes this lock before it enters the `try` that releases it.
        if self.moment == "polling" and self._waitpid_lock.acquire(False):
            signal.raise_signal(signal.SIGINT)
            self._waitpid_lock.release()
        return super().poll()

if "serve" in sys.orig_argv:
    subprocess.Popen = Popen
"""


def refusal(process):
    """The one line with which a command gives up."""
    assert process.wait(60) == 1
    [line] = process.output().splitlines()
    return line


def test_ctrl_c_during_a_simulation_leaves_nothing_and_the_next_start_finishes_it(stack, processes):
    first = serve(processes)
    client, request = first.client(), study(replicates=500_000)
    assert client.base_url.host == "127.0.0.1"
    children = first.descendants()
    path = submit(client, request)
    wait_for(lambda: client.get(path).json()["progress"]["done"])

    os.killpg(first.pid, signal.SIGINT)
    assert first.wait(60) == 0
    assert len(children) == 3
    assert not any(map(is_alive, children))
    assert "Traceback" not in first.output()

    second = serve(processes, "--port", client.base_url.port)
    assert result_of(second.client(), path) == simulate(stack, request)


@pytest.mark.parametrize("moment", ["starting", "polling"])
def test_ctrl_c_in_the_middle_of_handling_a_child_leaves_nothing(processes, moment):
    (processes.folder / "sitecustomize.py").write_text(CTRL_C)
    process = serve(processes, PYTHONPATH=processes.folder, MOMENT=moment)

    assert process.wait(60) == 0
    with (processes.folder / "data" / "valkey.lock").open() as held_while_valkey_lives:
        assert try_lock(held_while_valkey_lives)


def test_a_killed_serve_leaves_nothing_that_blocks_the_next_start(kernels, processes):
    folder = processes.folder / ("a long name " * 10)
    first = serve(processes, "--data-dir", folder)
    client = first.client()
    path = submit(client, study())
    result = result_of(client, path)
    children = first.descendants()

    first.kill()
    wait_for(lambda: sum(map(is_alive, children)) == 1)  # Valkey
    second = serve(processes, "--data-dir", folder, "--port", client.base_url.port)

    assert result_of(second.client(), path) == result
    assert not any(map(is_alive, children))


def test_it_says_that_it_is_compiling_and_ctrl_c_leaves_nothing_meanwhile(processes):
    process = serve(processes, MIDCOURSE_CACHE_DIR=processes.folder / "empty")
    process.wait_for_output("Compiling")
    children = process.descendants()

    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == 0
    assert not any(map(is_alive, children))
    assert "Traceback" not in process.output()


@pytest.mark.parametrize("command", ["serve", "api"])
def test_a_port_in_use_gets_one_line(processes, command, valkey):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        line = refusal(processes.start(MIDCOURSE, command, "--port", port, MIDCOURSE_REDIS_URL=valkey.url))

    assert line == f"midcourse: Port {port} on 127.0.0.1 is in use. Choose another with --port."


def test_a_locked_data_folder_gets_one_line(processes):
    with locked_folder(processes.folder / "data") as folder:
        assert f"Another `midcourse serve` is using {folder}." in refusal(serve(processes))


@pytest.mark.parametrize("command", ["api", "worker"])
def test_a_part_run_alone_asks_for_redis(processes, command):
    assert "Set MIDCOURSE_REDIS_URL" in refusal(processes.start(MIDCOURSE, command))


def test_a_bad_redis_url_is_refused_without_being_repeated(processes):
    line = refusal(processes.start(MIDCOURSE, "worker", MIDCOURSE_REDIS_URL="user:secret@127.0.0.1"))

    assert "MIDCOURSE_REDIS_URL cannot be used" in line
    assert "secret" not in line


@pytest.mark.parametrize("name", ["service", "workers"])
def test_a_package_that_shadows_ours_is_named_with_the_cure(processes, name):
    (processes.folder / name).mkdir()
    (processes.folder / name / "__init__.py").write_text("raise SystemExit('It must not be run.')")
    line = refusal(processes.start(MIDCOURSE, "--version", PYTHONPATH=processes.folder))

    assert f"{processes.folder / name / '__init__.py'} in place of midcourse's package `{name}`" in line
    assert "an environment of its own" in line
