"""Schemathesis against a real `serve`: no 500, and no response that breaks the OpenAPI document.

The suite sends a few hundred requests. For more: FUZZ_REQUESTS=100000 uv run pytest -s -n0 -k fuzz
"""

import json
import os
import random
from collections import Counter
from copy import deepcopy
from itertools import count

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi import checks

REQUESTS = int(os.environ.get("FUZZ_REQUESTS", 400))
EXTREME_REQUESTS = REQUESTS // 4  # they take far longer, since many are answered
SEED = int(os.environ.get("FUZZ_SEED", 1))
# The largest and smallest doubles, and those on the edge of what the schemas accept.
EXTREMES = [1e308, -1e308, 1e-308, -1e-308, 5e-324, 1e30, -1e30, 1e-30, 0, -0.0, 1, 2**53, 2**64]
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


class Fuzzer:
    def __init__(self, stack, session):
        self.stack, self.session = stack, session
        self.schema = schemathesis.openapi.from_dict(stack.get("/openapi.json").json())
        self.operations = [result.ok() for result in self.schema.get_all_operations()]
        self.statuses, self.failures = Counter(), []

    def send(self, case):
        response = case.call(base_url=str(self.stack.base_url), session=self.session, timeout=300)
        self.statuses[response.status_code] += 1
        try:
            case.validate_response(response, checks=CHECKS)
        except FailureGroup as group:
            titles = [f"{failure.title}: {failure.message[:300]}" for failure in group.exceptions]
            self.failures.append(f"{case.method} {case.formatted_path} {json.dumps(case.body, default=repr)} {titles}")
            print(self.failures[-1], flush=True)
        if response.status_code == 202:
            self.look_at_and_remove(response.json()["id"])

    def look_at_and_remove(self, job):
        """Random ids find no job, so each accepted one goes through every route that takes an id."""
        for operation in sorted(self.operations, key=lambda each: each.method.upper() == "DELETE"):
            if "{id}" in operation.path:
                self.send(operation.Case(path_parameters={"id": job}))

    def generate(self, operation, mode, examples, round_seed):
        @seed(round_seed)
        @settings(
            max_examples=examples,
            phases=[Phase.generate],
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def run(case):
            self.send(case)

        run()


@pytest.fixture
def fuzzer(stack):
    with requests.Session() as session:
        session.trust_env = False
        fuzzer = Fuzzer(stack, session)
        yield fuzzer
    print(f"\n{fuzzer.statuses.total():,} requests: {dict(sorted(fuzzer.statuses.items()))}")


def numbers_in(value):
    """Each number's place, as its container and its key."""
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(entry, dict | list):
            yield from numbers_in(entry)
        elif type(entry) in (int, float):
            yield value, key


def test_generated_requests_get_documented_answers(fuzzer):
    examples = min(max(REQUESTS // 80, 5), 100)
    for round_seed in count(SEED * 1000):
        for operation in fuzzer.operations:
            fuzzer.generate(operation, schemathesis.GenerationMode.POSITIVE, examples, round_seed)
            if operation.body or operation.query:
                fuzzer.generate(operation, schemathesis.GenerationMode.NEGATIVE, examples, round_seed)
        if fuzzer.statuses.total() >= REQUESTS - EXTREME_REQUESTS:
            break

    assert not fuzzer.failures
    assert {200, 404, 422} <= set(fuzzer.statuses)


def test_the_examples_with_extreme_numbers_get_documented_answers(fuzzer):
    """Generated bodies are nearly all refused before any arithmetic. These differ little from good ones."""
    chance = random.Random(SEED)
    examples = [
        (operation, example["value"])
        for operation in fuzzer.operations
        if (body := operation.definition.raw.get("requestBody"))
        for example in body["content"].get("application/json", {}).get("examples", {}).values()
    ]
    while fuzzer.statuses.total() < EXTREME_REQUESTS:
        operation, body = chance.choice(examples)
        body = deepcopy(body)
        places = list(numbers_in(body))
        for container, key in chance.choices(places, k=chance.choice([1, 1, 2, 3])):
            container[key] = chance.choice(EXTREMES)
        fuzzer.send(operation.Case(body=body, media_type="application/json"))

    assert not fuzzer.failures
    assert {200, 422} <= set(fuzzer.statuses)
