"""The `MIDCOURSE_*` environment variables."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from service.errors import MidcourseError
from service.redis_url import read_redis_url


class CommandError(MidcourseError):
    """A command cannot start or go on. `detail` is the one line that its user sees."""


def _default_data_dir() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "midcourse"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "midcourse"


def _split(value: object) -> object:
    if not isinstance(value, str):
        return value
    entries = tuple(entry.strip() for entry in value.split(",") if entry.strip())
    if not entries:
        raise ValueError("it is set, but lists nothing")
    return entries


CommaSeparated = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="MIDCOURSE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    redis_url: str | None = Field(default=None, repr=False)
    data_dir: Path = Field(default_factory=_default_data_dir)
    lease_seconds: float = Field(default=15, gt=0, le=3600)
    chunk_limit_seconds: float = Field(default=600, gt=0, le=86_400)
    analysis_limit_seconds: float = Field(default=240, gt=0, le=86_400)
    max_queued_jobs: int = Field(default=100, ge=1)
    retention_days: float | None = Field(default=None, gt=0, le=36_500)
    api_keys: CommaSeparated = Field(default=(), repr=False)
    allowed_hosts: CommaSeparated = ()
    cors_origins: CommaSeparated = ()
    root_path: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[!-~]+", key) for key in keys):
            raise ValueError("separate keys with commas, and use only ASCII letters, digits and punctuation")
        return keys

    @field_validator("allowed_hosts")
    @classmethod
    def _check_hosts(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[\w.-]+", host) for host in hosts):
            raise ValueError("give names such as trials.example.org, with no scheme, port or wildcard")
        return tuple(host.lower() for host in hosts)

    @field_validator("cors_origins")
    @classmethod
    def _check_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"https?://[\w.:\[\]-]+/?", origin) for origin in origins):
            raise ValueError("give origins such as https://trials.example.org, with no path or wildcard")
        return tuple(origin.lower().removesuffix("/") for origin in origins)

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None:
            read_redis_url(url)
        return url

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError("give a path such as /midcourse, with no scheme or host")
        return path.removesuffix("/")

    def required_redis_url(self) -> str:
        if self.redis_url is None:
            raise CommandError(
                "Set MIDCOURSE_REDIS_URL to the Redis or Valkey server to use, "
                "or run `midcourse serve`, which brings its own."
            )
        return self.redis_url


def load_settings() -> Settings:
    """Read the environment. A bad value is never repeated, since it may hold a key or a password."""
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]).upper()
        reason = first["msg"].removeprefix("Value error, ")
        raise CommandError(f"MIDCOURSE_{name} cannot be used: {reason}.") from None
