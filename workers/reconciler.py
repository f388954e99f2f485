"""The safety net under Celery: it finds due work for which no wake-up is coming."""

import threading
from contextlib import suppress

from service.jobs.connection import Connection
from service.jobs.errors import StoreUnavailableError
from service.jobs.risks import warn_of_risks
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

    def __init__(self, queue: WorkQueue, connection: Connection, runner: Runner, settings: Settings) -> None:
        super().__init__(name="reconciler", daemon=True)
        self._queue = queue
        self._connection = connection
        self._store = JobStore(connection)
        self._has_warned = False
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
            with suppress(StoreUnavailableError):
                self._warn_once()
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
        if step := self._runner.step:
            self._queue.renew(step.claim)
        if self._queue.check_in() and not (self._runner.busy or self._is_draining()):
            self._drainer = threading.Thread(target=self._runner.drain, name="drainer")
            self._drainer.start()
        if self._retention_days is not None:
            self._store.expire(days=self._retention_days)

    def _warn_once(self) -> None:
        """As soon as Redis answers, which may be long after the start."""
        if not self._has_warned:
            warn_of_risks(self._connection)
            self._has_warned = True

    def _is_draining(self) -> bool:
        return self._drainer is not None and self._drainer.is_alive()
