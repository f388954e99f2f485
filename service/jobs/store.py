"""The API's side of the job store. A job exists only for its `owner`, which is "" where there are no API keys."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, cast

from service.jobs.connection import FORMAT, Connection
from service.jobs.errors import (
    JobEndedError,
    JobNotFoundError,
    KeyReusedError,
    NewerFormatError,
    NoResultError,
    QueueFullError,
    ResultLostError,
    StoreRefusedError,
)

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Job:
    """A job at one moment. `done` and `total` count simulated trials."""

    id: str
    title: str | None
    status: Status
    seed: int
    done: int
    total: int
    eta_seconds: float | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None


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
        title: str | None = None,
        owner: str = "",
        idempotency: Idempotency | None = None,
        most_active: int | None = None,
    ) -> Job:
        """Store a job, or find the one that this repeats. It will be run whether or not any wake-up arrives."""
        if chunks < 1:
            raise ValueError("A job needs at least one chunk.")
        job_id = secrets.token_hex(16)
        limit = "" if most_active is None else most_active
        digests = _digests(owner, idempotency) if idempotency else ()
        try:
            reply = self._connection.run(
                "submit", owner, job_id, spec, seed, chunks, trials, limit, title or "", *digests
            )
        except StoreRefusedError:
            # A store that takes no new job can still find the one that this repeats.
            reply = self._connection.run("repeat", owner, *digests) if digests else None
            if not reply:
                raise
        if reply == b"key reused":
            raise KeyReusedError(
                "This Idempotency-Key was first sent with a different body. "
                "Send that body again to get its simulation, or use a new key for a new one."
            )
        if reply == b"queue full":
            raise QueueFullError(
                f"The limit is {most_active:,} simulations queued or running. Wait for one to end, or cancel one."
            )
        return _read_job(*reply)

    def repeated(self, idempotency: Idempotency, *, owner: str = "") -> Job | None:
        """The job that was submitted with this key and this request, if there is one."""
        reply = self._connection.run("repeat", owner, *_digests(owner, idempotency))
        return _read_job(*reply) if isinstance(reply, list) else None

    def get(self, job_id: str, *, owner: str = "") -> Job:
        return _read_job(*self._connection.run("read", owner, job_id))

    def page(self, *, limit: int, cursor: str | None = None, owner: str = "") -> Page:
        """Jobs, newest first. Those submitted or deleted between pages make no other be skipped or repeated."""
        replies, position = self._connection.run("list", owner, cursor or "+inf", limit)
        jobs = [_read_job(job_id, now, fields) for job_id, now, fields in replies if fields]
        next_cursor = str(int(float(position))) if position else None
        return Page(jobs, next_cursor)

    def result(self, job_id: str, *, owner: str = "") -> bytes:
        *record, result = self._connection.run("read", owner, job_id, "with result")
        job = _read_job(*record)
        if job.status == "succeeded":
            if not result:
                raise ResultLostError(
                    "The simulation succeeded, but Redis no longer holds its result. "
                    f"Delete it and submit it again with the seed {job.seed}, "
                    "and have Redis set to `maxmemory-policy noeviction`."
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
        job = _read_job(*self._connection.run("cancel", owner, job_id))
        if job.status != "cancelled":
            raise JobEndedError(f"The simulation has already {job.status}, so there is nothing to cancel.")
        return job

    def delete(self, job_id: str, *, owner: str = "") -> Job:
        """Delete a job, ended or not, with its result and its idempotency key. Returns what it was."""
        return _read_job(*self._connection.run("delete", owner, job_id))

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


def _digests(owner: str, idempotency: Idempotency) -> tuple[str, str]:
    """Of the owner's key, and of the request."""
    return _digest([owner, idempotency.key]), _digest(idempotency.request)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _read_job(job_id: bytes, now: int, fields: list[bytes]) -> Job:
    """From the reply of `describe` in `shared.lua`."""
    record = {name.decode(): value for name, value in zip(fields[::2], fields[1::2], strict=True)}
    if not record:
        raise JobNotFoundError("No simulation has this id. Use the `id` that `POST /simulate` returned.")
    if (stored := int(record["format"])) > FORMAT:
        raise NewerFormatError(
            f"The simulation is stored in format {stored}, and this version of midcourse reads up to format {FORMAT}. "
            "Upgrade midcourse to use it."
        )
    return Job(
        id=job_id.decode(),
        title=record["title"].decode() if "title" in record else None,
        status=cast(Status, record["status"].decode()),
        seed=int(record["seed"]),
        done=int(record["done"]),
        total=int(record["trials"]),
        eta_seconds=_eta_seconds(record, now),
        created_at=_time(record["created_at"]),
        started_at=_time(record["started_at"]) if "started_at" in record else None,
        finished_at=_time(record["finished_at"]) if "finished_at" in record else None,
        error=record["error"].decode() if "error" in record else None,
    )


def _eta_seconds(record: dict[str, bytes], now: int) -> float | None:
    """The trials that are left, at the rate of the last 10 to 20 seconds."""
    if record["status"] != b"running":
        return None
    done = int(record["done"])
    recent = done - int(record["rate_done"])
    if recent <= 0:
        return None
    seconds = max(0, now - int(record["rate_at"])) / 1000
    return round((int(record["trials"]) - done) * seconds / recent, 2)


def _time(milliseconds: bytes) -> datetime:
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
