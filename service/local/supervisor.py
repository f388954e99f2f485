"""`midcourse serve`: start the job store, the API and the workers, keep them running, and stop them in order."""

import json
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from typing import NoReturn

from service.local.children import Child, python_module, stop
from service.local.disk import lack_of_room
from service.local.folder import locked_folder
from service.local.keeper import Keeper
from service.local.listener import address_of, listen
from service.local.stop_signals import note_stop_signals, pause
from service.local.valkey import embedded_valkey
from service.settings import CommandError, Settings


def serve(settings: Settings, *, host: str, port: int, workers: int) -> None:
    """Run until asked to stop. Nothing is left running afterwards."""
    note_stop_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        # The API of a `serve` that has just been killed may hold the port a moment longer.
        listener = stack.enter_context(listen(host, port, patience_seconds=3))
        servers: list[Keeper] = []
        url = settings.redis_url
        if url is None:
            folder = stack.enter_context(locked_folder(settings.data_dir))
            valkey = stack.enter_context(embedded_valkey(folder))
            print(f"Starting midcourse. Simulation jobs are kept in {folder}", flush=True)
            servers.append(Keeper(valkey.child, valkey.start_again, partial(lack_of_room, folder)))
            url = valkey.url

        # Registered after Valkey, so stopped before it: the workers commit what they hold first.
        clients: list[Keeper] = []
        stack.callback(lambda: stop([keeper.child for keeper in clients]))
        starters = [partial(_start_api, listener, url)]
        starters += [partial(_start_worker, url) for _ in range(workers)]
        for start in starters:
            clients.append(Keeper(start(), start))

        starting = threading.Thread(target=_announce, args=(address_of(listener), workers), daemon=True)
        starting.start()
        _watch([*servers, *clients], starting)


def _start_api(listener: socket.socket, redis_url: str) -> Child:
    command = python_module("service.cli", "api", "--socket-fd", str(listener.fileno()))
    return Child("The API", command, environment={"MIDCOURSE_REDIS_URL": redis_url}, inherit=[listener.fileno()])


def _start_worker(redis_url: str) -> Child:
    return Child("A worker", python_module("workers.app"), environment={"MIDCOURSE_REDIS_URL": redis_url})


def _watch(keepers: Sequence[Keeper], starting: threading.Thread) -> NoReturn:
    while True:
        for keeper in keepers:
            # What cannot start once will not start the next time either.
            if starting.is_alive() and keeper.child.gave_up():
                ending = f"{keeper.child.name} {keeper.child.ending()} while starting."
                obstacle = keeper.obstacle()
                raise CommandError(f"{ending} {obstacle}" if obstacle else ending)
            keeper.tend()
        pause(0.05)


def _announce(address: str, workers: int) -> None:
    while _ready_workers(address) < workers:
        time.sleep(0.05)
    print(f"Ready. Swagger UI: {address}/docs  The page: {address}/app  (Ctrl-C stops everything)", flush=True)


def _ready_workers(address: str) -> int:
    # The socket already listens, so this request simply waits until the API has started.
    with closing(HTTPConnection(address.removeprefix("http://"))) as api, suppress(OSError, HTTPException):
        api.request("GET", "/ready")
        response = api.getresponse()
        if response.status == 200:
            return int(json.load(response)["workers"])
    return 0
