"""Probes for people and for orchestrators."""

from fastapi import APIRouter

from service import __version__
from service.api.dependencies import Store
from service.api.problems import documented
from service.jobs.deadline import promptly
from service.jobs.errors import NoWorkerError, StoreUnavailableError
from service.schemas.jobs import Health, Readiness

router = APIRouter(tags=["Service"])


@router.get("/health", summary="Is the service running?")
async def health() -> Health:
    """If this answers, so do the analyses: they need neither the job store nor a worker."""
    return Health(status="ok", version=__version__)


@router.get(
    "/ready",
    summary="Can it run a simulation now?",
    responses=documented(StoreUnavailableError, NoWorkerError),
)
async def ready(store: Store) -> Readiness:
    """Succeeds when the job store would take a new job, and at least one worker answers."""
    workers = await promptly(store.probe)
    if workers == 0:
        raise NoWorkerError(
            "No worker has answered lately. Simulations are accepted, "
            "but wait until one is started with `midcourse worker`, or has finished starting."
        )
    return Readiness(status="ready", workers=workers)
