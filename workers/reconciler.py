"""The safety net under Celery: it finds due work for which no wake-up is coming."""

import threading
from contextlib import suppress

from service.jobs.errors import StoreUnavailableError
from service.jobs.wake_ups import Waker
from service.jobs.work import WorkQueue
from workers.tasks import Runner

_INTERVAL_SECONDS = 1


class Reconciler(threading.Thread):
    """Checks its worker in, and sends a wake-up when that worker is idle although work is due.

    That covers an expired lease, a lost message and a restart. Each worker has its own reconciler, so
    there is no further process to keep alive.
    """

    def __init__(self, queue: WorkQueue, runner: Runner, waker: Waker) -> None:
        super().__init__(name="reconciler", daemon=True)
        self._queue = queue
        self._runner = runner
        self._waker = waker
        self._stopping = threading.Event()

    def run(self) -> None:
        while not self._stopping.is_set():
            with suppress(StoreUnavailableError):
                if self._queue.check_in() and not self._runner.busy:
                    self._waker.wake(1)
            self._stopping.wait(_INTERVAL_SECONDS)
        with suppress(StoreUnavailableError):
            self._queue.check_out()

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join()
