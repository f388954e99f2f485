"""What a route can ask for in its signature."""

from typing import Annotated, cast

from fastapi import Depends, Request

from service.api.gates import sharer_of
from service.api.scheduler import CallersRunner
from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker


async def _store(request: Request) -> JobStore:
    return cast(JobStore, request.app.state.store)


async def _waker(request: Request) -> Waker:
    return cast(Waker, request.app.state.waker)


async def _runner(request: Request) -> CallersRunner:
    return CallersRunner(request.app.state.scheduler, request.receive, sharer_of(request))


async def _root_path(request: Request) -> str:
    return cast(str, request.app.root_path)


async def _owner(request: Request) -> str:
    return cast(str, request.scope.get("owner", ""))


# Whose jobs these are: a stable hash of the caller's key, or "" where no keys are configured.
Owner = Annotated[str, Depends(_owner)]
RootPath = Annotated[str, Depends(_root_path)]
Runner = Annotated[CallersRunner, Depends(_runner)]
Store = Annotated[JobStore, Depends(_store)]
WorkerWaker = Annotated[Waker, Depends(_waker)]
