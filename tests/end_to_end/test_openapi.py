import subprocess

import pytest

from tests.support.processes import MIDCOURSE, ROOT
from tests.support.simulations import result_of


@pytest.fixture(scope="module")
def operations(stack):
    paths = stack.get("/openapi.json").json()["paths"]
    return [(path, operation) for path, methods in paths.items() for operation in methods.values()]


def test_the_committed_document_is_current():
    printed = subprocess.run([MIDCOURSE, "openapi"], capture_output=True, check=True).stdout
    is_current = printed == (ROOT / "openapi" / "openapi.json").read_bytes()

    assert is_current, "Run: uv run midcourse openapi > openapi/openapi.json"


def test_every_route_has_a_summary_of_its_own(operations):
    for path, operation in operations:
        # Left without one, FastAPI makes a summary from the function's name.
        assert operation["summary"] != operation["operationId"].replace("_", " ").title(), path


def test_every_json_body_has_examples_that_run_as_they_stand(stack, operations):
    for path, operation in operations:
        if "application/json" not in operation.get("requestBody", {}).get("content", {}):
            continue
        examples = operation["requestBody"]["content"]["application/json"]["examples"]
        assert examples, path
        for name, example in examples.items():
            response = stack.post(path, json=example["value"])
            assert response.is_success, (path, name, response.text)
            if response.status_code == 202:
                assert result_of(stack, response.headers["Location"])["scenarios"]


def test_the_import_body_is_declared_as_swagger_ui_needs_for_a_file_picker(operations):
    content = dict(operations)["/import"]["requestBody"]["content"]

    assert content["application/octet-stream"]["schema"]["format"] == "binary"
