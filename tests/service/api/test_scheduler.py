import asyncio
import gc
import threading
import weakref
from contextlib import suppress

import pytest

from service.api.errors import BusyError, CallerLeftError
from service.api.scheduler import MOST_WAITING, Scheduler
from service.stats.stopping import StoppedError, stop_if_asked
from tests.support.processes import wait_for


def test_a_flood_of_one_kind_runs_two_at_a_time_is_capped_and_lets_another_kind_by():
    go_on, started = threading.Event(), []

    def stuck(request):
        started.append(request)
        return go_on.wait(60)

    async def flood():
        scheduler = Scheduler(limit_seconds=60)
        calls = asyncio.gather(
            *(scheduler.run(stuck, b"", asyncio.Event().wait) for _ in range(2 + MOST_WAITING + 1)),
            return_exceptions=True,
        )
        while len(started) < 2:
            await asyncio.sleep(0)
        assert await scheduler.run(len, b"other", asyncio.Event().wait) == 5
        assert len(started) == 2
        go_on.set()
        return await calls

    *admitted, last = asyncio.run(flood())

    assert admitted == [True] * (2 + MOST_WAITING)
    assert isinstance(last, BusyError)


def test_work_whose_caller_has_left_stops_or_never_starts_and_keeps_its_place_until_it_has_stopped():
    go_on, started, stopped = threading.Event(), [], []

    def endless(request):
        started.append(request)
        go_on.wait(60)
        with pytest.raises(StoppedError):
            wait_for(stop_if_asked)
        stopped.append(request)

    async def leave():
        scheduler, left = Scheduler(limit_seconds=60), asyncio.Event()
        calls = asyncio.gather(*(scheduler.run(endless, b"", left.wait) for _ in range(3)), return_exceptions=True)
        while len(started) < 2:
            await asyncio.sleep(0)
        left.set()
        assert [type(each) for each in await calls] == [CallerLeftError] * 3

        with pytest.raises(CallerLeftError):
            await scheduler.run(endless, b"", lambda: asyncio.sleep(0.05))
        go_on.set()
        while len(stopped) < 2:
            await asyncio.sleep(0)

    asyncio.run(asyncio.wait_for(leave(), 60))

    assert len(started) == 2


def test_a_refused_request_is_freed_without_waiting_for_the_garbage_collector():
    class Large:
        pass

    def refuse(request):
        raise BusyError("")

    async def call():
        request = Large()
        with suppress(BusyError):
            await Scheduler(limit_seconds=60).run(refuse, request, asyncio.Event().wait)
        return weakref.ref(request)

    gc.disable()
    try:
        request = asyncio.run(call())
        assert wait_for(lambda: request() is None, seconds=10)
    finally:
        gc.enable()
