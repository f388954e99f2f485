"""Simulation jobs: submit, list, follow, fetch, cancel, delete."""

import json
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Body, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from service.analyses.simulate import accept
from service.api.dependencies import Owner, RootPath, Runner, Store, WorkerWaker
from service.api.errors import BusyError
from service.api.fingerprint import fingerprint
from service.api.problems import documented
from service.errors import InvalidInputError, LimitExceededError
from service.jobs.deadline import promptly
from service.jobs.errors import (
    JobEndedError,
    JobNotFoundError,
    KeyReusedError,
    NewerFormatError,
    NoResultError,
    QueueFullError,
    StoreUnavailableError,
)
from service.jobs.store import Idempotency, Job, JobStore
from service.jobs.wake_ups import Waker
from service.reports.study.tidy import tidy_csv
from service.schemas.jobs import JobLinks, JobList, JobStatus, Progress
from service.schemas.simulation import SIMULATION_EXAMPLES, SimulationRequest, SimulationResult

router = APIRouter(prefix="/simulate", tags=["Simulation"])

JobId = Annotated[
    str, Path(alias="id", description="Run `POST /simulate` first, and paste the `id` from its answer here.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any text unique to this submission. "
        "Sent again with the same body, it returns the same simulation, "
        "so a request that got no answer or a 503 is safe to repeat.",
    ),
]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$", description="The `next_cursor` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=200, description="The most simulations on a page.")]

_SUBMIT_ERRORS = (InvalidInputError, LimitExceededError, KeyReusedError, NewerFormatError, QueueFullError)
_LOOKUP_ERRORS = (JobNotFoundError, NewerFormatError, StoreUnavailableError)
_ACCEPTED = {
    "description": "The simulation is stored and will be run.",
    "headers": {"Location": {"description": "Where to follow it.", "schema": {"type": "string"}}},
}
_TABLE = {"description": "The table, in UTF-8.", "content": {"text/csv": {"schema": {"type": "string"}}}}


@router.post(
    "",
    status_code=202,
    summary="Does adapting beat staying with the first design?",
    responses={202: _ACCEPTED, **documented(*_SUBMIT_ERRORS, StoreUnavailableError)},
)
async def simulate(
    request: Annotated[SimulationRequest, Body(openapi_examples=SIMULATION_EXAMPLES)],
    http: Request,
    response: Response,
    after_reply: BackgroundTasks,
    store: Store,
    waker: WorkerWaker,
    runner: Runner,
    owner: Owner,
    root: RootPath,
    key: IdempotencyKey = None,
) -> JobStatus:
    """Simulate the whole two-stage trial many times, under each scenario and each rule.

    The answer comes at once, with an `id`. Follow the simulation at `GET /simulate/{id}`, and fetch
    `GET /simulate/{id}/result` when it has succeeded. The same request and seed give the same result.
    """
    idempotency = Idempotency(key, fingerprint(request)) if key else None
    try:
        study = await runner.run(accept, request)
    except InvalidInputError:
        # An earlier version, with other defaults or limits, may have accepted what this one refuses.
        job = await _repeated(store, idempotency, owner)
        if job is None:
            raise
    else:
        job = await promptly(
            store.submit,
            spec=study.spec,
            seed=study.seed,
            chunks=study.chunks,
            trials=study.trials,
            title=request.title,
            owner=owner,
            idempotency=idempotency,
            most_active=http.app.state.settings.max_queued_jobs,
        )
        after_reply.add_task(_wake_workers, store, waker, study.chunks)
    status = _status(job, root)
    response.headers["Location"] = status.links.self
    return status


@router.get(
    "",
    summary="Which simulations are there?",
    responses=documented(InvalidInputError, NewerFormatError, StoreUnavailableError),
)
async def list_simulations(
    store: Store, owner: Owner, root: RootPath, cursor: Cursor = None, limit: Limit = 50
) -> JobList:
    """Those submitted with your API key, newest first."""
    page = await promptly(store.page, limit=limit, cursor=cursor, owner=owner)
    return JobList(jobs=[_status(job, root) for job in page.jobs], next_cursor=page.next_cursor)


@router.get("/{id}", summary="How far has the simulation got?", responses=documented(*_LOOKUP_ERRORS))
async def simulation_status(job_id: JobId, store: Store, owner: Owner, root: RootPath) -> JobStatus:
    """The number of trials simulated so far, and an estimate of the time left."""
    return _status(await promptly(store.get, job_id, owner=owner), root)


@router.get(
    "/{id}/result",
    summary="What did the simulation find?",
    response_model=SimulationResult,
    responses=documented(NoResultError, *_LOOKUP_ERRORS),
)
async def simulation_result(job_id: JobId, store: Store, owner: Owner) -> Response:
    """Each rule's error, bias and efficiency in each scenario, with their Monte Carlo errors."""
    return Response(await promptly(store.result, job_id, owner=owner), media_type="application/json")


@router.get(
    "/{id}/result.csv",
    summary="The same findings as a table",
    response_class=StreamingResponse,
    responses={200: _TABLE, **documented(NoResultError, BusyError, *_LOOKUP_ERRORS)},
)
async def simulation_table(job_id: JobId, store: Store, runner: Runner, owner: Owner) -> StreamingResponse:
    """One row for each scenario, rule and figure, with its `value` and Monte Carlo `se`."""
    stored = await promptly(store.result, job_id, owner=owner)
    result = await runner.run(json.loads, stored)
    # The response takes each piece of a plain iterator in a thread.
    return StreamingResponse(
        tidy_csv(result),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="simulation-{job_id}.csv"'},
    )


@router.post("/{id}/cancel", summary="Stop the simulation", responses=documented(JobEndedError, *_LOOKUP_ERRORS))
async def cancel_simulation(job_id: JobId, store: Store, owner: Owner, root: RootPath) -> JobStatus:
    """The trials simulated so far are discarded. Cancelling twice does no harm."""
    return _status(await promptly(store.cancel, job_id, owner=owner), root)


@router.delete("/{id}", status_code=204, summary="Remove the simulation", responses=documented(*_LOOKUP_ERRORS))
async def delete_simulation(job_id: JobId, store: Store, owner: Owner) -> None:
    """Its result and its `Idempotency-Key` go with it. If it is still running, it stops."""
    await promptly(store.delete, job_id, owner=owner)


async def _repeated(store: JobStore, idempotency: Idempotency | None, owner: str) -> Job | None:
    if idempotency is None:
        return None
    try:
        return await promptly(store.repeated, idempotency, owner=owner)
    except StoreUnavailableError:
        return None


def _wake_workers(store: JobStore, waker: Waker, chunks: int) -> None:
    with suppress(StoreUnavailableError):
        waker.wake(min(chunks, store.live_workers()))


def _status(job: Job, root: str) -> JobStatus:
    path = f"{root}{router.prefix}/{job.id}"
    return JobStatus(
        id=job.id,
        title=job.title,
        status=job.status,
        progress=Progress(done=job.done, total=job.total),
        eta_seconds=job.eta_seconds,
        seed=job.seed,
        created_at=job.created_at,
        started_at=job.started_at,
        finished_at=job.finished_at,
        error=job.error,
        links=JobLinks(
            self=path,
            result=f"{path}/result",
            csv=f"{path}/result.csv",
            report=f"{path}/report",
            plot=f"{path}/plot",
            cancel=f"{path}/cancel",
        ),
    )
