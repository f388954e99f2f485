"""Errors, as RFC 9457 problem details."""

from pydantic import BaseModel, Field


class FieldError(BaseModel):
    """One field that is wrong."""

    pointer: str = Field(description="Where it is in the request body, as a JSON pointer (RFC 6901).")
    detail: str = Field(description="What is wrong, and how to put it right.")


class Problem(BaseModel):
    """Why a request was not carried out."""

    type: str = Field(description="The kind of problem, as a URI that ends in its `code`.")
    title: str
    status: int
    code: str = Field(description="The kind of problem. Unlike the wording, it does not change.")
    detail: str = Field(description="What happened, and what to do.")
    errors: list[FieldError] = Field(default=[], description="The fields at fault, where there are any.")
