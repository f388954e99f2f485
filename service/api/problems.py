"""Every failure as an RFC 9457 problem, in the responses and in the OpenAPI document."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from service.api.field_errors import explain, is_over_a_limit
from service.errors import InvalidInputError, LimitExceededError, MidcourseError
from service.schemas.problems import FieldError, Problem

MEDIA_TYPE = "application/problem+json"

_MOST_FIELD_ERRORS = 20
_RETRY_AFTER_SECONDS = 2


class MalformedJsonError(MidcourseError):
    status = 400
    code = "malformed_json"
    title = "The body is not valid JSON"


class RouteNotFoundError(MidcourseError):
    status = 404
    code = "not_found"
    title = "There is no such route"


class MethodNotAllowedError(MidcourseError):
    status = 405
    code = "method_not_allowed"
    title = "The route does not take this method"


class UnsupportedMediaTypeError(MidcourseError):
    status = 415
    code = "unsupported_media_type"
    title = "The body is not declared as JSON"


def install(app: FastAPI) -> None:
    """Make `app` answer every failure with a problem, and say so in its OpenAPI document."""
    app.exception_handler(MidcourseError)(_on_expected)
    app.exception_handler(RequestValidationError)(_on_invalid_request)
    app.exception_handler(HTTPException)(_on_http_error)
    app.exception_handler(Exception)(_on_unexpected)
    generate = app.openapi
    app.openapi = lambda: _with_problems(generate())  # type: ignore[method-assign]


def documented(*errors: type[MidcourseError]) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can raise these. Those about a bad body are added for it."""
    responses: dict[int | str, dict[str, Any]] = {}
    for status in sorted({error.status for error in errors}):
        kinds = [f"`{error.code}`: {error.title}." for error in errors if error.status == status]
        responses[status] = {
            "description": "\n\n".join(kinds),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
    return responses


async def _on_expected(_: Request, error: MidcourseError) -> Response:
    if isinstance(error, InvalidInputError):
        return _respond(error, fields=[FieldError(pointer=error.pointer, detail=error.detail)])
    return _respond(error, headers={"Retry-After": str(_RETRY_AFTER_SECONDS)} if error.status == 503 else None)


async def _on_invalid_request(request: Request, failure: RequestValidationError) -> Response:
    if isinstance(failure.body, bytes):  # FastAPI parses only a body that is declared as JSON
        return _respond(UnsupportedMediaTypeError("Send JSON, with the header `Content-Type: application/json`."))
    if isinstance(cause := failure.__cause__, json.JSONDecodeError):
        return _respond(MalformedJsonError(f"Line {cause.lineno}, column {cause.colno}: {cause.msg}."))

    body_field = getattr(request.scope.get("route"), "body_field", None)
    body_type = body_field.field_info.annotation if body_field else None
    # A misspelt field also shows as a missing one, so it goes first.
    errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    shown = errors[:_MOST_FIELD_ERRORS]
    fields = [explain(error, body_type) for error in shown]
    pointer, detail = fields[0].pointer, fields[0].detail
    if pointer:
        detail = f"{pointer}: {detail}"
    if len(errors) > 1:
        detail += f" In all, {len(errors):,} fields are wrong: see `errors`."
    kind = LimitExceededError if any(is_over_a_limit(each, body_type) for each in shown) else InvalidInputError
    return _respond(kind(pointer, detail), fields=fields)


async def _on_http_error(_: Request, failure: HTTPException) -> Response:
    error: MidcourseError
    match failure.status_code:
        case 400:
            error = MalformedJsonError("Send JSON in UTF-8, without extreme nesting or numbers of endless digits.")
        case 404:
            error = RouteNotFoundError("Nothing is served at this path. The routes are listed at /docs.")
        case 405:
            error = MethodNotAllowedError("Each route's methods are listed at /docs.")
        case other:
            status = HTTPStatus(other)
            error = MidcourseError(f"{status.description or status.phrase}.")
            error.status, error.code, error.title = other, status.name.lower(), status.phrase
    return _respond(error, headers=failure.headers)


async def _on_unexpected(_: Request, __: Exception) -> Response:
    return _respond(MidcourseError("This is a fault in midcourse, and its log says where. Please report it."))


def _respond(
    error: MidcourseError, *, fields: Sequence[FieldError] = (), headers: Mapping[str, str] | None = None
) -> Response:
    problem = Problem(
        type=f"urn:midcourse:problem:{error.code}",
        title=error.title,
        status=error.status,
        code=error.code,
        detail=error.detail,
        errors=list(fields),
    )
    # json.dumps escapes a field name that is not valid Unicode, where pydantic's serialiser would raise.
    return Response(json.dumps(problem.model_dump(exclude_defaults=True)), error.status, headers, MEDIA_TYPE)


def _with_problems(document: dict[str, Any]) -> dict[str, Any]:
    """Replace FastAPI's own account of validation errors with the problems that are really sent."""
    schemas = document.setdefault("components", {}).setdefault("schemas", {})
    if "Problem" in schemas:
        return document
    for stock in ("HTTPValidationError", "ValidationError"):
        schemas.pop(stock, None)
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)

    bad_body = documented(MalformedJsonError, UnsupportedMediaTypeError, InvalidInputError, LimitExceededError)
    for path in document["paths"].values():
        for operation in path.values():
            responses = operation["responses"]
            responses.pop("422", None)
            if "requestBody" in operation:
                responses.update({str(status): response for status, response in bad_body.items()})
            operation["responses"] = dict(sorted(responses.items()))
    return document
