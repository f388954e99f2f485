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

        limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: seconds, resource.RLIMIT_AS: _MOST_MEMORY}
        for kind, most in limits.items():
            with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none of this kind
                resource.setrlimit(kind, (most, most))


def main() -> None:
    reader = sys.argv[1]
    limits = json.loads(sys.argv[2])
    arguments = sys.argv[3:]
    _confine(limits["seconds"] + 1)
    module = import_module(f"{__package__}.{reader}")
    size, content = module.read(sys.stdin.buffer.read(), limits, *arguments)
    sys.stdout.write(json.dumps({"size": size._asdict(), "content": None if size.exceeds(limits) else content}))


if __name__ == "__main__":
    main()
