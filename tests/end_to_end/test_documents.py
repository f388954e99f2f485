"""The docs' commands run as they stand."""

import json
import re

import pytest

from tests.support.processes import ROOT
from tests.support.simulations import result_of

CURL = re.compile(r"^curl -s http://127.0.0.1:8000(/\w+) -H 'Content-Type: application/json' -d '(.*?)'", re.M | re.S)


def send(stack, route, body):
    response = stack.post(route, json=body)
    assert response.is_success, response.text
    return result_of(stack, response.headers["Location"]) if route == "/simulate" else response.json()


@pytest.mark.parametrize(
    "page", sorted(page.name for page in (ROOT / "docs").glob("*.md") if CURL.search(page.read_text()))
)
def test_every_request_in_the_docs_is_answered(stack, page):
    for route, body in CURL.findall((ROOT / "docs" / page).read_text()):
        assert "provenance" in send(stack, route, json.loads(body))


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == (part if isinstance(part, str) else pytest.approx(part, rel=5e-4))


def test_the_readmes_call_gives_the_answer_that_it_shows(stack):
    readme = (ROOT / "README.md").read_text()
    ((route, body),) = CURL.findall(readme)
    shown = json.loads(re.search(r"```json\n(.*?)```", readme, re.S)[1])
    assert holds(send(stack, route, json.loads(body)), shown)
