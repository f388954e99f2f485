"""Every release's recorded requests still get its answers. New fields and warnings may join them.

The expected values are those of the released program, written by `scripts/record_release.py`.
"""

import json
import math
from pathlib import Path

import pytest

from tests.release.replay import replay

RECORDED = [
    pytest.param(exchange["request"], exchange["answer"], id=f"{file.parent.name}: {exchange['name']}")
    for file in sorted(Path(__file__).parent.glob("*/answers.jsonl"))
    for exchange in map(json.loads, file.read_text().splitlines())
]


def changes(old, new, place="", noise=0.0):
    """Another processor rounds differently, and a search at a flat optimum keeps only half of the digits."""
    if isinstance(old, dict) and isinstance(new, dict):
        noise = 0.01 * old["se"] if isinstance(old.get("se"), float) else 0.0
        for key, value in old.items():
            yield from changes(value, new[key], f"{place}/{key}", noise) if key in new else [f"{place}/{key} is lost"]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from changes(*pair, f"{place}/{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=1e-4, abs_tol=1e-9 + noise):
            yield f"{place} was {old}, and is {new}"
    elif old != new or type(old) is not type(new):
        yield f"{place} was {old!r}, and is {new!r}"


@pytest.mark.parametrize(("sent", "answer"), RECORDED)
def test_a_released_request_keeps_its_answer(stack, sent, answer):
    assert list(changes(answer, replay(stack, sent))) == []


@pytest.mark.parametrize(
    "changed",
    [{"n": 9}, {"n": 9, "x": [1.001]}, {"n": 9, "x": [1.0, 1.0]}, {"n": 9, "x": [None]}, {"n": 9.0, "x": [1.0]}],
)
def test_a_lost_or_changed_figure_is_noticed_and_a_new_one_is_not(changed):
    assert len(list(changes({"n": 9, "x": [1.0]}, changed | {"new": 1}))) == 1
