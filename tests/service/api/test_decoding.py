"""The decoder that gives way, against the standard one. `benchmarks/padding.py` times what `/health` sees."""

import json

import pytest

from service.api.decoding import MOST_LISTS, closes_objects_often, decode
from service.api.errors import MalformedJsonError
from service.errors import LimitExceededError

PADDING = " " * 200_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_padding_changes_no_value(encoding):
    text = '{"a": [1, -0.0, 1e-320, 12345678901234567890, Infinity, true, null, {}], "é\\n": "\\ud83d\\ude00}"}'

    assert repr(decode((PADDING + text).encode(encoding))) == repr(json.loads(text))


@pytest.mark.parametrize("text", ["[1١]", "[1,]", '{"a" 1}', "[01]", "[" * 5000, "9" * 5000, "1 1"])
def test_padding_makes_no_mistake_acceptable(text):
    with pytest.raises(MalformedJsonError):
        decode((PADDING + text).encode())


@pytest.mark.parametrize("filler", ["}", '"}', "\\}", '\\"}'])
@pytest.mark.parametrize("shift", range(5))
def test_braces_in_a_string_do_not_pass_for_the_ends_of_objects(filler, shift):
    objects = [{"a": filler}] * 20_000

    assert closes_objects_often(" " * shift + json.dumps(objects))
    assert not closes_objects_often(" " * shift + json.dumps([*objects, filler * 150_000]))


@pytest.mark.parametrize("padding", ['"' + "{" * 2000 + '"', "[" + "{}," * 2000 + "0]"], ids=["text", "objects"])
def test_a_vast_object_is_refused_before_it_is_built_whatever_pads_it(padding):
    """It never ends, so a decoder that read all of it would call it malformed."""
    fields = ",".join(f'"{number}":0' for number in range(100_000))

    with pytest.raises(LimitExceededError, match="too many fields"):
        decode(f'{{"a":{padding},{fields}'.encode())


def test_lists_are_limited_and_brackets_in_a_string_are_not():
    assert decode(json.dumps("[" * 2 * MOST_LISTS).encode()) == "[" * 2 * MOST_LISTS
    with pytest.raises(LimitExceededError, match="100,000 lists"):
        decode(json.dumps([[{}]] * MOST_LISTS).encode())
