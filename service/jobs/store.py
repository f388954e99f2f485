"""The API's side of the job store: submit a job, follow it, fetch its result, cancel it."""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, cast

from service.jobs.connection import FORMAT, Connection
from service.jobs.errors import JobEndedError, JobNotFoundError, NewerFormatError, NoResultError

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Job:
    """A job at one moment. `done` and `total` count simulated trials."""

    id: str
    status: Status
    seed: int
    done: int
    total: int
    eta_seconds: float | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None


class JobStore:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def submit(self, *, spec: bytes, seed: int, chunks: int, trials: int) -> Job:
        """Store a job. Once this returns it will be run, whether or not any wake-up arrives."""
        if chunks < 1:
            raise ValueError("A job needs at least one chunk.")
        job_id = secrets.token_hex(16)
        return _job(job_id, *self._connection.run("submit", job_id, spec, seed, chunks, trials))

    def get(self, job_id: str) -> Job:
        return _job(job_id, *self._connection.run("read", job_id))

    def result(self, job_id: str) -> bytes:
        now, fields, result = self._connection.run("read", job_id, "result")
        job = _job(job_id, now, fields)
        if job.status == "succeeded":
            return cast(bytes, result)
        if job.status == "failed":
            raise NoResultError(f"The simulation failed, so it has no result. {job.error}")
        if job.status == "cancelled":
            raise NoResultError("The simulation was cancelled, so it has no result. Submit it again.")
        raise NoResultError(
            f"The simulation is {job.status}, with {job.done:,} of {job.total:,} trials done. "
            "Ask again when its status is `succeeded`."
        )

    def cancel(self, job_id: str) -> Job:
        """Cancel a job. Cancelling it again changes nothing."""
        job = _job(job_id, *self._connection.run("cancel", job_id))
        if job.status != "cancelled":
            raise JobEndedError(f"The simulation has already {job.status}, so there is nothing to cancel.")
        return job

    def live_workers(self) -> int:
        return int(self._connection.run("count_workers"))


def _job(job_id: str, now: int, fields: list[bytes]) -> Job:
    record = {name.decode(): value for name, value in zip(fields[::2], fields[1::2], strict=True)}
    if not record:
        raise JobNotFoundError("No simulation has this id. Use the `id` that `POST /simulate` returned.")
    if (stored := int(record["format"])) > FORMAT:
        raise NewerFormatError(
            f"The simulation is stored in format {stored}, and this version of midcourse reads up to "
            f"format {FORMAT}. Upgrade midcourse to use it."
        )
    return Job(
        id=job_id,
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
