"""Real processes for tests, and waiting for what they do."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil

ROOT = Path(__file__).parents[2]
MIDCOURSE = str(Path(sys.executable).with_name("midcourse"))


def wait_for(condition, *, seconds=60):
    """Return the first true value of `condition()`. The limit only keeps a broken test from hanging."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, f"Still waiting after {seconds} s."
        time.sleep(min(0.005 + waited / 10, 0.1))  # asking too often would take the processor from what is awaited
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process(subprocess.Popen):
    """A process in a group of its own, as a shell would start it, with its output in a file."""

    def __init__(self, command, log, cleanup, **options):
        self._log = log
        self._cleanup = cleanup
        with log.open("w") as file:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, process_group=0, **options)

    def output(self):
        return self._log.read_text()

    def wait_for_output(self, pattern):
        def printed():
            ended = self.poll() is not None
            found = re.search(pattern, self.output())
            assert found or not ended, f"It ended without printing {pattern!r}:\n{self.output()}"
            return found

        return wait_for(printed, seconds=600)  # it may have to compile first

    def client(self):
        """An HTTP client for the address that the process prints."""
        address = self.wait_for_output(r"Swagger UI: (\S+)/docs")[1]
        return self._cleanup.enter_context(httpx.Client(base_url=address, timeout=120, trust_env=False, verify=False))

    def descendants(self):
        """The processes under this one. Those that outlive it are ended with the test."""
        found = psutil.Process(self.pid).children(recursive=True)
        for process in found:
            self._cleanup.callback(_kill, process)
        return found

    def end(self):
        """Abruptly: an orderly stop takes Celery over a second, and has tests of its own."""
        if self.poll() is None:
            children = psutil.Process(self.pid).children(recursive=True)
            self.kill()
            for child in children:
                _kill(child)
        self.wait()


class Processes(ExitStack):
    """Starts processes in `folder`, away from the checkout and from the developer's own settings."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._started = 0

    def start(self, *command, **variables):
        self._started += 1
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("MIDCOURSE_") or name == "MIDCOURSE_CACHE_DIR"
        }
        environment = {**inherited, "MIDCOURSE_DATA_DIR": self.folder / "data", **variables}
        process = Process(
            [str(word) for word in command],
            self.folder / f"process-{self._started}.log",
            self,
            cwd=self.folder,
            env={name: str(value) for name, value in environment.items()},
        )
        self.callback(process.end)
        return process


def serve(processes, *options, workers=1, program=MIDCOURSE, **variables):
    return processes.start(program, "serve", "--port", 0, "--workers", workers, *options, **variables)


def _kill(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()  # psutil checks that the id has not been reused
