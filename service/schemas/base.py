"""What every request and response object shares."""

from pydantic import BaseModel, ConfigDict


class RequestPart(BaseModel):
    """Part of a request: immutable, finite, and closed to unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ResponsePart(BaseModel):
    """Part of a response. A figure that does not exist is null, never NaN or infinity."""

    model_config = ConfigDict(ser_json_inf_nan="null", json_schema_serialization_defaults_required=True)
