"""The data folder, which one `serve` uses at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from service.settings import CommandError


@contextmanager
def locked_folder(path: Path) -> Iterator[Path]:
    """Create and lock the folder. The system drops the lock when this process ends, however it ends."""
    folder = path.expanduser().absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "serve.lock").open("a")
    except OSError as error:
        raise CommandError(
            f"Cannot use {folder} as the data folder: {error.strerror}. Choose another with --data-dir."
        ) from None
    with lock:
        if not try_lock(lock):
            raise CommandError(f"Another `midcourse serve` is using {folder}. Stop it, or choose another --data-dir.")
        yield folder


def try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
