"""What every request and response object shares."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema
from pydantic_core import PydanticCustomError, core_schema


def added(description: str, **limits: Any) -> Any:
    """An optional field that is left out where it is null, so that what lacks it is stored and hashed without it."""
    return Field(None, description=description, exclude_if=lambda value: value is None, **limits)


def one_of(names: Iterable[str]) -> GetPydanticSchema:
    """`Annotated[str, one_of(names)]` is a `Literal` of the names in a registry."""
    choices = list(names)
    return GetPydanticSchema(lambda *_: core_schema.literal_schema(choices))


class RequestPart(BaseModel):
    """Part of a request: immutable, finite, and closed to unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ResponsePart(BaseModel):
    """Part of a response. A figure that does not exist is null, never NaN or infinity."""

    model_config = ConfigDict(ser_json_inf_nan="null", json_schema_serialization_defaults_required=True)


def refuse(field: str, message: str) -> PydanticCustomError:
    """An error that a whole object's check lays on one of its fields."""
    return PydanticCustomError("invalid_field", message, {"field": field})
