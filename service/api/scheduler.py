"""Running analyses off the event loop, so that quick ones do not wait for slow ones and memory stays bounded.

An analysis's time is not known beforehand, but requests of one kind (work, curve, rule, size) take about as
long as each other. So each kind has a narrow gate of its own, and kinds that proved slow also share one.
"""

import asyncio
import threading
import time
from asyncio import FIRST_COMPLETED
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from fastapi import Response
from pydantic import BaseModel
from starlette.types import Receive

from service.analyses.analysis import Analysis
from service.api.errors import BusyError, CallerLeftError, TimeLimitError
from service.stats.stopping import stopped_by

MOST_WAITING = 256

_THREADS = 32
_AT_ONCE_OF_A_KIND = 2
_SLOW_AT_ONCE = 4
_SLOW_SECONDS = 0.25
_KINDS_REMEMBERED = 1024

Request = TypeVar("Request")
Result = TypeVar("Result")


class Gate:
    """Admits a few at a time, in order of arrival, and refuses when too many are waiting."""

    def __init__(self, width: int) -> None:
        self._places = asyncio.Semaphore(width)
        self._waiting = 0
        self.is_slow = False

    async def __aenter__(self) -> None:
        if self._waiting >= MOST_WAITING:
            raise BusyError(f"The limit is {MOST_WAITING} waiting requests of one kind. Try again shortly.")
        self._waiting += 1
        try:
            await self._places.acquire()
        finally:
            self._waiting -= 1

    async def __aexit__(self, *_: object) -> None:
        self._places.release()


class Scheduler:
    """The threads and gates of one application."""

    def __init__(self, limit_seconds: float) -> None:
        self._limit_seconds = limit_seconds
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="analysis")
        self._slow = Gate(_SLOW_AT_ONCE)
        self._gate_of = lru_cache(_KINDS_REMEMBERED)(lambda kind: Gate(_AT_ONCE_OF_A_KIND))

    async def run(
        self, work: Callable[[Request], Result], request: Request, departure: Callable[[], Awaitable[object]]
    ) -> Result:
        """`work(request)`, in a thread, when its turn comes. It is stopped when overdue, or when `departure` ends."""
        overdue: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        turn = asyncio.create_task(self._in_turn(work, request, overdue))
        departed = asyncio.ensure_future(departure())
        try:
            await asyncio.wait(list[asyncio.Future[Any]]((turn, departed, overdue)), return_when=FIRST_COMPLETED)
            if turn.done():
                return turn.result()
        finally:
            turn.cancel()
            departed.cancel()
            del turn  # its error refers to this frame, and the cycle would keep a large request in memory
        if not overdue.done():
            raise CallerLeftError("The analysis was stopped.")
        raise TimeLimitError(
            f"The limit is {self._limit_seconds:g} s an analysis. Ask for fewer draws, intervals, targets, "
            "candidates or doses, or have MIDCOURSE_ANALYSIS_LIMIT_SECONDS raised."
        )

    async def aside(self, work: Callable[[], Result]) -> Result:
        """`work()` in a thread at once, for a caller that already holds a place at a gate."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def _in_turn(
        self, work: Callable[[Request], Result], request: Request, overdue: asyncio.Future[None]
    ) -> Result:
        gate = self._gate_of((getattr(work, "__qualname__", ""), _kind(request)))
        stop = threading.Event()

        def timed() -> Result:
            # The thread's own processor time: on a crowded machine a quick kind must not pass for slow.
            start = time.thread_time()
            with stopped_by(stop):
                result = work(request)
            gate.is_slow = time.thread_time() - start > _SLOW_SECONDS
            return result

        async with gate, self._slow if gate.is_slow else nullcontext():
            loop = asyncio.get_running_loop()
            timer = loop.call_later(self._limit_seconds, overdue.set_result, None)
            running = loop.run_in_executor(self._threads, timed)
            try:
                await asyncio.wait([running])
                return running.result()
            except asyncio.CancelledError:
                stop.set()
                gate.is_slow |= overdue.done()
                # Its places stay taken until the thread has really stopped, or memory would not be bounded.
                await asyncio.gather(running, return_exceptions=True)
                raise
            finally:
                timer.cancel()
                del running  # likewise


@dataclass(frozen=True)
class CallersRunner:
    """Runs work for one caller, whose body has been read, for as long as that caller waits."""

    scheduler: Scheduler
    receive: Receive

    async def run(self, work: Callable[[Request], Result], request: Request) -> Result:
        return await self.scheduler.run(work, request, self._departure)

    async def answer(self, analysis: Callable[[Request], BaseModel | Analysis[Any]], request: Request) -> Response:
        """The analysis as a JSON response. It was validated when it was built, so it is only serialised."""
        result = await self.run(analysis, request)
        body = result.response if isinstance(result, Analysis) else result
        return Response(body.model_dump_json(by_alias=True), media_type="application/json")

    async def _departure(self) -> None:
        while (await self.receive())["type"] != "http.disconnect":
            pass


class _Kind(NamedTuple):
    """Requests that are equal in these take about as long. Each count is given as its number of digits."""

    curve: Hashable
    candidates: Hashable
    has_test: bool
    has_intervals: bool
    rule: Hashable
    doses: int | None
    records: int
    targets: int
    draws: int


def _kind(request: object) -> Hashable:
    """What decides a request's running time, to an order of magnitude."""
    if isinstance(request, bytes):
        return _magnitude(len(request))
    model = getattr(request, "model", None)
    plan = getattr(request, "plan", None)
    candidates = getattr(request, "candidates", None)
    if isinstance(candidates, list):
        candidates = tuple(sorted({each.name for each in candidates}))
    stages = [stage for name in ("data", "stage1", "stage2") if (stage := getattr(request, name, None))]
    records = sum(len(getattr(stage, "patients", None) or stage.arms or ()) for stage in stages)
    draws = sum(getattr(request, name, None) or 0 for name in ("draws", "bootstrap_draws"))
    return _Kind(
        curve=model and (model.name, len(model.bounds)),
        candidates=candidates,
        has_test=bool(getattr(request, "test", None)),
        has_intervals=bool(getattr(request, "intervals", None)),
        rule=plan and (plan.rule, plan.criterion.kind, plan.include_stage1, bool(plan.shares)),
        doses=_magnitude(len(plan.doses or ())) if plan else None,
        records=_magnitude(records),
        targets=_magnitude(len(getattr(request, "targets", ()))),
        draws=_magnitude(min(draws, 10**6)),
    )


def _magnitude(count: int) -> int:
    return len(str(count)) if count else 0
