"""The entry point of the `midcourse` command. It has a package of its own, with a name that no other uses."""

import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    for name in ("service", "workers"):
        if intruder := _intruder(name):
            sys.exit(
                f"midcourse: Python finds {intruder} in place of midcourse's package `{name}`. Install midcourse in "
                "an environment of its own, as `uv tool install .` does, and keep that name off PYTHONPATH."
            )

    from service.cli import main as run

    run()


def _intruder(name: str) -> str | None:
    """Told by its text, not its place: another distribution may have written over ours. Nothing of it is run."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        return "nothing"
    return None if Path(spec.origin).read_bytes().startswith(b'"""midcourse') else spec.origin
