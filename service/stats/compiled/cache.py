"""Where compiled kernels are kept between runs."""

import hashlib
import os
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

COMPLETE = "complete"  # the file that marks a folder as holding every kernel


@cache
def cache_folder() -> Path | None:
    """A folder named for the kernels' sources and the processor, or None where it is neither complete nor writable.

    numba by itself would miss a change to a callee in another file.
    """
    digest = hashlib.sha256(f"{platform.python_version()} {version('numba')} {_processor()}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        text = source.read_bytes()
        # Kernels, what they are built from, and the codes of the operations that they interpret.
        if b"compiled." + b"jit import" in text or source.parent.name == "compiled":
            digest.update(text)
    root = os.environ.get("MIDCOURSE_CACHE_DIR") or (
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "midcourse"  # noqa: PTH111
    )
    folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) or os.access(folder / COMPLETE, os.R_OK) else None


def is_writable() -> bool:
    folder = cache_folder()
    return folder is not None and os.access(folder, os.W_OK)


def _processor() -> str:
    """All that numba's own key says of the target, so that a complete folder is complete for this one."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform
        features = binding.get_host_cpu_features().flatten()
    overrides = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {features} {overrides}"
