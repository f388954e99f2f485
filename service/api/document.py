"""What the OpenAPI document says beyond the routes' own signatures. None of it depends on the settings."""

import json
from typing import Any

from fastapi import FastAPI

from service.api import errors
from service.api.paths import is_public
from service.api.problems import documented
from service.errors import InvalidInputError, LimitExceededError, MidcourseError
from service.jobs.errors import ResultLostError
from service.schemas.problems import Problem

_KEY = {
    "type": "http",
    "scheme": "bearer",
    "description": "One of `MIDCOURSE_API_KEYS`. A service that has no keys needs none.",
}


def install(app: FastAPI) -> None:
    generate = app.openapi
    app.openapi = lambda: _completed(generate())  # type: ignore[method-assign]


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    """Add the key, and replace FastAPI's account of validation errors with the problems that are really sent."""
    components = document.setdefault("components", {})
    schemas = components.setdefault("schemas", {})
    if "Problem" in schemas:
        return document
    for stock in ("HTTPValidationError", "ValidationError"):
        schemas.pop(stock, None)
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)
    components["securitySchemes"] = {"key": _KEY}
    for schema in schemas.values():
        _describe_defaults(schema)

    for path, operations in document["paths"].items():
        for operation in operations.values():
            if not is_public(path):
                operation["security"] = [{"key": []}]
            _add_problems(operation)
    return document


def _describe_defaults(schema: dict[str, Any]) -> None:
    """Move each optional field's `default` to `x-default`, and say it in the description.

    Generators act on `default`. openapi-typescript makes such a field required. openapi-python-client drops every
    route that has an object for one, and sends the others with each request, as if the caller had chosen them.
    """
    for name, field in schema.get("properties", {}).items():
        if "default" not in field or name in schema.get("required", ()):
            continue
        default = field.pop("default")
        if default is None:
            continue
        field["x-default"] = default
        if default not in ([], {}):
            field["description"] = f"{field.get('description', '')} By default `{json.dumps(default)}`.".lstrip()


def _add_problems(operation: dict[str, Any]) -> None:
    responses = operation["responses"]
    if "application/json" in responses.get("422", {}).get("content", {}):
        del responses["422"]
    for status, response in documented(*_refusals(operation)).items():
        if declared := responses.get(str(status)):
            kinds = f"{response['description']}\n\n{declared['description']}".split("\n\n")
            declared["description"] = "\n\n".join(dict.fromkeys(kinds))
        else:
            responses[str(status)] = response
    operation["responses"] = dict(sorted(responses.items()))


def _refusals(operation: dict[str, Any]) -> list[type[MidcourseError]]:
    refusals: list[type[MidcourseError]] = [errors.ForeignHostError, errors.ForeignOriginError]
    if "security" in operation:
        refusals.append(errors.UnauthorizedError)
    body = operation.get("requestBody")
    if body or any(parameter["in"] != "path" for parameter in operation.get("parameters", ())):
        refusals += [InvalidInputError, LimitExceededError]
    if "`no_result`" in operation["responses"].get("409", {}).get("description", ""):  # it reads a job's result
        refusals.append(ResultLostError)
        if "application/json" not in operation["responses"]["200"]["content"]:  # and makes something else of it
            refusals += [errors.BusyError, errors.TimeLimitError]
    if body:
        refusals += [errors.IncompleteBodyError, errors.BodyTooLargeError, errors.BusyError, errors.TimeLimitError]
        if "application/json" in body["content"]:
            refusals += [errors.MalformedJsonError, errors.UnsupportedMediaTypeError]
    return refusals
