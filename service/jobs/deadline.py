"""Calling the job store from the event loop, with a bound on the wait however many callers there are."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

from service.jobs.connection import TIMEOUT_SECONDS
from service.jobs.errors import StoreUnavailableError

P = ParamSpec("P")
T = TypeVar("T")

# Threads of its own, so that calls stuck on a frozen Redis take none from the analyses.
_THREADS = ThreadPoolExecutor(16, thread_name_prefix="job-store")


async def promptly(call: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Make a blocking call to the store. The time limit includes the wait for a thread, as a socket's would not."""
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            return await asyncio.get_running_loop().run_in_executor(_THREADS, partial(call, *arguments, **options))
    except TimeoutError:
        raise StoreUnavailableError from None
