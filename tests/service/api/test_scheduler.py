import asyncio
import gc
import threading
import weakref
from contextlib import suppress

import pytest

from service.api.errors import BusyError, CallerLeftError, TimeLimitError
from service.api.gates import MOST_WAITING
from service.api.scheduler import Scheduler
from service.stats.stopping import StoppedError, foresee, stop_if_asked
from tests.support.processes import wait_for

MANY_KINDS = [f"kind {k}" for k in range(40)]


def test_a_flood_of_one_kind_runs_two_at_a_time_is_capped_and_lets_another_kind_by():
    go_on = threading.Event()
    started = []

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
    go_on = threading.Event()
    started = []
    stopped = []

    def endless(request):
        started.append(request)
        go_on.wait(60)
        with pytest.raises(StoppedError):
            wait_for(stop_if_asked)
        stopped.append(request)

    async def leave():
        scheduler = Scheduler(limit_seconds=60)
        left = asyncio.Event()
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


def never():
    return asyncio.Event().wait()


@pytest.mark.parametrize(("foreseen_seconds", "share"), [(0, 4), (30, 2)], ids=["untried", "foreseen to be slow"])
def test_one_key_gets_half_of_a_lane_however_many_kinds_it_sends_and_another_key_is_served(foreseen_seconds, share):
    go_on = threading.Event()
    started = []

    def work(request):
        foresee(foreseen_seconds)
        started.append(request)
        return request == "bob's" or go_on.wait(60)

    async def flood():
        scheduler = Scheduler(limit_seconds=60)
        calls = asyncio.gather(*[scheduler.run(work, kind, never, "ann") for kind in MANY_KINDS])
        while len(started) < share:
            await asyncio.sleep(0)
        assert await scheduler.run(work, "bob's", never, "bob")
        assert len(started) == share + 1
        go_on.set()
        assert await calls == [True] * len(MANY_KINDS)

    try:
        asyncio.run(asyncio.wait_for(flood(), 30))
    finally:
        go_on.set()


def test_work_foreseen_to_be_slow_leaves_its_own_key_room_for_new_kinds():
    go_on = threading.Event()
    started = []

    def slow(request):
        foresee(30)
        started.append(request)
        return go_on.wait(60)

    async def flood():
        scheduler = Scheduler(limit_seconds=60)
        calls = asyncio.gather(*[scheduler.run(slow, kind, never) for kind in MANY_KINDS])
        while len(started) < 4:
            await asyncio.sleep(0)
        assert await scheduler.run(len, b"other", never) == 5
        assert len(started) == 4
        go_on.set()
        await calls

    try:
        asyncio.run(asyncio.wait_for(flood(), 30))
    finally:
        go_on.set()


def test_work_foreseen_to_be_far_over_the_limit_is_refused_before_it_starts():
    started = []

    def hopeless(request):
        foresee(1000)
        started.append(request)

    with pytest.raises(TimeLimitError, match="60 s an analysis, and this one would take roughly 1,000 s"):
        asyncio.run(Scheduler(limit_seconds=60).run(hopeless, b"", never))
    assert started == []
