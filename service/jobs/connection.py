"""The connection to Redis. Every operation is one Lua script, so it happens wholly or not at all."""

import logging
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, Self, cast

from redis import Redis, RedisError, ResponseError
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.exceptions import MasterDownError, ReadOnlyError
from redis.retry import Retry

from service.jobs.errors import StoreRefusedError, StoreUnavailableError
from service.redis_url import RedisAddress, read_redis_url

# The version of the stored records. Raise it when older code could misread them.
FORMAT = 1
TIMEOUT_SECONDS = 2
TIMEOUTS = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}

Argument = bytes | str | float

logger = logging.getLogger(__name__)


class Connection:
    """Safe to share between threads. It connects on first use, and again after a failure or a failover."""

    def __init__(self, url: str) -> None:
        self._address = read_redis_url(url)
        self._redis = _client(self._address)
        self._scripts: dict[str, Script] = {}
        self._failing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._redis.close()

    def run(self, script: str, *arguments: Argument) -> Any:
        """Run `lua/<script>.lua`, and return its reply."""
        if script not in self._scripts:
            self._scripts[script] = self._redis.register_script(_source(script))
        try:
            reply = self._on_primary(self._scripts[script], arguments)
        except RedisError as error:
            if not self._failing:
                logger.warning("The job store is unavailable: %s", error)
            self._failing = True
            if isinstance(error, ResponseError):
                raise StoreRefusedError from error
            raise StoreUnavailableError from error
        self._failing = False
        return reply

    def server_facts(self) -> dict[str, Any]:
        """`INFO`, and the setting `appendfsync`, as far as the server lets us ask."""
        facts: dict[str, Any] = {}
        try:
            with suppress(ResponseError):
                facts |= self._redis.info()
            with suppress(ResponseError):
                facts |= cast(dict[str, Any], self._redis.config_get("appendfsync"))
        except RedisError as error:
            raise StoreUnavailableError from error
        return facts

    def _on_primary(self, script: Script, arguments: tuple[Argument, ...]) -> Any:
        """A replica refuses a script before any of it has run, so it is safe to send once more."""
        with suppress(ReadOnlyError, MasterDownError):
            return self._send(script, arguments)
        return self._send(script, arguments)

    def _send(self, script: Script, arguments: tuple[Argument, ...]) -> Any:
        redis = self._redis
        try:
            return script(args=arguments, client=redis)
        except (ReadOnlyError, MasterDownError):
            # The whole pool leads to a demoted primary. New connections look the name up again.
            if redis is self._redis:
                self._redis = _client(self._address)
            redis.connection_pool.disconnect(inuse_connections=False)
            raise


def _client(address: RedisAddress) -> Redis:
    options: dict[str, Any] = {**TIMEOUTS, **address.options, **address.tls}
    return Redis(
        host=address.host or "",
        port=address.port,
        unix_socket_path=address.path,
        db=address.db,
        username=address.username,
        password=address.password,
        ssl=bool(address.tls),
        retry=Retry(NoBackoff(), retries=0),
        protocol=2,
        **options,
    )


@cache
def _source(script: str) -> str:
    """A script's first line, which holds its flags, then the shared definitions, then the rest of it."""
    flags, body = _lua(script).split("\n", 1)
    guard = _lua("primary_only") if "no-writes" in flags else ""
    return f"{flags}\nlocal FORMAT = {FORMAT}\n{guard}\n{_lua('shared')}\n{body}"


def _lua(name: str) -> str:
    return (files("service.jobs") / "lua" / f"{name}.lua").read_text(encoding="utf-8")
