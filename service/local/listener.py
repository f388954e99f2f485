"""The API's listening socket. It is opened first, so that a port in use is reported before anything starts."""

import errno
import socket
import time

from service.local.stop_signals import pause
from service.settings import CommandError


def listen(host: str, port: int, *, patience_seconds: float = 0) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    deadline = time.monotonic() + patience_seconds
    while True:
        try:
            return socket.create_server((host, port), family=family, backlog=2048)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise CommandError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
            if time.monotonic() >= deadline:
                raise CommandError(f"Port {port} on {host} is in use. Choose another with --port.") from None
        pause(0.05)


def address_of(listener: socket.socket) -> str:
    """The URL at which this machine reaches `listener`."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
