"""What a woken worker does: claim, compute, commit, until nothing is due."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

from service.jobs.errors import JobNotFoundError, StoreUnavailableError
from service.jobs.work import ChunkClaim, Claim, FoldClaim, Outcome, Tally, WorkQueue

# How long finished work is kept for a store that is away. After that it is left to be done again.
_PATIENCE_SECONDS = 60

logger = logging.getLogger(__name__)


class Workload(Protocol):
    """A job's computation. Any call may be repeated, in any process, and must give the same bytes."""

    def compute(self, index: int, /) -> bytes:
        """Simulate the trials of chunk `index`, and return their tally, serialised."""

    def trials(self, index: int, /) -> int:
        """The number of simulated trials that chunk `index` adds to the job's progress."""

    def fold(self, state: bytes | None, first: int, tallies: list[bytes], /) -> tuple[bytes | None, list[bytes]]:
        """Merge the `tallies` of consecutive chunks, from chunk `first` on, into the running `state`, in order.

        The state is None where nothing is carried over. Returns the new state, and a piece of the result for each
        scenario that these tallies complete.
        """

    def finish(self, pieces: list[bytes], /) -> bytes:
        """Join all the `pieces` that `fold` returned, in their order, and return the job's result as JSON."""


@dataclass(frozen=True)
class Step:
    """The chunk or the fold that is being computed."""

    claim: Claim
    chunk: int | None = None
    began: float = field(default_factory=time.monotonic)

    def failed(self, reason: str) -> Outcome:
        claim = self.claim
        return claim.failed(reason, chunk=self.chunk) if isinstance(claim, ChunkClaim) else claim.failed(reason)


class Runner:
    def __init__(self, queue: WorkQueue, build: Callable[[bytes], Workload]) -> None:
        self._queue = queue
        self._workload = lru_cache(maxsize=8)(lambda job_id: build(queue.spec(job_id)))
        self.stopping = False
        self._draining = threading.Lock()
        self.step: Step | None = None

    @property
    def busy(self) -> bool:
        return self._draining.locked()

    def drain(self) -> None:
        """Work until nothing is due, or until asked to stop. Returns at once if another thread is doing so."""
        if not self._draining.acquire(blocking=False):
            return
        try:
            claim = None if self.stopping else self._queue.claim()
            while claim is not None:
                outcome = self._work_on(claim)
                claim = self._commit(outcome)
        except StoreUnavailableError:
            pass  # The reconciler finds what is due once the store is back.
        finally:
            self._draining.release()

    def stop(self) -> None:
        """Commit the work in hand and claim no more. Safe to call from a signal handler."""
        self.stopping = True

    def _work_on(self, claim: Claim) -> Outcome:
        self.step = Step(claim)
        try:
            return self._compute(claim) if isinstance(claim, ChunkClaim) else self._fold(claim)
        finally:
            self.step = None

    def _commit(self, outcome: Outcome) -> Claim | None:
        if not self.stopping:
            with suppress(StoreUnavailableError):
                return self._queue.claim(committing=outcome)
        # These tries claim nothing: a frozen Redis runs them all when it thaws, with nobody left to do the work.
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                self._queue.commit(outcome)
                return None
            except StoreUnavailableError:
                if self.stopping or time.monotonic() > deadline:
                    raise
                time.sleep(0.25)

    def _compute(self, claim: ChunkClaim) -> Outcome:
        tallies: list[Tally] = []
        try:
            workload = self._workload(claim.job_id)
            started = time.perf_counter()
            for chunk in claim.chunks:
                self.step = Step(claim, chunk)
                tallies.append(Tally(chunk, trials=int(workload.trials(chunk)), data=workload.compute(chunk)))
        except StoreUnavailableError:
            raise
        except Exception as error:
            return claim.failed(_reason(claim, error), chunk=claim.chunks[len(tallies)])
        return claim.computed(tallies, seconds=time.perf_counter() - started)

    def _fold(self, claim: FoldClaim) -> Outcome:
        try:
            workload = self._workload(claim.job_id)
            state, pieces = workload.fold(claim.state, claim.first, claim.tallies)
            if claim.earlier_pieces is None:
                return claim.folded(state, pieces)
            return claim.finished(workload.finish([*claim.earlier_pieces, *pieces]))
        except StoreUnavailableError:
            raise
        except Exception as error:
            return claim.failed(_reason(claim, error))


def _reason(claim: Claim, error: Exception) -> str:
    if not isinstance(error, JobNotFoundError):  # deleting a running job is no fault
        logger.error("Work on job %s failed.", claim.job_id, exc_info=error)
    # A simulation holds no patient data, so the exception's message may be shown.
    return f"{type(error).__name__}: {error}"[:500]
