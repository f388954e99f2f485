"""Keeping one of `serve`'s children running."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from service.local.children import Child
from service.settings import CommandError

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 4.0
_HELD_PAUSE_SECONDS = 1.0
_STEADY_SECONDS = 10  # a child that lived this long is started again after the shortest pause


class Keeper:
    """Starts a child again when it dies, after a pause that doubles while it keeps dying young.

    `obstacle` says what, if anything, keeps the child from running. One that gave up waits until that has gone.
    """

    def __init__(
        self, child: Child, start_again: Callable[[], Child], obstacle: Callable[[], str | None] = lambda: None
    ) -> None:
        self.child = child
        self._start_again = start_again
        self.obstacle = obstacle
        self._is_held = False
        self._started_at = time.monotonic()
        self._pause = 0.0
        self._due_at: float | None = None

    def tend(self) -> None:
        """Call this often: it does not wait out the pause."""
        if self._due_at is None:
            if ending := self.child.ending():
                self.child.close_lifeline()
                self._note_end(f"{self.child.name} {ending}.")
        elif time.monotonic() >= self._due_at:
            if self._is_held and self.obstacle():
                self._due_at = time.monotonic() + _HELD_PAUSE_SECONDS
            else:
                self._start()

    def _note_end(self, ending: str) -> None:
        obstacle = self.obstacle() if self.child.gave_up() else None
        if obstacle is None:
            self._plan_start(ending)
            return
        self._is_held = True
        self._due_at = time.monotonic() + _HELD_PAUSE_SECONDS
        _say(f"{ending} {obstacle} {self.child.name} will then start again by itself.")

    def _start(self) -> None:
        if self._is_held:
            _say(f"{self.child.name} can run again. Starting it.")
        self._is_held = False
        self._started_at = time.monotonic()
        self._due_at = None
        try:
            self.child = self._start_again()
        except (OSError, CommandError) as error:
            self._plan_start(f"{self.child.name} could not be started ({error}).")

    def _plan_start(self, reason: str) -> None:
        now = time.monotonic()
        doubled = 0.0 if now - self._started_at >= _STEADY_SECONDS else 2 * self._pause
        self._pause = min(max(doubled, _FIRST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
        self._due_at = now + self._pause
        _say(f"{reason} Starting it again in {self._pause:g} s.")


def _say(notice: str) -> None:
    with suppress(OSError):  # standard error may be a file on a full disk
        print(notice, file=sys.stderr, flush=True)
