"""Compile every kernel at start-up, so that no request waits for the compiler."""

from pathlib import Path

from service.stats.cache import cache_folder


def _marker() -> Path | None:
    folder = cache_folder()
    return folder and folder / "complete"


def is_compiled() -> bool:
    marker = _marker()
    return marker is not None and marker.exists()


def warm_up() -> None:
    # Imported here so that asking `is_compiled` does not load numba.
    from service.stats.exercise import exercise_kernels

    exercise_kernels()
    if marker := _marker():
        marker.touch()
