"""Stopping a long computation from outside, or before it starts.

A thread cannot be killed, so it asks between kernels.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_signal: ContextVar[Event | None] = ContextVar("stop", default=None)
_most_seconds: ContextVar[float] = ContextVar("most_seconds", default=math.inf)


class StoppedError(Exception):
    """Nobody wants the result any more."""


class TooLongError(Exception):
    """The work ahead would take an estimated `seconds`, which is more than it was given."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


@contextmanager
def stopped_by(signal: Event, *, most_seconds: float = math.inf) -> Iterator[None]:
    signal_token = _signal.set(signal)
    seconds_token = _most_seconds.set(most_seconds)
    try:
        yield
    finally:
        _most_seconds.reset(seconds_token)
        _signal.reset(signal_token)


def stop_if_asked() -> None:
    if (signal := _signal.get()) and signal.is_set():
        raise StoppedError


def foresee(seconds: float) -> None:
    """Declare the estimated cost of the work ahead, before starting on it."""
    if seconds > _most_seconds.get():
        raise TooLongError(seconds)
