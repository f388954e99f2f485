"""A job as it is stored, read into a value."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, cast

from service.jobs.connection import FORMAT
from service.jobs.errors import JobNotFoundError, NewerFormatError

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


def read_job(job_id: bytes, now: int, fields: list[bytes]) -> Job:
    """From the reply of `describe` in `shared.lua`."""
    record = {name.decode(): value for name, value in zip(fields[::2], fields[1::2], strict=True)}
    if not record:
        raise JobNotFoundError("No simulation has this id. Use the `id` that `POST /simulate` returned.")
    if (stored := int(record["format"])) > FORMAT:
        raise NewerFormatError(
            f"The simulation is stored in format {stored}, and this version of midcourse reads up to "
            f"format {FORMAT}. Upgrade midcourse to use it."
        )
    return Job(
        id=job_id.decode(),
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
