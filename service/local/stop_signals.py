"""Ctrl-C and its like, which end `serve` only where it pauses.

An exception at any other moment could lose a child that had just started, or leave `Popen` locked for ever.
"""

import signal
import time

_received: list[int] = []


def note_stop_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
            signal.signal(number, lambda received, _: _received.append(received))


def pause(seconds: float) -> None:
    """Sleep, then raise KeyboardInterrupt if a stop signal has come. Clean-up must not call this."""
    time.sleep(seconds)
    if _received:
        raise KeyboardInterrupt
