"""Errors, as RFC 9457 problem details."""

from pydantic import BaseModel, Field


class FieldError(BaseModel):
    """One field that is wrong."""

    pointer: str = Field(description="Where it is in the request body, as a JSON pointer (RFC 6901).")
    detail: str = Field(description="What is wrong, and how to put it right.")


class Choice(BaseModel):
    """One answer to a question."""

    label: str = Field(description="What to show a person. It may quote the file, so show it as text.")
    parameters: dict[str, list[str]] = Field(description="The query parameters to add to those already sent.")


class TypedAnswer(BaseModel):
    """How to send an answer that is none of the choices."""

    parameter: str
    prefix: str = Field(description="The parameter's value is this, followed by the answer.")


class Question(BaseModel):
    """Something about a file that only its sender can settle."""

    text: str
    choices: list[Choice]
    typed: TypedAnswer | None = None


class Problem(BaseModel):
    """Why a request was not carried out."""

    type: str = Field(description="The kind of problem, as a URI that ends in its `code`.")
    title: str
    status: int
    code: str = Field(description="The kind of problem. Unlike the wording, it does not change.")
    detail: str = Field(description="What happened, and what to do.")
    errors: list[FieldError] = Field(default=[], description="The fields at fault, where there are any.")
    questions: list[Question] = Field(
        default=[], description="With `ambiguous_table`: take a choice for each, and send the file again."
    )
