"""The one way that functions are compiled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numba

from service.stats.compiled.cache import cache_folder, is_writable
from service.stats.stopping import stop_if_asked

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, so callers pass scratch space. In return, array
# views cost nothing: with it, each is an atomic reference count inside the innermost loop.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

KERNELS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk. Each call ends by asking whether to stop."""
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{SourceHashLocator.__name__}"
    dispatcher: Any = numba.njit(cache=cache_folder() is not None, **_OPTIONS)(function)
    KERNELS.append(dispatcher)
    if not is_writable():
        # numba has no read-only mode: it would raise on failing to save whatever the cache lacked.
        dispatcher._cache.save_overload = lambda signature, compiled: None

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        result = dispatcher(*arguments, **named)
        stop_if_asked()
        return result

    return cast(Function, call)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small function into each of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


@dataclass
class SourceHashLocator:
    """Tells numba to cache by what the sources say, not by their path and time, so installs share it."""

    _py_file: str
    line: int

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "SourceHashLocator":
        return cls(file, function.__code__.co_firstlineno)

    def ensure_cache_path(self) -> None:
        if folder := cache_folder():
            folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self.line)
