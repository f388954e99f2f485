"""The workers' side of the job store: claim work under a lease, and commit what came of it."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from service.jobs.connection import Argument, Connection
from service.jobs.errors import JobNotFoundError

# How long after checking in a worker still counts as alive.
ALIVE_SECONDS = 5


class Tally(NamedTuple):
    chunk: int
    trials: int
    data: bytes


@dataclass(frozen=True)
class Outcome:
    """What came of a claim, in the form that `exchange.lua` commits. A claim's methods make these."""

    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class ChunkClaim:
    """Chunks to compute."""

    job_id: str
    chunks: range

    def computed(self, tallies: Sequence[Tally], *, seconds: float) -> Outcome:
        values = (value for tally in tallies for value in tally)
        milliseconds_a_chunk = 1000 * seconds / len(tallies)
        return Outcome(("chunks", self.job_id, milliseconds_a_chunk, *values))

    def failed(self, reason: str, *, chunk: int | None = None) -> Outcome:
        blamed = self.chunks[0] if chunk is None else chunk
        others = (other for other in self.chunks if other != blamed)
        return Outcome(("failure", self.job_id, reason, blamed, *others))


@dataclass(frozen=True)
class FoldClaim:
    """Consecutive tallies to fold into the running state. Only a job's last fold has `earlier_pieces`."""

    job_id: str
    first: int
    state: bytes | None
    tallies: list[bytes]
    earlier_pieces: list[bytes] | None

    def folded(self, state: bytes | None, pieces: Sequence[bytes]) -> Outcome:
        has_state = int(state is not None)
        return Outcome(("fold", self.job_id, self.first, len(self.tallies), has_state, state or b"", *pieces))

    def finished(self, result: bytes) -> Outcome:
        return Outcome(("result", self.job_id, result))

    def failed(self, reason: str) -> Outcome:
        return Outcome(("failure", self.job_id, reason, "fold"))


Claim = ChunkClaim | FoldClaim


class WorkQueue:
    """One worker's access to the jobs. Committing is safe however late or often it is done.

    `libraries` names the versions that compute the work. Work done under different ones is never merged.
    """

    def __init__(
        self, connection: Connection, *, tally_version: int, lease_seconds: float, libraries: str = ""
    ) -> None:
        self._connection = connection
        self._versions = (tally_version, libraries)
        self._lease_ms = math.ceil(1000 * lease_seconds)
        self._worker_id = secrets.token_hex(8)

    def claim(self, *, committing: Outcome | None = None) -> Claim | None:
        """Lease the next due work, if any, having first committed an outcome in the same round trip."""
        outcome = committing.arguments if committing else ()
        match self._connection.run("exchange", *self._versions, self._lease_ms, *outcome):
            case [b"chunks", job_id, first, count]:
                return ChunkClaim(job_id.decode(), range(first, first + count))
            case [b"fold", job_id, first, state, tallies, pieces]:
                return FoldClaim(job_id.decode(), first=first, state=state, tallies=tallies, earlier_pieces=pieces)
        return None

    def commit(self, outcome: Outcome) -> None:
        no_lease = 0  # so that nothing is claimed
        self._connection.run("exchange", *self._versions, no_lease, *outcome.arguments)

    def renew(self, claim: Claim) -> None:
        """Start the claim's lease afresh, so that slow work is not taken for lost."""
        units: Sequence[Argument] = claim.chunks if isinstance(claim, ChunkClaim) else ["fold"]
        self._connection.run("renew", self._lease_ms, claim.job_id, *units)

    def spec(self, job_id: str) -> bytes:
        if (spec := self._connection.run("read_spec", job_id)) is None:
            raise JobNotFoundError("Redis no longer holds the request. Submit it again.")
        return cast(bytes, spec)

    def check_in(self) -> bool:
        """Count this worker as alive, and tell whether any work is due for it."""
        return bool(self._connection.run("check_in", self._worker_id, 1000 * ALIVE_SECONDS, *self._versions))

    def check_out(self) -> None:
        alive_ms = -1  # already over
        self._connection.run("check_in", self._worker_id, alive_ms, *self._versions)
