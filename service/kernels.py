"""Loading the compiled kernels when a process starts."""

import fcntl
import gc
from contextlib import ExitStack

from service.stats.cache import cache_folder
from service.stats.warm_up import is_compiled, warm_up


def load_kernels() -> None:
    """Load the kernels. Of the processes that find the cache empty, one compiles and the rest wait."""
    # Start-up makes many lasting objects, which the collector would otherwise scan again and again.
    gc.set_threshold(100_000)
    with ExitStack() as turn:
        if not is_compiled() and (folder := cache_folder()):
            fcntl.flock(turn.enter_context((folder / "compile.lock").open("a")), fcntl.LOCK_EX)
        if is_compiled():
            turn.close()
        else:
            print("Compiling the statistical kernels. Only the first start has to wait for this.", flush=True)
        warm_up()
