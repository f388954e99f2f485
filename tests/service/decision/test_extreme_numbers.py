"""Good requests with a few numbers made extreme, from a seed. For more: FUZZ_REQUESTS=8000."""

import json
import os
import random

import pytest

from tests.support.trials import arms, responders

REQUESTS = int(os.environ.get("FUZZ_REQUESTS", 400)) // 16
EXTREMES = [1e30, -1e30, 1e-30, 5e-324, 1e9, 1e-9, 0, 1, -1, 0.999999, 2**53]
DOSES = [0, 2, 8]
SETTINGS = {
    "decision": {
        "effect": 0.2,
        "hoped": 0.3,
        "go": 0.7,
        "stop": 0.3,
        "dose": {"kind": "ed", "fraction": 0.8},
        "doses": [2, 4, 8],
        "phase3": {"n": 200, "alpha": 0.025},
    },
    "test": {"direction": "increasing", "claims": True, "stage1_weight": 0.5},
    "targets": [{"kind": "td", "effect": 0.2}],
    "level": 0.9,
}
SHAPES = {"ed50": 3, "steep": 0.2, "umbrella": 0.1, "effect": {"mean": 0.5, "sd": 1}}
MEANS = arms(DOSES, [0, 0.3, 0.6], n=25, sd=1)
RATES = responders(DOSES, [5, 9, 14], n=30)
HISTORY = {"trials": [{"n": 90, "mean": 0.1, "sd": 1}], "tau": 0.3, "robust": 0.2}
MIXTURE = {"mixture": [{"weight": 1, "mean": -1.4, "sd": 0.3}], "robust": 0}
GOOD = {
    "/fit": {"endpoint": "binary", "data": RATES, "bayes": SHAPES | {"placebo": MIXTURE}},
    "/interim": {"stage1": MEANS, "plan": {"n": 60, "doses": DOSES}, "bayes": SHAPES, "dropped": [2]},
    "/final": {"stage1": MEANS, "stage2": MEANS, "bayes": SHAPES | {"placebo": HISTORY}, "dropped": [2]},
}


def numbers_in(value):
    """Each number's place, as its container and its key."""
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(entry, dict | list):
            yield from numbers_in(entry)
        elif type(entry) in (int, float):
            yield value, key


@pytest.mark.parametrize("route", GOOD)
def test_the_answer_is_a_refusal_or_has_its_probabilities(client, route):
    chance = random.Random(1)
    statuses = set()
    for _ in range(REQUESTS):
        body = json.loads(json.dumps(SETTINGS | GOOD[route]))
        for container, key in chance.choices(list(numbers_in(body)), k=chance.choice([1, 1, 2])):
            container[key] = chance.choice(EXTREMES)
        response = client.post(route, json=body)
        statuses.add(response.status_code)
        if response.status_code == 200:
            assert response.json()["decision"]["probability"] is not None, body
    assert statuses == {200, 422}
