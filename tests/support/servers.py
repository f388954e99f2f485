"""Valkey on TCP, a name that can be pointed from one server to another, and a certificate."""

import select
import shutil
import socket
import subprocess
import threading
from contextlib import suppress

import pytest

from service.local.valkey import server_binary
from tests.support.processes import free_port


def start_valkey(processes, *options):
    """A server with Valkey's own defaults but for `options`. Returns its port on loopback."""
    port = free_port()
    files = ("--save", "", "--dbfilename", f"{port}.rdb", "--appenddirname", port)
    server = processes.start(server_binary(), "--bind", "127.0.0.1", "--port", port, *files, *options)
    server.wait_for_output("Ready to accept")
    return port


def self_signed(folder):
    """The files of a certificate for 127.0.0.1, and of its key."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout tls.key -out tls.pem "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "tls.pem", folder / "tls.key"


class Endpoint:
    """As a provider's name for the primary: new connections go to the port `target`, and old ones stay."""

    def __init__(self, target, tls=None):
        self.target, self._tls = target, tls
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=(self._listener.accept()[0],), daemon=True).start()

    def _relay(self, plain):
        with (
            suppress(OSError),
            self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as client,
            socket.create_connection(("127.0.0.1", self.target)) as server,
        ):
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(2**16)):
                    return
                (server if source is client else client).sendall(data)
