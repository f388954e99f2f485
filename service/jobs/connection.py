"""The connection to Redis. Every operation is one Lua script, so it happens wholly or not at all."""

import logging
from functools import cache
from importlib.resources import files
from typing import Any, Self

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from service.jobs.errors import StoreUnavailableError

# The version of the stored records. Raise it when older code could misread them.
FORMAT = 1
TIMEOUT_SECONDS = 2

Argument = bytes | str | float

logger = logging.getLogger(__name__)


class Connection:
    """Safe to share between threads. It connects on first use, and again after a failure."""

    def __init__(self, url: str) -> None:
        self._redis = Redis.from_url(
            url,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
        )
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
            reply = self._scripts[script](args=arguments)
        except RedisError as error:
            if not self._failing:
                logger.warning("The job store is unavailable: %s", error)
            self._failing = True
            raise StoreUnavailableError from error
        self._failing = False
        return reply


@cache
def _source(script: str) -> str:
    """A script's first line, which holds its flags, then the shared definitions, then the rest of it."""
    folder = files("service.jobs") / "lua"
    flags, body = (folder / f"{script}.lua").read_text(encoding="utf-8").split("\n", 1)
    shared = (folder / "shared.lua").read_text(encoding="utf-8")
    return f"{flags}\nlocal FORMAT = {FORMAT}\n{shared}\n{body}"
