"""The file on standard input, to JSON on standard output. Any failure is an exit code."""

import json
import sys
from contextlib import suppress
from importlib import import_module

_MOST_MEMORY = 2 * 2**30


def _confine(seconds: int) -> None:
    """No core dump, which would hold patient data, and no endless loop if the API is killed meanwhile."""
    if sys.platform != "win32":
        import resource

        for kind, most in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, _MOST_MEMORY):
            with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none of this kind
                resource.setrlimit(kind, (most, most))


def main() -> None:
    reader, limits, arguments = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3:]
    _confine(limits["seconds"] + 1)
    size, content = import_module(f"{__package__}.{reader}").read(sys.stdin.buffer.read(), limits, *arguments)
    sys.stdout.write(json.dumps({"size": size._asdict(), "content": None if size.exceeds(limits) else content}))


if __name__ == "__main__":
    main()
