"""The safety net under Celery: it finds due work for which no wake-up is coming."""

import threading
from contextlib import suppress

from service.jobs.errors import StoreUnavailableError
from service.jobs.store import JobStore
from service.jobs.work import WorkQueue
from service.settings import Settings
from workers.tasks import Runner


class Reconciler(threading.Thread):
    """Checks its worker in, renews its lease, sets it to work that is due, and deletes expired jobs.

    It starts the work itself and sends no message, because a full Redis refuses messages, and after an
    outage Celery may wait half a minute before it listens again. Each worker has its own reconciler, so
    there is no further process to keep alive.
    """

    def __init__(self, queue: WorkQueue, store: JobStore, runner: Runner, settings: Settings) -> None:
        super().__init__(name="reconciler", daemon=True)
        self._queue = queue
        self._store = store
        self._runner = runner
        self._retention_days = settings.retention_days
        self._interval_seconds = min(1, settings.lease_seconds / 4)
        self._drainer: threading.Thread | None = None
        self._stopping = threading.Event()

    def run(self) -> None:
        # Work in hand keeps its lease until it is committed, also while the worker is stopping.
        while not self._stopping.is_set() or self._is_draining():
            with suppress(StoreUnavailableError):
                self._reconcile()
            if self._stopping.wait(self._interval_seconds) and self._drainer:
                self._drainer.join(self._interval_seconds)
        with suppress(StoreUnavailableError):
            self._queue.check_out()

    def stop(self) -> None:
        self._runner.stop()
        self._stopping.set()
        if self.is_alive():
            self.join()

    def _reconcile(self) -> None:
        if claim := self._runner.in_hand:
            self._queue.renew(claim)
        if self._queue.check_in() and not (self._runner.busy or self._is_draining()):
            self._drainer = threading.Thread(target=self._runner.drain, name="drainer")
            self._drainer.start()
        if self._retention_days is not None:
            self._store.expire(days=self._retention_days)

    def _is_draining(self) -> bool:
        return self._drainer is not None and self._drainer.is_alive()
