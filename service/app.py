"""The HTTP application, and the server that runs it."""

import asyncio
import gc
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_address

import uvicorn
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service import __version__
from service.api import analyses, document, health, metrics, problems, reports, simulate, tables
from service.api.access import BrowserGuard, KeyGuard
from service.api.bodies import BodyGates, guard_bodies
from service.api.methods import HeadAsGet
from service.api.observer import REQUEST_ID, Observer
from service.api.paths import DOCS_ASSETS, RelativeRedirects
from service.api.scheduler import Scheduler
from service.jobs.connection import Connection
from service.jobs.errors import StoreUnavailableError
from service.jobs.risks import warn_of_risks
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker, celery_app
from service.logs import configure_logging
from service.page import routes as page
from service.settings import Settings

DESCRIPTION = """\
Plan, adapt and analyse a two-stage dose-finding trial. To work from a spreadsheet, with no JSON, use
[the page](app).

1. `POST /size` and `POST /design` size and place the trial, and `POST /simulate` tells whether adapting would pay.
2. `POST /interim` fits the pilot and places the remaining patients.
3. `POST /final` fits both stages together, with intervals that allow for the adaptation.

Patient data lives for one request: it is never stored or logged. Errors are RFC 9457 problems.
"""


def create_app(settings: Settings, *, on_loopback: bool = False) -> FastAPI:
    """Build the application. Redis is first contacted when a job route needs it."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        url = settings.required_redis_url()
        with Connection(url) as connection, celery_app(url) as celery:
            app.state.store = JobStore(connection)
            app.state.waker = Waker(celery)
            first_contact = asyncio.create_task(asyncio.to_thread(_make_contact, connection, app.state.waker))
            yield
            await first_contact

    app = FastAPIOffline(
        title="midcourse",
        version=__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        root_path=settings.root_path,
        redoc_url=None,
        static_url=DOCS_ASSETS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None, "defaultModelsExpandDepth": 0},
        # FastAPI's own telemetry would record validation failures and exception messages.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.settings = settings
    app.state.scheduler = Scheduler(settings.analysis_limit_seconds)
    app.state.body_gates = BodyGates()
    app.state.metrics = metrics.RequestMetrics()
    for router in (analyses.router, tables.router, reports.router, simulate.router, health.router, metrics.router):
        app.include_router(guard_bodies(router))
    app.include_router(page.router)
    app.add_api_route("/", _to_docs, include_in_schema=False)
    problems.install(app)
    document.install(app)
    _add_middleware(app, settings, on_loopback=on_loopback)
    return app


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Answer requests on `listener` until SIGINT or SIGTERM."""
    configure_logging(sees_patient_data=True, level=settings.log_level)
    host, *_ = listener.getsockname()
    config = uvicorn.Config(
        create_app(settings, on_loopback=ip_address(host).is_loopback),
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    # A thread that parses a large body keeps the event loop waiting this long, several times a request.
    sys.setswitchinterval(0.001)
    # A full collection stops every thread, so spare it all that was made at start-up.
    gc.freeze()
    uvicorn.Server(config).run(sockets=[listener])


def _make_contact(connection: Connection, waker: Waker) -> None:
    with suppress(StoreUnavailableError):
        warn_of_risks(connection)
    # The first message takes Celery a tenth of a second, so spend it before the first job comes.
    waker.wake(1)


def _add_middleware(app: FastAPI, settings: Settings, *, on_loopback: bool) -> None:
    """From the innermost out. CORS is outside the key's guard, since a browser's preflight carries no key."""
    app.add_middleware(HeadAsGet)
    app.add_middleware(RelativeRedirects)
    if settings.api_keys:
        app.add_middleware(KeyGuard, keys=settings.api_keys)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", REQUEST_ID],
            expose_headers=["Location", "Retry-After", REQUEST_ID],
        )
    if not settings.api_keys:
        app.add_middleware(BrowserGuard, settings=settings, on_loopback=on_loopback)
    # `add_middleware` would put it inside the handler of unexpected errors, and a 500 needs its id most.
    build = app.build_middleware_stack
    app.build_middleware_stack = lambda: Observer(build(), app.state.metrics)  # type: ignore[method-assign]


async def _to_docs() -> RedirectResponse:
    return RedirectResponse("docs")
