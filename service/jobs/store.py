"""The API's side of the job store. A job exists only for its `owner`, which is "" where there are no API keys."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from typing import cast

from service.jobs.connection import Connection
from service.jobs.errors import (
    JobEndedError,
    KeyReusedError,
    NoResultError,
    QueueFullError,
    ResultLostError,
    StoreRefusedError,
)
from service.jobs.records import Job, read_job


@dataclass(frozen=True)
class Idempotency:
    """A caller's name for a submission, and the request as JSON values, before any seed was drawn for it."""

    key: str
    request: object


@dataclass(frozen=True)
class Page:
    jobs: list[Job]
    next_cursor: str | None


@dataclass(frozen=True)
class Statistics:
    """Of the whole store. `chunks_due` counts those of active jobs that are not yet done, leased or not."""

    jobs_active: int
    chunks_due: int
    chunks_done_total: int
    chunk_retries_total: int
    workers: int


class JobStore:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def submit(
        self,
        *,
        spec: bytes,
        seed: int,
        chunks: int,
        trials: int,
        owner: str = "",
        idempotency: Idempotency | None = None,
        most_active: int | None = None,
    ) -> Job:
        """Store a job, or find the one that this repeats. It will be run whether or not any wake-up arrives."""
        if chunks < 1:
            raise ValueError("A job needs at least one chunk.")
        job = (secrets.token_hex(16), spec, seed, chunks, trials)
        repeat = (_digest([owner, idempotency.key]), _digest(idempotency.request)) if idempotency else ()
        try:
            reply = self._connection.run("submit", owner, *job, "" if most_active is None else most_active, *repeat)
        except StoreRefusedError:
            if not (repeat and (reply := self._connection.run("repeat", owner, *repeat))):
                raise
        if reply == b"key reused":
            raise KeyReusedError(
                "This Idempotency-Key was first sent with a different body. Send that body again to get its "
                "simulation, or use a new key for a new one."
            )
        if reply == b"queue full":
            raise QueueFullError(
                f"The limit is {most_active:,} simulations queued or running. Wait for one to end, or cancel one."
            )
        return read_job(*reply)

    def get(self, job_id: str, *, owner: str = "") -> Job:
        return read_job(*self._connection.run("read", owner, job_id))

    def page(self, *, limit: int, cursor: str | None = None, owner: str = "") -> Page:
        """Jobs, newest first. Those submitted or deleted between pages make no other be skipped or repeated."""
        jobs, position = self._connection.run("list", owner, cursor or "+inf", limit)
        return Page([read_job(*job) for job in jobs if job[2]], str(int(float(position))) if position else None)

    def result(self, job_id: str, *, owner: str = "") -> bytes:
        *record, result = self._connection.run("read", owner, job_id, "with result")
        job = read_job(*record)
        if job.status == "succeeded":
            if not result:
                raise ResultLostError(
                    "The simulation succeeded, but Redis no longer holds its result. Delete it and submit it again "
                    f"with the seed {job.seed}, and have Redis set to `maxmemory-policy noeviction`."
                )
            return cast(bytes, result)
        if job.status == "failed":
            raise NoResultError(f"The simulation failed, so it has no result. {job.error}")
        if job.status == "cancelled":
            raise NoResultError("The simulation was cancelled, so it has no result. Submit it again.")
        raise NoResultError(
            f"The simulation is {job.status}, with {job.done:,} of {job.total:,} trials done. "
            "Ask again when its status is `succeeded`."
        )

    def cancel(self, job_id: str, *, owner: str = "") -> Job:
        """Cancel a job. Cancelling it again changes nothing."""
        job = read_job(*self._connection.run("cancel", owner, job_id))
        if job.status != "cancelled":
            raise JobEndedError(f"The simulation has already {job.status}, so there is nothing to cancel.")
        return job

    def delete(self, job_id: str, *, owner: str = "") -> Job:
        """Delete a job, ended or not, with its result and its idempotency key. Returns what it was."""
        return read_job(*self._connection.run("delete", owner, job_id))

    def expire(self, *, days: float) -> None:
        """Delete some of the jobs that ended this long ago. Call it regularly."""
        self._connection.run("expire", days * 86_400_000)

    def live_workers(self) -> int:
        return int(self._connection.run("count_workers"))

    def probe(self) -> int:
        """The number of live workers, if a job could be stored now."""
        return int(self._connection.run("probe"))

    def statistics(self) -> Statistics:
        return Statistics(*self._connection.run("statistics"))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
