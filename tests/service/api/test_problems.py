"""Failures as problems, on a small application with the same kinds of field as the real requests."""

import json
import logging
from typing import Annotated, Literal

import pytest
from fastapi import APIRouter, Body, FastAPI
from fastapi.testclient import TestClient
from pydantic import Field, model_validator
from pydantic_core import PydanticCustomError

from service.api import document, problems
from service.api.bodies import BodyGates, guard_bodies
from service.api.scheduler import Scheduler
from service.errors import InvalidInputError
from service.logs import DiscreetFormatter
from service.schemas.base import RequestPart

PRIVATE = "8675309"


class Arm(RequestPart):
    dose: Annotated[float, Field(ge=0)]
    n: int = 1


class Trial(RequestPart):
    arms: Annotated[list[Arm], Field(max_length=30)] | None = None
    by_site: dict[str, Arm] = Field(default_factory=dict)
    dose_range: tuple[float, float] = (0, 1)
    rule: Literal["fixed", "local"] = "local"
    draws: int = 1

    @model_validator(mode="after")
    def _check(self):
        if self.dose_range[0] > self.dose_range[1]:
            raise PydanticCustomError("backwards", "Put the lower dose first.", {"field": "dose_range"})
        if self.draws > 100:
            raise PydanticCustomError("limit_exceeded", "The limit is 100.", {"field": "draws"})
        if self.draws == 0:
            raise ValueError("Ask for some draws.")
        return self


@pytest.fixture(scope="module")
def api():
    router = APIRouter()

    @router.post("/trial")
    def trial(trial: Annotated[Trial, Body()]):
        if trial.rule == "fixed":
            raise InvalidInputError("/rule", "Use `local`.")
        raise KeyError(trial.arms[0].dose)

    @router.post("/file")
    def file(file: Annotated[bytes, Body(media_type="application/octet-stream")], sheet: int = 1):
        return file.hex()

    app = FastAPI()
    app.state.scheduler, app.state.body_gates = Scheduler(limit_seconds=60), BodyGates()
    app.include_router(guard_bodies(router))
    problems.install(app)
    document.install(app)
    return TestClient(app)


def send(api, body, content_type="application/json"):
    content = body if isinstance(body, str | bytes) else json.dumps(body)
    return api.post("/trial", content=content, headers={"Content-Type": content_type})


def problem_in(response, status, code):
    assert response.headers["Content-Type"] == "application/problem+json"
    problem = response.json()
    assert (response.status_code, problem["status"], problem["code"]) == (status, status, code)
    assert problem["title"]
    assert problem["detail"]
    assert PRIVATE not in response.text
    return problem


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ({"arms": [{"dose": 1}, {"dose": -int(PRIVATE)}]}, "/arms/1/dose", "at least 0."),
        ({"arms": [{"dose": f"{PRIVATE},5"}]}, "/arms/0/dose", "must be a number"),
        ({"arms": [{"dose": 1, "n": int(PRIVATE) + 0.5}]}, "/arms/0/n", "whole number"),
        ({"arms": [{}]}, "/arms/0/dose", "required"),
        ('{"arms": [{"dose": NaN}]}', "/arms/0/dose", "finite"),
        ('{"arms": [{"dose": -Infinity}]}', "/arms/0/dose", "finite"),
        ('{"arms": [{"dose": 1e999}]}', "/arms/0/dose", "finite"),
        ({"arms": [{"dos": PRIVATE}]}, "/arms/0/dos", "Did you mean `dose`?"),
        ({"by_site": {"a/b~": {"dose": 1, "N": 2}}}, "/by_site/a~1b~0/N", "Did you mean `n`?"),
        ({"doseRange": [0, 1]}, "/doseRange", "Did you mean `dose_range`?"),
        ({"rule": PRIVATE}, "/rule", "'fixed' or 'local'"),
        ({"dose_range": [0, 1, 2]}, "/dose_range", "two numbers"),
        ({"dose_range": [2, 1]}, "/dose_range", "Put the lower dose first."),
        ({"draws": 0}, "", "Ask for some draws."),
        ({"rule": "fixed"}, "/rule", "Use `local`."),
        ([PRIVATE], "", "JSON object"),
        ("", "", "no body"),
    ],
)
def test_a_bad_field_is_pointed_at_in_plain_words(api, body, pointer, words):
    first = problem_in(send(api, body), 422, "invalid_request")["errors"][0]

    assert first["pointer"] == pointer
    assert words in first["detail"]
    assert "Value error" not in first["detail"]


