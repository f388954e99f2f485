"""The processes that `serve` starts, and the lifeline by which they notice that it has died."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NoReturn

_SUPERVISED = "_MIDCOURSE_SUPERVISED"
_LIFELINE = "lifeline"
_GRACE_SECONDS = 10


class Child:
    """A process in a session of its own: Ctrl-C reaches only the supervisor, which stops each in order."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        inherit: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.process = subprocess.Popen(
            command,
            env={**os.environ, **(environment or {}), _SUPERVISED: "1"},
            stdin=subprocess.PIPE,
            pass_fds=inherit,
            start_new_session=True,
        )

    def ending(self) -> str | None:
        """How the process ended, or None while it runs."""
        code = self.process.poll()
        if code is None:
            return None
        return f"was ended by signal {-code}" if code < 0 else f"stopped with exit code {code}"

    def gave_up(self) -> bool:
        """Whether the process has ended with an error of its own, as opposed to being killed."""
        return (self.process.poll() or 0) > 0

    def close_lifeline(self) -> None:
        if self.process.stdin:
            self.process.stdin.close()


def stop(children: Sequence[Child]) -> None:
    """Ask all to stop, and kill those that have not within the grace period."""
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    for child in children:
        try:
            child.process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()


def python_module(module: str, *arguments: str) -> list[str]:
    # -P keeps a folder named `service` or `workers` in the user's directory from being imported instead.
    return [sys.executable, "-P", "-m", module, *arguments]


def exit_with_supervisor() -> None:
    """In a child of `serve`, exit as soon as the supervisor is gone, however it died.

    The supervisor holds the other end of standard input. Exiting abruptly is safe, since jobs
    survive a crash, and frees the port for the next start at once.
    """

    def wait_for_end_of_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    if os.environ.pop(_SUPERVISED, None):
        threading.Thread(target=wait_for_end_of_input, name=_LIFELINE, daemon=True).start()


def start_afresh() -> NoReturn:
    """Replace this process, and all its threads, with a new run of its command. It keeps its id and its lifeline."""
    supervised = any(thread.name == _LIFELINE for thread in threading.enumerate())
    environment = {**os.environ, _SUPERVISED: "1"} if supervised else os.environ
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
