"""How long `/health` waits while a padded JSON body is handled: `python -m benchmarks.padding`."""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks.rig import describe_machine, service

ROOM = 32 * 2**20 - 1000
ARMS = [{"dose": dose, "n": 9, "mean": dose / (dose + 25), "sd": 0.1} for dose in (0, 20, 150)]
PATIENTS = [{"dose": dose, "response": dose / (dose + 25) + noise} for dose in (0, 20, 50, 150) for noise in (0, 0.1)]
VALID = json.dumps({"data": {"arms": ARMS}}).encode()


def listed(entry: bytes, most: int = 2_900_000) -> bytes:
    return b"[%s]" % b",".join([entry] * min(most, ROOM // (len(entry) + 1)))


def fields(count: int) -> bytes:
    return b",".join(b'"%x":0' % number for number in range(count))


def tree(depth: int) -> bytes:
    return b"{%s}" % b",".join(b'"%d":%s' % (n, tree(depth - 1)) for n in range(99)) if depth else b"null"


BODIES: dict[str, Callable[[], bytes]] = {
    "200,000 patients, unpadded": lambda: json.dumps({"data": {"patients": PATIENTS * 25_000}}).encode(),
    "spaces after": lambda: VALID.ljust(ROOM),
    "spaces before": lambda: VALID.rjust(ROOM),
    "new lines, then a mistake": lambda: b"\n" * ROOM + b"x",
    "a vast object, and braces in a text": lambda: b'{"a":"%s",%s}' % (b"{" * 30_000, fields(2_900_000)),
    "a vast object, and empty ones": lambda: b'{"a":%s,%s}' % (listed(b"{}", 30_000), fields(2_900_000)),
    "a tree of objects": lambda: b'{"data":%s}' % tree(3),
    "empty lists": lambda: b'{"a":%s}' % listed(b"[]", 1_400_000),
    "nested lists": lambda: b'{"a":%s}' % listed(b"[" * 100 + b"]" * 100, 29_000),
    "nested objects": lambda: b'{"a":%s}' % listed(b'{"":' * 100 + b"0" + b"}" * 100, 29_000),
    "a vast object of objects": lambda: b"{%s}" % fields(1_400_000).replace(b":0", b":{}"),
    "short texts": lambda: b'{"a":%s}' % listed(b'"abcdefg"'),
    "decimals": lambda: b'{"a":%s}' % listed(b"1.234e-300"),
    "long decimals": lambda: b'{"a":%s}' % listed(b"1." + b"7" * 700 + b"e-300"),
    "long whole numbers": lambda: b'{"a":%s}' % listed(b"9" * 4300),
    "one endless decimal": lambda: b'{"sigma":0.%s}' % (b"1" * ROOM),
    "a number as an endless text": lambda: b'{"sigma":"0.%s"}' % (b"1" * ROOM),
    "escapes": lambda: b'{"a":"%s"}' % (b"\\n" * (ROOM // 2)),
    "an endless name": lambda: b'{"%s":0}' % ("é" * (ROOM // 2)).encode(),
    "an endless model": lambda: b'{"model":{"name":"%s"}}' % (b"a" * ROOM),
    "bounds of the wrong kind": lambda: b'{"model":{"bounds":{"ed50":%s}}}' % listed(b"null"),
    "targets of the wrong kind": lambda: b'{"targets":%s}' % listed(b"null"),
    "a covariance of the wrong kind": lambda: b'{"data":{"covariance":%s}}' % listed(listed(b"null", 100), 29_000),
    "patients with unknown fields": lambda: b'{"data":{"patients":%s}}' % listed(b"{%s}" % fields(100), 29_000),
}


def longest_wait(client: httpx.Client, body: bytes) -> tuple[float, httpx.Response]:
    with ThreadPoolExecutor(1) as caller:
        call = caller.submit(client.post, "/fit", content=body, headers={"Content-Type": "application/json"})
        longest = 0.0
        while not call.done():
            start = time.perf_counter()
            client.get("/health").raise_for_status()
            longest = max(longest, time.perf_counter() - start)
            time.sleep(0.005)
    return longest, call.result()


def main() -> None:
    print(describe_machine())
    with service() as client:
        for name, make in BODIES.items():
            seconds, response = longest_wait(client, make())
            print(f"{1000 * seconds:6.0f} ms  {name}: {response.status_code} {response.json().get('code', '')}")


if __name__ == "__main__":
    main()
