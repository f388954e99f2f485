"""Stopping a long computation from outside, or before it starts.

A thread cannot be killed, so it asks after every kernel. A kernel that may run for long also watches `stop_flag`, and
returns early with results that are then never used.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray


class StopSignal:
    """Set by one thread and read by another, in Python or in a kernel."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, dtype=np.int64)

    def set(self) -> None:
        self.flag[0] = 1

    def is_set(self) -> bool:
        return bool(self.flag[0])


_NEVER_SET = StopSignal()
_signal: ContextVar[StopSignal | None] = ContextVar("stop", default=None)
_most_seconds: ContextVar[float] = ContextVar("most_seconds", default=math.inf)


class StoppedError(Exception):
    """Nobody wants the result any more."""


class TooLongError(Exception):
    """The work ahead would take an estimated `seconds`, which is more than it was given."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


@contextmanager
def stopped_by(signal: StopSignal, *, most_seconds: float = math.inf) -> Iterator[None]:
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


def stop_flag() -> NDArray[np.int64]:
    """One number, which turns from 0 to 1 when the computation is asked to stop."""
    return (_signal.get() or _NEVER_SET).flag


def foresee(seconds: float) -> None:
    """Declare the estimated cost of the work ahead, before starting on it."""
    if seconds > _most_seconds.get():
        raise TooLongError(seconds)
