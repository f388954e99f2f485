"""Simulation jobs: submit, follow, fetch, cancel."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Body, Path, Response

from service.analyses.study import accept
from service.api.dependencies import Store, WorkerWaker
from service.api.problems import documented
from service.jobs.errors import (
    JobEndedError,
    JobNotFoundError,
    NewerFormatError,
    NoResultError,
    StoreUnavailableError,
)
from service.jobs.store import Job, JobStore
from service.jobs.wake_ups import Waker
from service.schemas.jobs import JobLinks, JobStatus, Progress
from service.schemas.simulation import SIMULATION_EXAMPLES, SimulationRequest, SimulationResult

router = APIRouter(prefix="/simulate", tags=["Simulation"])

JobId = Annotated[
    str, Path(alias="id", description="Run `POST /simulate` first, and paste the `id` from its answer here.")
]

_LOOKUP_ERRORS = (JobNotFoundError, NewerFormatError, StoreUnavailableError)
_ACCEPTED = {
    "description": "The simulation is stored and will be run.",
    "headers": {"Location": {"description": "Where to follow it.", "schema": {"type": "string"}}},
}


@router.post(
    "",
    status_code=202,
    summary="Does adapting beat staying with the first design?",
    responses={202: _ACCEPTED, **documented(StoreUnavailableError)},
)
def simulate(
    request: Annotated[SimulationRequest, Body(openapi_examples=SIMULATION_EXAMPLES)],
    response: Response,
    after_reply: BackgroundTasks,
    store: Store,
    waker: WorkerWaker,
) -> JobStatus:
    """Simulate the whole two-stage trial many times, under each scenario and each rule.

    The answer comes at once, with an `id`. Follow the simulation at `GET /simulate/{id}`, and fetch
    `GET /simulate/{id}/result` when it has succeeded. The same request and seed give the same result.
    """
    study = accept(request)
    status = _status(store.submit(spec=study.spec, seed=study.seed, chunks=study.chunks, trials=study.trials))
    after_reply.add_task(_wake_workers, store, waker, study.chunks)
    response.headers["Location"] = status.links.self
    return status


@router.get("/{id}", summary="How far has the simulation got?", responses=documented(*_LOOKUP_ERRORS))
def simulation_status(job_id: JobId, store: Store) -> JobStatus:
    """The number of trials simulated so far, and an estimate of the time left."""
    return _status(store.get(job_id))


@router.get(
    "/{id}/result",
    summary="What did the simulation find?",
    response_model=SimulationResult,
    responses=documented(NoResultError, *_LOOKUP_ERRORS),
)
def simulation_result(job_id: JobId, store: Store) -> Response:
    """Each rule's error, bias and efficiency in each scenario, with their Monte Carlo errors."""
    return Response(store.result(job_id), media_type="application/json")


@router.post("/{id}/cancel", summary="Stop the simulation", responses=documented(JobEndedError, *_LOOKUP_ERRORS))
def cancel_simulation(job_id: JobId, store: Store) -> JobStatus:
    """The trials simulated so far are discarded. Cancelling twice does no harm."""
    return _status(store.cancel(job_id))


def _wake_workers(store: JobStore, waker: Waker, chunks: int) -> None:
    with suppress(StoreUnavailableError):
        waker.wake(min(chunks, store.live_workers()))


def _status(job: Job) -> JobStatus:
    path = f"{router.prefix}/{job.id}"
    return JobStatus(
        id=job.id,
        status=job.status,
        progress=Progress(done=job.done, total=job.total),
        eta_seconds=job.eta_seconds,
        seed=job.seed,
        created_at=job.created_at,
        started_at=job.started_at,
        finished_at=job.finished_at,
        error=job.error,
        links=JobLinks(self=path, result=f"{path}/result", cancel=f"{path}/cancel"),
    )
