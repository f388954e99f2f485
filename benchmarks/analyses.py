"""How fast analyses answer over HTTP."""

from collections.abc import Iterator

from benchmarks.rig import Row, call_seconds, duration, service
from tests.support.trials import WORKED


def final() -> Iterator[Row]:
    with service() as client:
        ours = call_seconds(client, "/final", WORKED["request"] | {"draws": 20_000})
        floor = call_seconds(client, "/final", WORKED["request"] | {"draws": 100})
    yield Row(
        "`/final` for Emax, 20,000 draws", duration(ours), f"100 draws: {duration(floor)}", f"{ours / floor:.1f}×"
    )
