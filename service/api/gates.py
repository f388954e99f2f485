"""Places for work that must be rationed, and each key's share of them."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from fastapi import Request

from service.api.errors import BusyError

MOST_WAITING = 256


class Gate:
    """Admits a few at a time, in order of arrival, and refuses when too many are waiting."""

    def __init__(self, width: int) -> None:
        self._places = asyncio.Semaphore(width)
        self._waiting = 0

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


class SharedGate:
    """A gate at which one key may hold half of the places. The rest of its requests wait in a queue of its own."""

    def __init__(self, width: int) -> None:
        self._all = Gate(width)
        self._shares: defaultdict[str, Gate] = defaultdict(lambda: Gate(width // 2))

    @asynccontextmanager
    async def place(self, sharer: str | None) -> AsyncIterator[None]:
        """A `sharer` of None has nobody to share with."""
        share = nullcontext() if sharer is None else self._shares[sharer]
        async with share, self._all:
            yield


def sharer_of(request: Request) -> str | None:
    """The hash of the caller's key, where the service has more than one key."""
    owner: str | None = request.scope.get("owner")
    if owner and len(set(request.app.state.settings.api_keys)) > 1:
        return owner
    return None
