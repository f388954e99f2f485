"""HTTP's rules on methods that FastAPI leaves out: `HEAD` wherever there is `GET`, and a complete `Allow`."""

from fastapi import Request
from starlette.routing import Match, Mount
from starlette.types import ASGIApp, Receive, Scope, Send


class HeadAsGet:
    """The server still sees `HEAD` in its own scope, and so sends no body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return
        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, send)
        finally:
            scope["route"] = as_get.get("route")  # for the log


def allowed_methods(request: Request) -> list[str]:
    """Of all the routes at the request's path. The router would name only those of the first."""
    routes = [route for route in request.app.routes if not isinstance(route, Mount)]

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        matches = (route.matches(scope) for route in routes)
        return any(match is Match.FULL for match, _ in matches)

    routed = [method for method in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE") if is_routed(method)]
    # With no route, it is a static file.
    return routed or ["GET", "HEAD"]
