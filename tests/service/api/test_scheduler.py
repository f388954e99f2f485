import asyncio
import threading

from service.api.errors import BusyError
from service.api.scheduler import MOST_WAITING, Scheduler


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
