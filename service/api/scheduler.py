"""Running analyses off the event loop, so that quick ones do not wait for slow ones and memory stays bounded.

Requests of one kind take about as long as each other. Each key has a narrow gate for each kind, and beyond it a
request takes one of three lanes: for kinds that proved quick, for those not yet tried, and for slow ones. An analysis
that foresees slow work gives up its place before it starts on that, and joins the slow lane. No key can fill a lane.
"""

import asyncio
import time
from asyncio import FIRST_COMPLETED
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import Any, TypeVar

from fastapi import Response
from pydantic import BaseModel
from starlette.types import Receive

from service.analyses.analysis import Analysis
from service.api.errors import CallerLeftError, TimeLimitError
from service.api.gates import Gate, SharedGate
from service.api.kinds import kind_of
from service.stats.stopping import StopSignal, TooLongError, stopped_by


class _Pace(Enum):
    QUICK = auto()
    UNTRIED = auto()
    SLOW = auto()


_AT_ONCE = {_Pace.QUICK: 16, _Pace.UNTRIED: 8, _Pace.SLOW: 4}
_AT_ONCE_OF_A_KIND = 2
_THREADS = 32  # for every place in the lanes, and for those who parse bodies
_SLOW_SECONDS = 0.25
_KINDS_REMEMBERED = 1024
# Estimates are rough, so work is taken for slow, or refused, only when it is foreseen to be this many times too long.
_BENEFIT_OF_DOUBT = 4

_CURE = "Ask for fewer draws, intervals, targets, candidates or doses, or have MIDCOURSE_ANALYSIS_LIMIT_SECONDS raised."

Request = TypeVar("Request")
Result = TypeVar("Result")


@dataclass
class _Kind:
    """One key's requests of one kind."""

    gate: Gate = field(default_factory=lambda: Gate(_AT_ONCE_OF_A_KIND))
    pace: _Pace = _Pace.UNTRIED


class Scheduler:
    """The threads and gates of one application."""

    def __init__(self, limit_seconds: float) -> None:
        self._limit_seconds = limit_seconds
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="analysis")
        self._lanes = {pace: SharedGate(width) for pace, width in _AT_ONCE.items()}
        self._kind = lru_cache(_KINDS_REMEMBERED)(lambda *identity: _Kind())

    async def run(
        self,
        work: Callable[[Request], Result],
        request: Request,
        departure: Callable[[], Awaitable[object]],
        sharer: str | None = None,
    ) -> Result:
        """`work(request)`, in a thread, when its turn comes. It is stopped when overdue, or when `departure` ends."""
        overdue: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        turn = asyncio.create_task(self._in_turn(work, request, overdue, sharer))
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
        raise TimeLimitError(f"The limit is {self._limit_seconds:g} s an analysis. {_CURE}")

    async def aside(self, work: Callable[[], Result]) -> Result:
        """`work()` in a thread at once, for a caller that already holds a place at a gate."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def _in_turn(
        self, work: Callable[[Request], Result], request: Request, overdue: asyncio.Future[None], sharer: str | None
    ) -> Result:
        # Only the hash is kept, so that no text from a request outlives it.
        kind = self._kind(sharer, getattr(work, "__qualname__", ""), hash(kind_of(request)))
        async with kind.gate:
            pace = kind.pace
            while True:
                allowed_seconds = self._limit_seconds if pace is _Pace.SLOW else min(_SLOW_SECONDS, self._limit_seconds)
                try:
                    async with self._lanes[pace].place(sharer):
                        return await self._in_thread(work, request, overdue, kind, allowed_seconds=allowed_seconds)
                except TooLongError as error:
                    self._refuse_if_hopeless(error.seconds)
                pace = _Pace.SLOW

    def _refuse_if_hopeless(self, foreseen_seconds: float) -> None:
        if foreseen_seconds > _BENEFIT_OF_DOUBT * self._limit_seconds:
            raise TimeLimitError(
                f"The limit is {self._limit_seconds:g} s an analysis, and this one would take roughly "
                f"{foreseen_seconds:,.0f} s. {_CURE}"
            )

    async def _in_thread(
        self,
        work: Callable[[Request], Result],
        request: Request,
        overdue: asyncio.Future[None],
        kind: _Kind,
        *,
        allowed_seconds: float,
    ) -> Result:
        """Raises `TooLongError` if the work foresees that it will take far longer than is allowed."""
        stop = StopSignal()

        def timed() -> Result:
            # The thread's own processor time: on a crowded machine a quick kind must not pass for slow.
            start = time.thread_time()
            try:
                with stopped_by(stop, most_seconds=_BENEFIT_OF_DOUBT * allowed_seconds):
                    result = work(request)
                kind.pace = _Pace.QUICK  # work that is refused or stopped does not show that
                return result
            finally:
                if time.thread_time() - start > _SLOW_SECONDS:
                    kind.pace = _Pace.SLOW

        loop = asyncio.get_running_loop()
        timer = loop.call_later(self._limit_seconds, overdue.set_result, None)
        running = loop.run_in_executor(self._threads, timed)
        try:
            await asyncio.wait([running])
            return running.result()
        except asyncio.CancelledError:
            stop.set()
            # Its places stay taken until the thread has really stopped, or memory would not be bounded.
            await asyncio.gather(running, return_exceptions=True)
            raise
        finally:
            timer.cancel()
            del running  # as with `turn` above


@dataclass(frozen=True)
class CallersRunner:
    """Runs work for one caller, whose body has been read, for as long as that caller waits."""

    scheduler: Scheduler
    receive: Receive
    sharer: str | None

    async def run(self, work: Callable[[Request], Result], request: Request) -> Result:
        return await self.scheduler.run(work, request, self._departure, self.sharer)

    async def answer(self, analysis: Callable[[Request], BaseModel | Analysis[Any]], request: Request) -> Response:
        """The analysis as a JSON response. It was validated when it was built, so it is only serialised."""
        result = await self.run(analysis, request)
        body = result.response if isinstance(result, Analysis) else result
        return Response(body.model_dump_json(by_alias=True), media_type="application/json")

    async def _departure(self) -> None:
        while (await self.receive())["type"] != "http.disconnect":
            pass
