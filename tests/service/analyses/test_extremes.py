"""Whatever a request holds, it gets a sound answer or a 422."""

import json

import numpy as np
import pytest

from tests.support.extremes import extreme_request
from tests.support.trials import simulate_here


def check_design(design, plan):
    doses, patients = [arm["dose"] for arm in design["arms"]], [arm["n"] for arm in design["arms"]]
    assert sum(patients) == plan["n"]
    assert doses == sorted(set(doses))
    assert 0 <= design["efficiency_bound"] <= 1
    if design["rule"] != "fixed":
        low, high = plan.get("dose_range", (0, 0))
        assert all(dose in plan["doses"] if "doses" in plan else low <= dose <= high for dose in doses)
    for share in plan["shares"]:
        given = dict(zip(doses, patients, strict=True)).get(share["dose"], 0) / plan["n"]
        assert share["min"] - 1e-9 <= given <= share["max"] + 1e-9


def check(client, route, body):
    """Returns whether the request was answered."""
    if route == "/simulate":
        # This client has no job store, so a request that is accepted gets a 503.
        return client.post(route, json=body).status_code != 422 and bool(simulate_here(**body)["scenarios"])
    response = client.post(route, json=body)
    assert response.status_code in (200, 422), response.text
    if response.status_code == 422:
        return False
    found = response.json()
    for design in filter(None, [found.get("design"), found.get("alternative")]):
        check_design(design, body["plan"])
    if "fit" in found:
        assert found["warnings"] or "null" not in json.dumps(
            [found["fit"], found.get("intervals", {}), found["targets"]]
        )
        for by_name in found.get("intervals", {}).values():
            for name, interval in by_name.items():
                ordered = [
                    x for x in (interval["lower"], found["fit"]["estimates"][name], interval["upper"]) if x is not None
                ]
                assert ordered == pytest.approx(sorted(ordered), rel=1e-9), name
    return True


@pytest.mark.parametrize("first", [0, 150])
def test_extreme_requests_get_a_sound_answer_or_a_refusal(client, first):
    answered = [check(client, *extreme_request(np.random.default_rng(seed))) for seed in range(first, first + 150)]
    assert sum(answered) > 30
