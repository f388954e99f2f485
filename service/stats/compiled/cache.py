"""Where compiled kernels are kept between runs."""

import hashlib
import os
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def cache_folder() -> Path | None:
    """A folder named for the kernels' sources, or None where none can be written.

    numba by itself would miss a change to a callee in another file.
    """
    digest = hashlib.sha256(f"{platform.python_version()} {platform.machine()} {version('numba')}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        text = source.read_bytes()
        # Kernels, what they are built from, and the codes of the operations that they interpret.
        if b"compiled." + b"jit import" in text or source.parent.name == "compiled":
            digest.update(text)
    root = os.environ.get("MIDCOURSE_CACHE_DIR") or (
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "midcourse"  # noqa: PTH111
    )
    folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
