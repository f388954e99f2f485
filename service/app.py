"""The HTTP application, and the server that runs it."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import uvicorn
from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service import __version__
from service.api import analyses, health, problems, simulate
from service.jobs.connection import Connection
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker, celery_app
from service.logs import configure_logging
from service.settings import Settings

DESCRIPTION = """\
Plan, adapt and analyse a two-stage dose-finding trial.

1. `POST /design` places the pilot on a guess, and `POST /simulate` tells whether adapting would pay.
2. `POST /interim` fits the pilot and places the remaining patients.
3. `POST /final` fits both stages together, with intervals that allow for the adaptation.

Patient data lives for one request: it is never stored or logged. Errors are RFC 9457 problems.
"""


def create_app(settings: Settings) -> FastAPI:
    """Build the application. Redis is first contacted when a job route needs it."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        url = settings.required_redis_url()
        with Connection(url) as connection, celery_app(url) as celery:
            app.state.store = JobStore(connection)
            app.state.waker = Waker(celery)
            # The first message takes Celery a tenth of a second, so spend it before the first job comes.
            first_wake_up = asyncio.create_task(asyncio.to_thread(app.state.waker.wake, 1))
            yield
            await first_wake_up

    app = FastAPIOffline(
        title="midcourse",
        version=__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        # FastAPI's own telemetry would record validation failures and exception messages.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.settings = settings
    for router in (analyses.router, simulate.router, health.router):
        app.include_router(router)
    app.add_api_route("/", _to_docs, include_in_schema=False)
    problems.install(app)
    return app


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Answer requests on `listener` until SIGINT or SIGTERM."""
    configure_logging(sees_patient_data=True)
    config = uvicorn.Config(
        create_app(settings),
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    uvicorn.Server(config).run(sockets=[listener])


async def _to_docs() -> RedirectResponse:
    return RedirectResponse("docs")
