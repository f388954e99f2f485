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
