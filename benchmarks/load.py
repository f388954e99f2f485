"""Many clients call /interim on loopback while a simulation runs: `python -m benchmarks.load`."""

import argparse
import asyncio
import json
import re
import statistics
import sys
import time
from dataclasses import dataclass, field

import httpx
import psutil

from benchmarks import rig
from service.schemas.examples import INTERIM_EXAMPLES
from tests.support.processes import serve
from tests.support.simulations import study, submit

_WARM_UP_SECONDS = 2
_BODY = json.dumps(next(iter(INTERIM_EXAMPLES.values()))["value"]).encode()
# Written by hand: an HTTP library would spend more of the machine on a call than the service does.
_REQUEST = (
    b"POST /interim HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
    % (len(_BODY), _BODY)
)
_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


@dataclass
class Calls:
    seconds: list[float] = field(default_factory=list)
    errors: int = 0
    elapsed: float = 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()

    with rig.processes() as processes:
        server = serve(processes, workers=1)
        client = server.client()
        [api] = [child for child in server.descendants() if "api" in child.cmdline()]
        job = submit(client, study(replicates=500_000_000))

        asyncio.run(_load(client.base_url, options.clients, _WARM_UP_SECONDS))
        memory, done = _megabytes(api), client.get(job).json()["progress"]["done"]
        calls = asyncio.run(_load(client.base_url, options.clients, options.seconds))
        status = client.get(job).json()

        percentiles = statistics.quantiles(calls.seconds, n=100)
        print(f"{rig.describe_machine()}; {options.clients} clients for {calls.elapsed:.0f} s")
        print(f"Errors:      {calls.errors:,} of {len(calls.seconds) + calls.errors:,} calls")
        print(f"Throughput:  {len(calls.seconds) / calls.elapsed:,.0f} a second")
        print(f"Latency:     median {rig.duration(percentiles[49])}, 99th percentile {rig.duration(percentiles[98])}")
        print(f"API memory:  {memory:.1f} MB at the start, {_megabytes(api):.1f} MB at the end")
        print(f"Simulation:  {status['status']}, {status['progress']['done'] - done:,} trials meanwhile")
    sys.exit(bool(calls.errors))


async def _load(address: httpx.URL, clients: int, seconds: float) -> Calls:
    calls, start = Calls(), time.perf_counter()
    await asyncio.gather(*(_call_until(start + seconds, address, calls) for _ in range(clients)))
    calls.elapsed = time.perf_counter() - start
    return calls


async def _call_until(end: float, address: httpx.URL, calls: Calls) -> None:
    reader, writer = await asyncio.open_connection(address.host, address.port)
    try:
        while (start := time.perf_counter()) < end:
            writer.write(_REQUEST)
            head = await reader.readuntil(b"\r\n\r\n")
            length = _LENGTH.search(head)
            await reader.readexactly(int(length[1]) if length else 0)
            if head.startswith(b"HTTP/1.1 200"):
                calls.seconds.append(time.perf_counter() - start)
            else:
                calls.errors += 1
    except (OSError, asyncio.IncompleteReadError):
        calls.errors += 1
    finally:
        writer.close()


def _megabytes(process: psutil.Process) -> float:
    return float(process.memory_info().rss / 2**20)


if __name__ == "__main__":
    main()
