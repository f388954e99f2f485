"""Cut the network between the workers and Redis in mid-job: `python -m benchmarks.partition`, as root on Linux.

Valkey and each of two workers get a network namespace, joined by veth pairs. Nothing on the machine's own network
is touched. The API stays outside, and reaches Valkey by its Unix socket.
"""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Sequence

import httpx

from benchmarks.rig import describe_machine, processes
from service.local.valkey import server_binary
from tests.support.processes import MIDCOURSE, Processes, wait_for
from tests.support.simulations import result_of, study, submit

REQUEST = study(replicates=8_000_000)
# Which workers lose their link, and for how many seconds. A lease lasts 15 s, and finished work is kept for 60 s.
CUTS = (((0, 1), 5), ((0,), 25), ((0, 1), 25), ((0, 1), 75))


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


class Network:
    def __init__(self, started: Processes) -> None:
        self.store, *self.workers = (f"midcourse-{os.getpid()}-{name}" for name in ("store", "worker0", "worker1"))
        for name in (self.store, *self.workers):
            ip(f"netns add {name}")
            started.callback(ip, f"netns delete {name}")
        for number, worker in enumerate(self.workers):
            ip(f"-n {self.store} link add link{number} type veth peer name link{number} netns {worker}")
            for name, host in ((self.store, 1), (worker, 2)):
                ip(f"-n {name} address add 10.0.{number}.{host}/30 dev link{number}")
                ip(f"-n {name} link set link{number} up")

    def set_links(self, workers: Sequence[int], state: str) -> None:
        """At the store's end, so that a worker's connections stay open and its packets vanish."""
        for number in workers:
            ip(f"-n {self.store} link set link{number} {state}")


def start_service(started: Processes, network: Network) -> httpx.Client:
    password, socket = secrets.token_hex(16), started.folder / "valkey.sock"
    options = f"--appendonly yes --appendfsync always --requirepass {password} --unixsocket {socket.name}"
    started.start("ip", "netns", "exec", network.store, server_binary(), *options.split()).wait_for_output("Ready")
    for number, name in enumerate(network.workers):
        url = f"redis://:{password}@10.0.{number}.1"
        started.start("ip", "netns", "exec", name, MIDCOURSE, "worker", MIDCOURSE_REDIS_URL=url)
    return started.start(MIDCOURSE, "api", "--port", 0, MIDCOURSE_REDIS_URL=f"unix://:{password}@{socket}").client()


def live_workers(client: httpx.Client) -> int:
    return int(client.get("/ready").json().get("workers", 0))


def run_with_cut(client: httpx.Client, network: Network, workers: Sequence[int], seconds: float) -> object:
    path = submit(client, REQUEST)

    def share_done() -> float:
        progress = client.get(path).json()["progress"]
        return progress["done"] / progress["total"]

    wait_for(lambda: share_done() > 0.2)
    network.set_links(workers, "down")
    at_cut = share_done()
    time.sleep(seconds)
    at_repair, seen = share_done(), live_workers(client)
    if at_cut == 1 or (seconds > 10 and seen != 2 - len(workers)):
        sys.exit("The cut came too late, or cut nothing.")
    network.set_links(workers, "up")
    repaired = time.monotonic()
    wait_for(lambda: live_workers(client) == 2 and (at_repair == 1 or share_done() > at_repair))
    print(
        f"{len(workers)} of 2 workers cut off for {seconds} s: {at_cut:.0%} done at the cut, {at_repair:.0%} at the "
        f"repair, all back {time.monotonic() - repaired:.1f} s later",
        flush=True,
    )
    return result_of(client, path)


def main() -> None:
    print(describe_machine())
    with processes() as started:
        network = Network(started)
        client = start_service(started, network)
        wait_for(lambda: live_workers(client) == 2, seconds=600)
        undisturbed = result_of(client, submit(client, REQUEST))
        changed = sum(run_with_cut(client, network, *cut) != undisturbed for cut in CUTS)
        print(*(line for line in client.get("/metrics").text.splitlines() if line.startswith("midcourse_chunk_retr")))
    print(f"{len(CUTS)} jobs finished, {changed} results changed")
    sys.exit(changed)


if __name__ == "__main__":
    main()
