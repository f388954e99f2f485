"""Loading the compiled kernels when a process starts."""

import fcntl
import gc
from contextlib import ExitStack

from service.stats.compiled.cache import COMPLETE, cache_folder, is_writable


def is_compiled() -> bool:
    folder = cache_folder()
    return folder is not None and (folder / COMPLETE).exists()


def load_kernels() -> None:
    """Load the kernels. Of the processes that find the cache empty, one compiles and the rest wait."""
    # Start-up makes many lasting objects, which the collector would otherwise scan again and again.
    gc.set_threshold(100_000)
    _keep_freed_memory()
    folder = cache_folder()
    with ExitStack() as turn:
        if folder and not is_compiled():
            fcntl.flock(turn.enter_context((folder / "compile.lock").open("a")), fcntl.LOCK_EX)
        if is_compiled():
            turn.close()
        elif folder:
            print("Compiling the statistical kernels. Only the first start has to wait for this.", flush=True)
        else:
            print(
                "Compiling the statistical kernels, as every start will: "
                "the cache has none for this version and processor, and cannot be written. "
                "Set MIDCOURSE_CACHE_DIR to a writable folder.",
                flush=True,
            )
        # Imported here so that asking `is_compiled` does not load numba.
        from service.stats.warm_up import warm_up

        warm_up()
        if folder and is_writable() and not is_compiled():
            (folder / COMPLETE).touch()


def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system, so each batch would pay to have its pages mapped again. It keeps twice
    the largest block that it has seen freed, up to 32 MiB (mallopt(3), M_MMAP_THRESHOLD)."""
    bytes(31 * 2**20)
