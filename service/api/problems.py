"""Every failure as an RFC 9457 problem."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from service.api.errors import MethodNotAllowedError, RouteNotFoundError
from service.api.field_errors import explain, is_over_a_limit
from service.api.methods import allowed_methods
from service.errors import InvalidInputError, LimitExceededError, MidcourseError
from service.schemas.problems import FieldError, Problem
from service.tables.errors import AmbiguousTableError

MEDIA_TYPE = "application/problem+json"

_MOST_FIELD_ERRORS = 20
_HEADERS_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "10"},
    500: {"Connection": "close"},  # the server closes it, so tell the client not to use it again
    503: {"Retry-After": "2"},
}
_DOCUMENTED_HEADERS = {
    "WWW-Authenticate": {"description": "Always `Bearer`.", "schema": {"type": "string"}},
    "Retry-After": {"description": "The seconds to wait before sending it again.", "schema": {"type": "integer"}},
}


def install(app: FastAPI) -> None:
    """Make `app` answer every failure with a problem."""
    app.exception_handler(MidcourseError)(_on_expected)
    app.exception_handler(RequestValidationError)(_on_invalid_request)
    app.exception_handler(HTTPException)(_on_http_error)
    app.exception_handler(Exception)(_on_unexpected)


def documented(*errors: type[MidcourseError]) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can raise these. Those about access and a bad body are added for it."""
    responses: dict[int | str, dict[str, Any]] = {}
    for status in sorted({error.status for error in errors}):
        kinds = [f"`{error.code}`: {error.title}." for error in errors if error.status == status]
        responses[status] = {
            "description": "\n\n".join(kinds),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
        sent = _HEADERS_BY_STATUS.get(status, {})
        if headers := {name: header for name, header in _DOCUMENTED_HEADERS.items() if name in sent}:
            responses[status]["headers"] = headers
    return responses


async def _on_expected(_: Request, error: MidcourseError) -> Response:
    if isinstance(error, InvalidInputError):
        return respond(error, fields=[FieldError(pointer=error.pointer, detail=error.detail)])
    return respond(error)


async def _on_invalid_request(request: Request, failure: RequestValidationError) -> Response:
    body_field = getattr(request.scope.get("route"), "body_field", None)
    body_type = body_field.field_info.annotation if body_field else None
    # A misspelt field also shows as a missing one, so it goes first.
    errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    shown = errors[:_MOST_FIELD_ERRORS]
    fields = [explain(error, body_type) for error in shown]
    pointer = fields[0].pointer
    detail = fields[0].detail
    if pointer:
        detail = f"{pointer}: {detail}"
    if len(errors) > 1:
        detail += f" At least {len(errors):,} fields are wrong: see `errors`."
    kind = LimitExceededError if any(is_over_a_limit(each, body_type) for each in shown) else InvalidInputError
    return respond(kind(pointer, detail), fields=fields)


async def _on_http_error(request: Request, failure: HTTPException) -> Response:
    error: MidcourseError
    match failure.status_code:
        case 404:
            error = RouteNotFoundError("Nothing is served at this path. The routes are listed at /docs.")
        case 405:
            allowed = ", ".join(allowed_methods(request))
            return respond(MethodNotAllowedError(f"Use one of {allowed}."), headers={"Allow": allowed})
        case other:
            status = HTTPStatus(other)
            error = MidcourseError(f"{status.description or status.phrase}.")
            error.status = other
            error.code = status.name.lower()
            error.title = status.phrase
    return respond(error, headers=failure.headers)


async def _on_unexpected(_: Request, __: Exception) -> Response:
    return respond(MidcourseError("This is a fault in midcourse, and its log says where. Please report it."))


def respond(
    error: MidcourseError, *, fields: Sequence[FieldError] = (), headers: Mapping[str, str] | None = None
) -> Response:
    problem = Problem(
        type=f"urn:midcourse:problem:{error.code}",
        title=error.title,
        status=error.status,
        code=error.code,
        detail=error.detail,
        errors=list(fields),
        questions=error.questions if isinstance(error, AmbiguousTableError) else [],
    )
    headers = {**_HEADERS_BY_STATUS.get(error.status, {}), **(headers or {})}
    # json.dumps escapes a field name that is not valid Unicode, where pydantic's serialiser would raise.
    body = json.dumps(problem.model_dump(exclude_defaults=True))
    return Response(body, status_code=error.status, headers=headers, media_type=MEDIA_TYPE)