@pytest.mark.parametrize(
    ("body", "pointer", "limit"),
    [({"arms": [{"dose": 1}] * 31}, "/arms", 30), ({"draws": 101}, "/draws", 100)],
)
def test_a_limit_has_its_own_code_and_gives_its_value(api, body, pointer, limit):
    [error] = problem_in(send(api, body), 422, "limit_exceeded")["errors"]

    assert error["pointer"] == pointer
    assert f"The limit is {limit}." in error["detail"]


def test_many_bad_fields_are_counted_but_not_all_listed(api):
    problem = problem_in(send(api, {"arms": [{}] * 30}), 422, "invalid_request")

    assert len(problem["errors"]) == 20
    assert "30 fields" in problem["detail"]


@pytest.mark.parametrize("body", ['{"\\ud800": 1}', '{"by_site": {"\\ud800": 1}}', '{"rule": "\\ud800"}'])
def test_text_that_is_not_unicode_is_refused(api, body):
    assert problem_in(send(api, body), 422, "invalid_request")["errors"]


@pytest.mark.parametrize(
    "body",
    [f'{{"draws": {PRIVATE},}}', b'{"rule": "\xe9"}', "[" * 100_000, '{"draws": ' + "9" * 5000 + "}"],
    ids=["trailing comma", "not UTF-8", "deep nesting", "endless number"],
)
def test_a_body_that_cannot_be_parsed_is_malformed(api, body):
    assert "errors" not in problem_in(send(api, body), 400, "malformed_json")


def test_malformed_json_is_located(api):
    assert "Line 2, column 10" in send(api, '{\n"draws": ?}').json()["detail"]


@pytest.mark.parametrize("content_type", ["text/plain", "application/x-www-form-urlencoded", ""])
def test_another_content_type_is_told_the_right_one(api, content_type):
    problem = problem_in(send(api, {}, content_type), 415, "unsupported_media_type")

    assert "Content-Type: application/json" in problem["detail"]


@pytest.mark.parametrize("content_type", ["text/csv", "application/json", "application/x-www-form-urlencoded", ""])
def test_a_file_reaches_its_route_untouched_whatever_its_content_type(api, content_type):
    assert api.post("/file", content=b"\xff{,", headers={"Content-Type": content_type}).json() == "ff7b2c"


def test_a_bad_query_parameter_is_named(api):
    problem = problem_in(api.post(f"/file?sheet=x{PRIVATE}", content=b"1"), 422, "invalid_request")

    assert problem["detail"] == "The query parameter `sheet`: This must be a whole number."


def test_json_with_a_byte_order_mark_is_read(api):
    assert send(api, '{"rule": "fixed"}'.encode("utf-8-sig")).json()["detail"] == "Use `local`."


def test_an_unknown_path_and_a_wrong_method_are_problems(api):
    problem_in(api.get(f"/{PRIVATE}"), 404, "not_found")
    problem_in(wrong := api.get("/trial"), 405, "method_not_allowed")
    assert wrong.headers["Allow"] == "POST"


def test_an_unexpected_failure_shows_no_value_in_the_answer_or_the_log(api):
    body = {"arms": [{"dose": int(PRIVATE)}]}
    problem_in(send(TestClient(api.app, raise_server_exceptions=False), body), 500, "internal_error")

    with pytest.raises(KeyError, match=PRIVATE) as failure:
        send(api, body)
    record = logging.makeLogRecord({"msg": "failed", "exc_info": (failure.type, failure.value, failure.tb)})
    logged = DiscreetFormatter().format(record)
    assert "KeyError" in logged
    assert PRIVATE not in logged


def test_the_openapi_document_describes_the_problems_that_are_sent(api):
    document = api.get("/openapi.json").json()
    responses = document["paths"]["/trial"]["post"]["responses"]

    assert list(responses) == ["200", "400", "401", "403", "408", "413", "415", "422", "503"]
    assert list(responses["422"]["content"]) == ["application/problem+json"]
    assert list(responses["503"]["headers"]) == ["Retry-After"]
    assert "HTTPValidationError" not in json.dumps(document)
    assert api.app.openapi() == document
