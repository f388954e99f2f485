"""Who may call: holders of a key or, where there are no keys, anything but another site's page.

Both guards decide on the headers alone, before any of the body is read.
"""

import hashlib
import hmac
import re
from collections.abc import Sequence
from ipaddress import ip_address

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.errors import ForeignHostError, ForeignOriginError, UnauthorizedError
from service.api.paths import is_public, route_path
from service.api.problems import respond
from service.errors import MidcourseError
from service.settings import Settings

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[^:]+))(?::\d+)?")


class KeyGuard:
    """Lets through requests with a known key, and puts that key's hash in the scope as `owner`."""

    def __init__(self, app: ASGIApp, keys: Sequence[str]) -> None:
        self._app = app
        self._known = [_digest(key) for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not is_public(route_path(scope)):
            scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
            # Digests have one length, and all are compared: the time tells nothing about any key.
            offered = _digest(key.strip())
            matches = sum(hmac.compare_digest(offered, known) for known in self._known)
            if scheme.lower() != "bearer" or not matches:
                error = UnauthorizedError(
                    "Send one of this service's keys in the header `Authorization: Bearer <key>`. "
                    "In Swagger UI, press Authorize."
                )
                await respond(error)(scope, receive, send)
                return
            scope["owner"] = offered
        await self._app(scope, receive, send)


class BrowserGuard:
    """Keeps a web page from driving a service that has no keys.

    Its requests carry its own `Origin`, or else, if it has pointed its name at this machine, its own `Host`.
    Only a service on loopback knows all of its rightful names.
    """

    def __init__(self, app: ASGIApp, settings: Settings, *, on_loopback: bool) -> None:
        self._app = app
        self._checks_host = on_loopback or bool(settings.allowed_hosts)
        self._hosts = {"localhost", *settings.allowed_hosts}
        self._origins = settings.cors_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (error := self._objection(Headers(scope=scope))):
            await respond(error)(scope, receive, send)
            return
        await self._app(scope, receive, send)

    def _objection(self, headers: Headers) -> MidcourseError | None:
        host = headers.get("host", "localhost").lower()
        origin = headers.get("origin")
        if self._checks_host and not self._is_ours(host):
            return ForeignHostError(
                "Without keys, this service answers only to localhost and loopback addresses. "
                "Set MIDCOURSE_API_KEYS, or add the name to MIDCOURSE_ALLOWED_HOSTS."
            )
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}", *self._origins):
            return ForeignOriginError(
                "Pages from other sites may not call this service. To allow one, add it to MIDCOURSE_CORS_ORIGINS."
            )
        return None

    def _is_ours(self, host: str) -> bool:
        if not (parts := _HOST.fullmatch(host)):
            return False
        name = parts["ipv6"] or parts["name"]
        try:
            return name in self._hosts or ip_address(name).is_loopback
        except ValueError:
            return False


def _digest(key: str) -> str:
    return hashlib.sha256(f"midcourse key:{key}".encode()).hexdigest()
