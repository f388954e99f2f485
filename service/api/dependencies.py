"""What a route can ask for in its signature."""

from typing import Annotated, cast

from fastapi import Depends, Request

from service.jobs.store import JobStore
from service.jobs.wake_ups import Waker


async def _store(request: Request) -> JobStore:
    return cast(JobStore, request.app.state.store)


async def _waker(request: Request) -> Waker:
    return cast(Waker, request.app.state.waker)


Store = Annotated[JobStore, Depends(_store)]
WorkerWaker = Annotated[Waker, Depends(_waker)]
