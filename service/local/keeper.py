"""Keeping one of `serve`'s children running."""

import sys
import time
from collections.abc import Callable

from service.local.children import Child
from service.settings import CommandError

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 4.0
_STEADY_SECONDS = 10  # a child that lived this long is started again after the shortest pause


class Keeper:
    """Starts a child again when it dies, after a pause that doubles while it keeps dying young."""

    def __init__(self, child: Child, start_again: Callable[[], Child]) -> None:
        self.child = child
        self._start_again = start_again
        self._started_at = time.monotonic()
        self._pause = 0.0
        self._due_at: float | None = None

    def tend(self) -> None:
        """Call this often: it does not wait out the pause."""
        if self._due_at is None:
            if ending := self.child.ending():
                self.child.close_lifeline()
                self._plan_start(f"{self.child.name} {ending}.")
        elif time.monotonic() >= self._due_at:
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
        print(f"{reason} Starting it again in {self._pause:g} s.", file=sys.stderr, flush=True)
