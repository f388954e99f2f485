"""pydantic's errors in plain words. A message may name a field or a limit, never a value that was sent."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from service.schemas.numbers import SMALLEST
from service.schemas.problems import FieldError

Location = Sequence[str | int]

_NUMBER = "This must be a number, with a point for decimals."
_WHOLE_NUMBER = "This must be a whole number."
_OBJECT = 'This must be a JSON object: {{"name": value, …}}.'
_LIST = "This must be a list: […]."
_TRUTH = "This must be true or false."
_OPEN_BOUND = (
    "Give [lower, upper], as two numbers. "
    "A bound cannot be null or infinite, since the search covers the whole range: "
    "use a number far beyond what is plausible, or leave this parameter out of `bounds` for its default."
)
_NEGATIVE_DOSE = (
    "A dose must be at least 0. "
    "If these are logarithms, send the doses themselves, such as 1e-9 for a log dose of -9, and 0 for placebo. "
    "The curves take the logarithm where they need it."
)
_DOSE_FIELDS = {"dose", "doses", "dose_range"}
_PAIR = "Give [lower, upper], as two numbers."
_PROPORTION = "It is a proportion, not a percentage: 0.05 stands for 5%."
_MISSING_VALUE = "If a patient's value is missing, leave that patient out."
_NO_NUMBER = ("missing", "finite_number", "float_type", "float_parsing")
_LEAST_LIKENESS = 0.5  # of an unknown field's name to a known one, for that to be suggested

# By pydantic's error type. The placeholders come from the schema, through the error's context.
_WORDING = {
    "missing": "This is required. Add it.",
    "finite_number": "This must be a finite number, not NaN or infinity.",
    "float_type": _NUMBER,
    "float_parsing": _NUMBER,
    "int_type": _WHOLE_NUMBER,
    "int_parsing": _WHOLE_NUMBER,
    "int_from_float": _WHOLE_NUMBER,
    "int_parsing_size": "This number is too large.",
    "bool_type": _TRUTH,
    "bool_parsing": _TRUTH,
    "string_type": "This must be text, in double quotes.",
    "model_type": _OBJECT,
    "model_attributes_type": _OBJECT,
    "dict_type": _OBJECT,
    "list_type": _LIST,
    "tuple_type": _LIST,
    "greater_than": "This must be greater than {gt}.",
    "greater_than_equal": "This must be at least {ge}.",
    "less_than": "This must be less than {lt}.",
    "less_than_equal": "This must be at most {le}.",
    "literal_error": "This must be {expected}.",
    "enum": "This must be {expected}.",
    "too_short": "There are too few entries here. Give at least {min_length}.",
    "too_long": "There are too many entries here. The limit is {max_length}.",
    "string_too_short": "This cannot be empty.",
    "string_too_long": "This is too long. The limit is {max_length} characters.",
}


def explain(error: Mapping[str, Any], body_type: object) -> FieldError:
    """Explain one of pydantic's errors about a request body of type `body_type`."""
    source, *location = error["loc"]  # the source is "body", "query", "path" or "header"
    detail = _detail(error, location, body_type)
    if source != "body":
        return FieldError(pointer="", detail=f"The {source} parameter `{location[0]}`: {detail}")
    if location[-1:] == ["[key]"]:
        location.pop()
    context = error.get("ctx", {})
    if "field" in context:  # a validator of a whole object blames one of its fields
        location.append(context["field"])
    return FieldError(pointer=_pointer(location), detail=detail)


def _detail(error: Mapping[str, Any], location: Location, body_type: object) -> str:
    kind = error["type"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_field(str(location[-1]), type_at(body_type, location[:-1]))
    if kind == "missing" and not location:
        return "The request has no body. Send a JSON object."
    if "bounds" in location[:-1] and kind in ("finite_number", "float_type", "tuple_type"):
        return _OPEN_BOUND
    if kind in ("missing", "too_short", "too_long", "tuple_type") and _is_in_pair(location, body_type):
        return _PAIR
    if kind == "greater_than_equal" and context["ge"] == 0 and _DOSE_FIELDS.intersection(location[-2:]):
        return _NEGATIVE_DOSE
    if kind == "greater_than_equal" and context["ge"] == SMALLEST:
        return f"This must be greater than 0. The least that can be used is {SMALLEST}."
    if kind == "string_pattern_mismatch" and location == ["cursor"]:
        return "Send the `next_cursor` of the page before, as it came."
    if kind not in _WORDING:
        message: str = error["msg"]
        return message.removeprefix("Value error, ")
    fault = _WORDING[kind].format_map({name: _shown(value) for name, value in context.items()})
    if kind in _NO_NUMBER and location[-3:-2] == ["patients"]:
        return f"{fault} {_MISSING_VALUE}"
    if kind in ("less_than", "less_than_equal") and 0 < context.get("lt", context.get("le")) <= 1:
        return f"{fault} {_PROPORTION}"
    return fault


def _is_in_pair(location: Location, body_type: object) -> bool:
    """Whether this is a range, such as a parameter's bounds, or one of its two ends."""
    return any(_is_pair(type_at(body_type, place)) for place in (location, location[:-1]))


def _is_pair(declared: object) -> bool:
    return get_origin(declared) is tuple and ... not in get_args(declared)


def is_over_a_limit(error: Mapping[str, Any], body_type: object) -> bool:
    if error["type"] == "too_long":
        # A third number in a pair such as a dose range is a mistake of form, and no limit's doing.
        return not _is_pair(type_at(body_type, error["loc"][1:]))
    return error["type"] in ("limit_exceeded", "string_too_long")


def _unknown_field(name: str, owner: object) -> str:
    if not (isinstance(owner, type) and issubclass(owner, BaseModel) and owner.model_fields):
        return "There is no such field. Remove it."
    known = [field.alias or field_name for field_name, field in owner.model_fields.items()]
    names = ", ".join(f"`{other}`" for other in known)
    if nearest := get_close_matches(name[:100].lower(), known, n=1, cutoff=_LEAST_LIKENESS):
        return f"There is no such field. Did you mean `{nearest[0]}`? The fields here are {names}."
    return f"There is no such field. The fields here are {names}."


def type_at(annotation: object, location: Location) -> object:
    """The declared type of the value at `location`, or None if the schema has no such place."""
    annotation = bare(annotation)
    if not location:
        return annotation
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return type_at(fields.get(str(location[0])), location[1:])
    arguments = [each for each in get_args(annotation) if each is not ...]
    # The last argument of a list or a dict is the type of its values.
    return type_at(arguments[-1], location[1:]) if arguments else None


def bare(annotation: object) -> object:
    """The type without its `Annotated` and `| None` wrappers."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return bare(next(each for each in get_args(annotation) if each is not NoneType))
    return annotation


def _pointer(location: Location) -> str:
    return "".join("/" + str(step)[:100].replace("~", "~0").replace("/", "~1") for step in location)


def _shown(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.15g}" if isinstance(value, float) else str(value)
