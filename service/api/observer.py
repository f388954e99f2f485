"""Each request's id, log entry and measurements. None holds its path, query, body or key."""

import logging
import re
import secrets
import time
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import logs
from service.api.metrics import RequestMetrics
from service.api.paths import PROBES, route_path

REQUEST_ID = "X-Request-ID"

_USABLE_ID = re.compile(r"[ -~]{1,128}")
_METHODS = frozenset(HTTPMethod.__members__)

logger = logging.getLogger("service.requests")


class Observer:
    def __init__(self, app: ASGIApp, metrics: RequestMetrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start = time.perf_counter()
        status = 500
        given = Headers(scope=scope).get(REQUEST_ID, "")
        request_id = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(16)
        is_routine = route_path(scope) in PROBES and not given
        # Not reset: each request is a task of its own, and the server logs a failure after this has returned.
        logs.request_id.set(request_id)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        finally:
            level = logging.DEBUG if is_routine else logging.INFO
            self._record(scope, status=status, seconds=time.perf_counter() - start, level=level)

    def _record(self, scope: Scope, *, status: int, seconds: float, level: int) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._metrics.observe(method, route, status, seconds)
        fields = {"method": method, "route": route, "status": status, "duration_ms": round(seconds * 1000, 3)}
        logger.log(level, "request", extra={"fields": fields})
