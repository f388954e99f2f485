"""From bytes to JSON values, never holding the interpreter's lock for long.

The decoder in C gives the other threads a turn only when it calls our hook, at the end of an object. Real requests
close one every few values. A body that does not goes to the decoder in Python, which is slower but always gives way.
"""

import json
import json.decoder
import json.scanner
from collections.abc import Callable
from itertools import count
from typing import Any

from service.api.errors import MalformedJsonError
from service.errors import LimitExceededError
from service.schemas.numbers import MOST_PATIENTS

# 200,000 patients with ten covariates each come just under this.
MOST_VALUES = 3_000_000
MOST_FIELDS = 100
MOST_LISTS = 100_000  # the garbage collector stops every thread while it goes through them

_PIECE = 2**16  # characters


def decode(body: bytes) -> object:
    commas, lists, objects = (body.count(mark) for mark in b",[{")
    # Each value but the outermost follows one of these marks.
    if commas + lists + objects > MOST_VALUES:
        raise LimitExceededError(
            "", f"The limit is {MOST_VALUES:,} values in a body, and {MOST_PATIENTS:,} patients. Send fewer."
        )
    try:
        text = body.decode(json.detect_encoding(body), "surrogatepass")
        if lists <= MOST_LISTS and closes_objects_often(text):
            return json.loads(text, object_hook=_narrow)
        return _YieldingDecoder().decode(text)
    except json.JSONDecodeError as error:
        raise MalformedJsonError(f"Line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except (ValueError, RecursionError):
        raise MalformedJsonError("Send JSON in UTF-8, without extreme nesting or numbers of endless digits.") from None


def closes_objects_often(text: str) -> bool:
    """Whether each whole piece has a `}` that is not inside a string."""
    in_string = False
    escape = ""
    for end in range(_PIECE, len(text), _PIECE):
        piece = (escape + text[end - _PIECE : end]).replace("\\\\", "")
        escape = "\\" if piece.endswith("\\") else ""
        between_quotes = piece.replace('\\"', "").split('"')
        outside_strings = between_quotes[1::2] if in_string else between_quotes[::2]
        if "}" not in "".join(outside_strings):
            return False
        quotes = len(between_quotes) - 1
        if quotes % 2:
            in_string = not in_string
    return True


class _YieldingDecoder(json.JSONDecoder):
    def __init__(self) -> None:
        super().__init__(parse_float=_ascii(float), parse_int=_ascii(int))
        self._lists = 0
        self.parse_array = self._counted_list
        self.parse_object = _narrow_object
        self.scan_once = json.scanner.py_make_scanner(self)  # type: ignore[attr-defined]

    def _counted_list(self, *arguments: Any) -> Any:
        self._lists += 1
        if self._lists > MOST_LISTS:
            raise LimitExceededError("", f"The limit is {MOST_LISTS:,} lists in a body. Send fewer.")
        return json.decoder.JSONArray(*arguments)  # type: ignore[attr-defined]


def _narrow_object(place: tuple[str, int], strict: bool, scan: Callable[[str, int], Any], *hooks: Any) -> Any:
    """Stops at the first field too many: even to free a vast object would hold up the other threads."""
    fields = count(1)

    def scan_field(text: str, index: int) -> Any:
        if next(fields) > MOST_FIELDS:
            raise _too_wide()
        return scan(text, index)

    return json.decoder.JSONObject(place, strict, scan_field, *hooks)  # type: ignore[attr-defined]


def _ascii(number: Callable[[bytes], float]) -> Callable[[str], float]:
    """The decoder in Python would take digits of any script, which JSON does not."""
    return lambda digits: number(digits.encode("ascii"))


def _narrow(fields: dict[str, Any]) -> dict[str, Any]:
    if len(fields) > MOST_FIELDS:
        raise _too_wide()
    return fields


def _too_wide() -> LimitExceededError:
    return LimitExceededError("", f"An object has too many fields. The limit is {MOST_FIELDS}.")
