"""Reading request bodies: within the limit, a few large ones at a time, and never parsing much on the event loop."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from service.api.errors import BodyTooLargeError, IncompleteBodyError, UnsupportedMediaTypeError
from service.api.gates import SharedGate, sharer_of
from service.api.parsing import parse_at_once, parse_in_steps
from service.api.scheduler import Scheduler
from service.errors import InvalidInputError

MOST_BYTES = 32 * 2**20
PATIENCE_SECONDS = 120

# Up to this size a body is parsed on the event loop, in less time than a thread would take to start on it.
_SMALL_BYTES = 16 * 2**10
# Beyond this size a request holds a place at the gate for large bodies until it is answered.
_LARGE_BYTES = 2**20

_JSON = re.compile(r"\s*application/([^;]*\+)?json\s*(;|$)", re.IGNORECASE)

_SMALLER_JSON = "Send arms in place of patients: the answer is the same."
_SMALLER_FILE = "Save a copy with only the rows and columns that the analysis needs, and send that."


class BodyGates:
    """Of one application. A 32 MB body takes about 400 MB while it is worked on."""

    def __init__(self) -> None:
        self.large = SharedGate(width=2)
        self.parsing = SharedGate(width=4)


def guard_bodies(router: APIRouter) -> APIRouter:
    """Make each route of `router` a `BodyRoute`, so that no router can leave the limits out by oversight."""
    for route in router.routes:
        if type(route) is APIRoute:
            route.__class__ = BodyRoute
    return router


class BodyRoute(APIRoute):
    """Reads and parses the body in FastAPI's place. It may be declared as a pydantic model, or as `bytes`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        declared: Any = self.body_field.field_info.annotation
        cure = _SMALLER_FILE if declared is bytes else _SMALLER_JSON

        async def read_and_handle(request: Request) -> Response:
            if int(request.headers.get("content-length", 0)) > MOST_BYTES:
                raise _too_large(cure)
            async with AsyncExitStack() as places:
                body = await _read(request, places, cure)
                value = body if declared is bytes else await _parse(request, body, declared)
                return await handle(_ReadRequest(request, body, value))

        return read_and_handle


class _ReadRequest(Request):
    """Hands FastAPI the finished object as the body's JSON, which it then has no need to validate."""

    def __init__(self, request: Request, body: bytes, value: object) -> None:
        super().__init__(request.scope, request.receive)
        self._bytes = body
        self._value = value

    async def body(self) -> bytes:
        return self._bytes

    async def json(self) -> object:
        return self._value


async def _read(request: Request, places: AsyncExitStack, cure: str) -> bytes:
    body = bytearray()
    chunks = request.stream()
    if await _overflows(body, chunks, _LARGE_BYTES):
        # Meanwhile the rest is not read, so it stays with the sender and takes no memory here.
        await places.enter_async_context(request.app.state.body_gates.large.place(sharer_of(request)))
        if await _overflows(body, chunks, MOST_BYTES):
            raise _too_large(cure)
    return bytes(body)


async def _overflows(body: bytearray, chunks: AsyncIterator[bytes], size: int) -> bool:
    """Add to `body` until the chunks end, or it is longer than `size`."""
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            async for chunk in chunks:
                body += chunk
                if len(body) > size:
                    return True
    except (TimeoutError, ClientDisconnect):
        raise IncompleteBodyError(f"The whole body must arrive within {PATIENCE_SECONDS} s. Send it again.") from None
    return False


async def _parse(request: Request, body: bytes, schema: type[BaseModel]) -> BaseModel:
    if not body:
        raise InvalidInputError("", "The request has no body. Send a JSON object.")
    if not _JSON.match(request.headers.get("content-type", "")):
        raise UnsupportedMediaTypeError("Send JSON, with the header `Content-Type: application/json`.")
    if len(body) <= _SMALL_BYTES and (parsed := parse_at_once(body, schema)) is not None:
        return parsed
    scheduler: Scheduler = request.app.state.scheduler
    async with request.app.state.body_gates.parsing.place(sharer_of(request)):
        return await scheduler.aside(partial(parse_in_steps, body, schema))


def _too_large(cure: str) -> BodyTooLargeError:
    return BodyTooLargeError(f"The limit is {MOST_BYTES >> 20} MB ({MOST_BYTES:,} bytes) a body. {cure}")
