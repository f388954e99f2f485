"""From JSON to a request object, in bounded time and memory whatever the body holds.

pydantic parses fastest, but holds the interpreter's lock throughout and reports every error: on a large body
that would stall the other requests for seconds. So a large body goes in steps, and stops at the first bad one.
"""

from functools import cache
from typing import Any, get_args, get_origin

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, TypeAdapter, ValidationError

from service.api.decoding import decode
from service.api.field_errors import Location, bare, type_at
from service.schemas.numbers import MOST_PATIENTS

_STEP = 250


def parse_at_once(body: bytes, schema: type[BaseModel]) -> BaseModel | None:
    """A small, valid body. For any other this is None, and `parse_in_steps` says what is wrong."""
    try:
        return schema.model_validate_json(body)
    except ValidationError:
        return None


def parse_in_steps(body: bytes, schema: type[BaseModel]) -> BaseModel:
    document = decode(body)
    _validate_long_lists(document, schema, ())
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise _located(error, ()) from None


def _validate_long_lists(value: object, declared: object, location: Location) -> None:
    """Replace the entries of long lists with validated objects, which pydantic then takes as they are."""
    if isinstance(value, dict) and declared is not None:
        for name, field in value.items():
            _validate_long_lists(field, type_at(declared, [name]), [*location, name])
    elif isinstance(value, list) and len(value) > _STEP and get_origin(declared) is list:
        entry = bare(get_args(declared)[0])
        if not (isinstance(entry, type) and issubclass(entry, BaseModel)):
            return
        # No list may be longer than this, and pydantic stops at the first entry too many.
        for start in range(0, min(len(value), MOST_PATIENTS + 1), _STEP):
            try:
                value[start : start + _STEP] = _list_of(entry).validate_python(value[start : start + _STEP])
            except ValidationError as error:
                raise _located(error, location, first_index=start) from None


@cache
def _list_of(entry: type[BaseModel]) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[entry])  # type: ignore[valid-type]


def _located(error: ValidationError, location: Location, first_index: int = 0) -> RequestValidationError:
    """The errors of a part of the body, as errors of the whole."""
    errors = error.errors(include_url=False, include_input=False)
    for each in errors:
        inner = each["loc"]
        if first_index:
            inner = (int(inner[0]) + first_index, *inner[1:])
        each["loc"] = ("body", *location, *inner)
    return RequestValidationError(errors)
