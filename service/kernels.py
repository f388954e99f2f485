"""Loading the compiled kernels when a process starts."""

import fcntl
import os
from pathlib import Path

from service.stats.warm_up import is_compiled, warm_up


def load_kernels() -> None:
    """Load the kernels. Of the processes that find the cache empty, one compiles and the rest wait."""
    if not is_compiled():
        cache = Path(os.environ["NUMBA_CACHE_DIR"])
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "compile.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not is_compiled():
                print(
                    "Compiling the statistical kernels. Only the first start has to wait for this.",
                    flush=True,
                )
                warm_up()
                return
    warm_up()
