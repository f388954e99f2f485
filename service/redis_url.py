"""The one reading of `MIDCOURSE_REDIS_URL`. No message repeats any of it: a mistyped password can be in any part."""

import math
import re
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

_SHAPE = (
    "it must look like redis://host:6379/0, rediss://host:6379/0 or unix:///path, "
    "with any / ? # & [ or ] in a password percent-encoded"
)


@dataclass(frozen=True)
class RedisAddress:
    """A host and port, or else a socket's path. `options` and `tls` have redis-py's names."""

    host: str | None
    port: int
    path: str | None
    db: int
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    options: Mapping[str, Any]
    tls: Mapping[str, Any] = field(repr=False)  # empty without TLS


def read_redis_url(url: str) -> RedisAddress:
    """Raises `ValueError` for what could not work."""
    parts, port, query = _split(url)
    local = parts.scheme == "unix"
    in_path = {"db": "" if local else parts.path.strip("/"), "username": parts.username, "password": parts.password}
    for name, text in in_path.items():
        if text and query.setdefault(name, unquote(text)) != unquote(text):
            raise ValueError(f"it gives two values for `{name}`: keep one")
    values = {name: _option(name, text) for name, text in query.items() if name not in _IGNORED}
    tls = {name: values.pop(name) for name in _TLS_OPTIONS if name in values}
    if tls and parts.scheme != "rediss":
        raise ValueError("its ssl_ options need the scheme rediss://")
    if local:
        values.pop("socket_keepalive", None)
    return RedisAddress(
        host=None if local else unquote(parts.hostname or ""),
        port=port,
        path=unquote(parts.path) if local else None,
        db=values.pop("db", 0),
        username=values.pop("username", None),
        password=values.pop("password", None),
        options=values,
        tls={"ssl_cert_reqs": ssl.CERT_REQUIRED, **tls} if parts.scheme == "rediss" else {},
    )


def _split(url: str) -> tuple[SplitResult, int, dict[str, str]]:
    try:
        parts = urlsplit(url)
        port = parts.port
        pairs = parse_qsl(parts.query, strict_parsing=True)
    except ValueError:
        raise ValueError(_SHAPE) from None
    if parts.scheme == "unix":
        well_formed = parts.path.startswith("/")
    else:
        well_formed = parts.scheme in ("redis", "rediss") and bool(parts.hostname) and port != 0
        well_formed &= bool(re.fullmatch(r"/?|/[0-9]+/?", parts.path))
    if not well_formed or "#" in url or "://" not in url:
        raise ValueError(_SHAPE)
    if len(dict(pairs)) < len(pairs):
        raise ValueError("it gives an option twice: keep one")
    return parts, port or 6379, dict(pairs)


def _option(name: str, text: str) -> Any:
    if name not in _OPTIONS:
        raise ValueError(f"it has an unknown option. The options are {', '.join(_OPTIONS)}")
    read, expected = _OPTIONS[name]
    try:
        return read(text)
    except (ValueError, KeyError, OSError):
        raise ValueError(f"its `{name}` must be {expected}") from None


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise ValueError
    return int(text)


def _seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


def _flag(text: str) -> bool:
    word = text.lower()
    if word in ("1", "t", "true", "y", "yes", "on"):
        return True
    if word in ("0", "f", "false", "n", "no", "off"):
        return False
    raise ValueError


def _word(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError
    return text


def _existing(text: str) -> str:
    Path(text).stat()
    return text


def _verification(text: str) -> ssl.VerifyMode:
    return ssl.VerifyMode["CERT_" + text.upper().removeprefix("CERT_")]


_Reader = tuple[Callable[[str], Any], str]

_TLS_OPTIONS: dict[str, _Reader] = {
    "ssl_cert_reqs": (_verification, "required, optional or none"),
    "ssl_check_hostname": (_flag, "true or false"),
    "ssl_ca_certs": (_existing, "a file that exists"),
    "ssl_ca_path": (_existing, "a folder that exists"),
    "ssl_certfile": (_existing, "a file that exists"),
    "ssl_keyfile": (_existing, "a file that exists"),
    "ssl_ca_data": (str, "text"),
    "ssl_password": (str, "text"),
    "ssl_ciphers": (str, "text"),
    "ssl_min_version": (lambda text: ssl.TLSVersion(int(text)), "771 for TLS 1.2, or 772 for TLS 1.3"),
}
_OPTIONS: dict[str, _Reader] = {
    "db": (_count, "a whole number"),
    "username": (str, "text"),
    "password": (str, "text"),
    "client_name": (_word, "ASCII with no spaces"),
    "health_check_interval": (_count, "a whole number of seconds"),
    "socket_timeout": (_seconds, "a positive number of seconds"),
    "socket_connect_timeout": (_seconds, "a positive number of seconds"),
    "socket_keepalive": (_flag, "true or false"),
    **_TLS_OPTIONS,
}
# Common in URLs that other programs share. The service decides these itself: a blind retry could store a job twice.
_IGNORED = frozenset({"protocol", "retry_on_timeout", "max_connections"})
