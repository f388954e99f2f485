"""The service's paths: those that need no key, and how they look behind a proxy.

A proxy may give the service another scheme, host, port and prefix.
"""

from urllib.parse import urlsplit

from starlette._utils import get_route_path
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PROBES = frozenset({"/health", "/ready"})
DOCS_ASSETS = "/static-offline-docs"

_DOCS = frozenset({"/", "/docs", "/docs/", "/openapi.json", "/app"})


def is_public(path: str) -> bool:
    """Whether the path needs no key. Every other path does, including any that is added later."""
    return path in PROBES or path in _DOCS or path.startswith((f"{DOCS_ASSETS}/", "/app/"))


def route_path(scope: Scope) -> str:
    """The path without `MIDCOURSE_ROOT_PATH`. By the router's own function, so that a guard agrees with it."""
    return get_route_path(scope) or "/"


class RelativeRedirects:
    """Leaves the scheme and host out of a redirect: the caller knows them, and the service can only guess."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_relative(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 307:
                headers = MutableHeaders(scope=message)
                headers["location"] = urlsplit(headers["location"])._replace(scheme="", netloc="").geturl()
            await send(message)

        await self._app(scope, receive, send_relative)
