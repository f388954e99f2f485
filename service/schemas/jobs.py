"""A simulation's status, and the service's own."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from service.schemas.base import ResponsePart


class Progress(ResponsePart):
    """Simulated trials: the replicates of all the scenarios."""

    done: int = Field(description="Trials whose outcome is safely stored.")
    total: int


class JobLinks(ResponsePart):
    self: str = Field(description="GET this for the current status.")
    result: str = Field(description="GET this once the status is `succeeded`.")
    csv: str = Field(description="The result as a tidy table.")
    report: str = Field(description="The result as a printable page.")
    plot: str = Field(description="The result as a picture.")
    cancel: str = Field(description="POST to this to stop the simulation.")


class JobStatus(ResponsePart):
    """How far a simulation has got."""

    id: str
    title: str | None = Field(description="The request's `title`. Null if it had none.")
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: Progress
    eta_seconds: float | None = Field(
        description="The time left at the recent rate. Null unless it is running and has made progress."
    )
    seed: int = Field(description="The seed given, or the one drawn. Send it again to repeat the simulation.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None = Field(description="Why it failed, if it did.")
    links: JobLinks


class JobList(ResponsePart):
    """One page of your simulations, newest first."""

    jobs: list[JobStatus]
    next_cursor: str | None = Field(description="Send this as `cursor` for the next page. Null on the last one.")


class Health(ResponsePart):
    status: Literal["ok"]
    version: str


class Readiness(ResponsePart):
    status: Literal["ready"]
    workers: int = Field(description="Workers that have answered in the last few seconds.")
