"""Patients as a CSV file to `/import`, against the same patients as JSON to `/fit`."""

import json
from collections.abc import Iterator
from functools import partial

import httpx
import numpy as np

from benchmarks.rig import Row, duration, median_seconds, service
from service.schemas.numbers import MOST_PATIENTS
from tests.support.trials import emax, patients


def _seconds(client: httpx.Client, route: str, body: bytes, media_type: str) -> float:
    """The body is made beforehand, so that only the service is timed."""
    post = partial(client.post, route, content=body, headers={"Content-Type": media_type})
    return median_seconds(lambda: post().raise_for_status(), 7)


def importing() -> Iterator[Row]:
    chance = np.random.default_rng(0)
    doses = chance.choice([0, 10, 25, 50, 150], MOST_PATIENTS)
    responses = emax(doses) + chance.normal(0, 0.2, MOST_PATIENTS)
    columns = {
        "subject": [f"S{number:06}" for number in range(MOST_PATIENTS)],
        "dose": doses.tolist(),
        "sex": chance.choice(["F", "M"], MOST_PATIENTS).tolist(),
        "age": chance.integers(18, 80, MOST_PATIENTS).tolist(),
        "response": responses.tolist(),
    }
    as_json = json.dumps({"data": patients(doses, responses)}).encode()
    with service() as client:
        for names in (("dose", "response"), tuple(columns)):
            rows = [names, *zip(*(columns[name] for name in names), strict=True)]
            as_csv = "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
            ours, beside = (
                _seconds(client, "/import", as_csv, "text/csv"),
                _seconds(client, "/fit", as_json, "application/json"),
            )
            yield Row(
                f"`/import`, {MOST_PATIENTS:,} rows of CSV with {len(names)} columns",
                duration(ours),
                f"`/fit` of the same patients as JSON: {duration(beside)}",
                f"{ours / beside:.1f}× the time",
            )
