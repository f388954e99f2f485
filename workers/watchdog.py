"""Ending work that hangs. A thread cannot be killed, so the worker gives the work back and starts afresh."""

import faulthandler
import logging
import os
import threading
import time
from contextlib import suppress
from typing import NoReturn

from service.jobs.errors import StoreUnavailableError
from service.jobs.work import WorkQueue
from service.local.children import start_afresh
from workers.tasks import Runner, Step

_GRACE_SECONDS = 3

logger = logging.getLogger(__name__)


class Watchdog(threading.Thread):
    def __init__(self, queue: WorkQueue, runner: Runner, limit_seconds: float) -> None:
        super().__init__(name="watchdog", daemon=True)
        self._queue = queue
        self._runner = runner
        self._limit_seconds = limit_seconds

    def run(self) -> None:
        while True:
            # Work that hangs with the interpreter's lock held stops this thread too. This timer needs no lock.
            faulthandler.dump_traceback_later(self._limit_seconds + _GRACE_SECONDS, exit=True)
            time.sleep(min(1, self._limit_seconds / 4))
            step = self._runner.step
            if step and time.monotonic() - step.began > self._limit_seconds:
                self._abandon(step)

    def _abandon(self, step: Step) -> NoReturn:
        faulthandler.cancel_dump_traceback_later()  # the store may take longer to answer than is left
        reason = f"it ran for over {self._limit_seconds:g} s, the workers' MIDCOURSE_CHUNK_LIMIT_SECONDS."
        logger.error("Work on job %s is given back: %s", step.claim.job_id, reason)
        with suppress(StoreUnavailableError):  # then its lease runs out instead
            self._queue.commit(step.failed(reason))
            self._queue.check_out()
        if self._runner.stopping:
            os._exit(1)
        start_afresh()
