"""What a woken worker does: claim, compute, commit, until nothing is due."""

import logging
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

from service.jobs.errors import StoreUnavailableError
from service.jobs.work import ChunkClaim, Claim, FoldClaim, Outcome, Tally, WorkQueue

logger = logging.getLogger(__name__)


class Workload(Protocol):
    """A job's computation. Any call may be repeated, in any process, and must give the same bytes."""

    def compute(self, index: int, /) -> bytes:
        """The tally of one chunk."""

    def trials(self, index: int, /) -> int:
        """The progress that the chunk adds."""

    def fold(self, state: bytes | None, first: int, tallies: list[bytes], /) -> tuple[bytes | None, list[bytes]]:
        """Merge consecutive tallies into the state. Returns the new state and any finished pieces."""

    def finish(self, pieces: list[bytes], /) -> bytes:
        """The result, from all the pieces in order."""


class Runner:
    def __init__(self, queue: WorkQueue, build: Callable[[bytes], Workload]) -> None:
        self._queue = queue
        self._workload = lru_cache(maxsize=8)(lambda job_id: build(queue.spec(job_id)))
        self._stopping = False
        self.busy = False

    def drain(self) -> None:
        """Work until nothing is due, or until asked to stop."""
        self.busy = True
        try:
            claim = None if self._stopping else self._queue.claim()
            while claim is not None:
                outcome = self._compute(claim) if isinstance(claim, ChunkClaim) else self._fold(claim)
                claim = self._commit(outcome)
        except StoreUnavailableError:
            pass  # The lease runs out, and a reconciler wakes a worker once the store is back.
        finally:
            self.busy = False

    def stop(self) -> None:
        """Commit the work in hand and claim no more. Safe to call from a signal handler."""
        self._stopping = True

    def _commit(self, outcome: Outcome) -> Claim | None:
        if self._stopping:
            self._queue.commit(outcome)
            return None
        return self._queue.claim(committing=outcome)

    def _compute(self, claim: ChunkClaim) -> Outcome:
        tallies: list[Tally] = []
        try:
            workload = self._workload(claim.job_id)
            started = time.perf_counter()
            for chunk in claim.chunks:
                tallies.append(Tally(chunk, int(workload.trials(chunk)), workload.compute(chunk)))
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
    logger.error("Work on job %s failed.", claim.job_id, exc_info=error)
    # A simulation holds no patient data, so the exception's message may be shown.
    return f"{type(error).__name__}: {error}"[:500]
