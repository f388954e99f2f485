"""Comparing an answer with a released one.

A deterministic figure keeps four digits. For a figure that comes from random numbers, the record holds the range that
the released program gave under `RECORDED_SEEDS` seeds. Such a figure has changed if today's program falls outside
that range under every one of `REPLAYED_SEEDS` seeds. Seeds are tried only while some figure is still in doubt.

This is a rank test, so it holds alike for means, counts, rare events and heavy tails. If both programs draw a figure
from one distribution, every order of the 40 + 10 values is equally likely, and the 10 are all outside the 40 with
probability at most 11 / C(50, 10), which is 1.1e-9.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

Place = tuple[str, ...]
Figures = dict[Place, Any]
Spread = dict[Place, list[Any]]

RECORDED_SEEDS = 40
REPLAYED_SEEDS = 10
ABSENT = "(absent)"

_RULE = r"/GET /result/body/scenarios/\d+/rules/\w+"
_BY_CHANCE = re.compile(
    "|".join(
        [
            rf"{_RULE}/.+/(value|se)",
            rf"{_RULE}/(failed|fell_back|stopped_trials|targets/\d+/missing|unreliable.*|covariance/.+)",
            r"/GET /result.csv/body/rows/.+",
            r"/GET /result/body/warnings/(heavy_tails|fits_failed|not_testable|criterion_fell_back)(/.*)?",
            r"/GET /result/body/warnings/singular_information(/.*)?",
            r"/body/(.+/)?intervals/(mixture|bootstrap)/.+",
            r"/body/mixture/(pilot_at_bound|fell_back|asymptotic_covariance|inverse_information)(/.*)?",
            r"/body/warnings/(mixture_much_wider|mixture_singular|estimate_outside_interval)(/.*)?",
        ]
    )
)


def pointer(place: Place) -> str:
    return "".join(f"/{step}" for step in place)


def is_by_chance(place: Place) -> bool:
    return _BY_CHANCE.fullmatch(pointer(place)) is not None


def with_seed(request: dict, seed: int) -> dict:
    return request | {"json": request["json"] | {"seed": seed}}


def figures_of(request: dict, answer: dict) -> Figures:
    """Every value of an answer by its place. An object or a list has a value too, which stands for its shape."""
    seed = (request.get("json") or {}).get("seed", 0)

    def walk(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
        key = place[-1] if place else None
        if isinstance(value, dict):
            yield place, "(an object)"
            for name, part in value.items():
                yield from walk(part, (*place, name))
        elif isinstance(value, list) and key in ("unreliable", "limited_by_bounds"):
            yield place, len(value)
            for name in value:
                yield (*place, name), "(listed)"
        elif isinstance(value, list):
            yield place, f"(a list of {len(value)})"
            for index, part in enumerate(value):
                yield from walk(part, (*place, str(index)))
        elif key == "seed" and value == seed:
            yield place, "(as sent)"
        else:
            yield place, value

    return dict(walk(answer, ()))


def spread_of(runs: list[Figures]) -> Spread:
    """What was seen at each place of the first run that varied: the least and greatest number, then other values."""
    spread = {}
    for place, first in runs[0].items():
        values = [run.get(place, ABSENT) for run in runs]
        if all(_is_among(value, [first]) for value in values):
            continue
        numbers = [value for value in values if _is_number(value)]
        ends = [_rounded(min(numbers)), _rounded(max(numbers))] if numbers else []
        spread[place] = ends + list(dict.fromkeys(value for value in values if not _is_number(value)))
    return spread


def changes(released: Figures, spread: Spread, runs: Iterable[Figures]) -> list[str]:
    """What differs, each as its place and a remark. `runs` are today's answers under different seeds."""
    in_doubt = {place: spread.get(place, [value]) for place, value in released.items()}
    changed = []
    for run in runs:
        outside = {place: seen for place, seen in in_doubt.items() if not _is_among(run.get(place, ABSENT), seen)}
        changed += [_remark(place, seen, run) for place, seen in outside.items() if not is_by_chance(place)]
        in_doubt = {place: seen for place, seen in outside.items() if is_by_chance(place)}
        if not in_doubt:
            break
    return changed + [_remark(place, seen, run) for place, seen in in_doubt.items()]


def replays(send: Callable[[dict], dict], request: dict, offset: int = 0) -> Iterator[Figures]:
    """Today's answers, as they are asked for: first to the request as it stands, unless there is an `offset`."""
    for count in range(REPLAYED_SEEDS):
        step = offset * REPLAYED_SEEDS + count
        sent = with_seed(request, 1_000_000 + step) if step else request
        yield figures_of(sent, send(sent))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _rounded(number: float) -> float:
    return float(f"{number:.6g}") if isinstance(number, float) else number


def _is_among(value: Any, seen: list[Any]) -> bool:
    """Another processor rounds differently, and a search at a flat optimum keeps only half of the digits."""
    alike = [each for each in seen if type(each) is type(value)]
    if not alike or not _is_number(value):
        return value in alike
    nearest = min(max(value, alike[0]), alike[-1])
    if isinstance(value, int):
        return value == nearest
    return math.isclose(value, nearest, rel_tol=1e-4, abs_tol=1e-9)


def _remark(place: Place, seen: list[Any], run: Figures) -> str:
    before = repr(seen[0]) if len(seen) == 1 else f"within {seen}"
    return f"{pointer(place)} was {before}, and is {run.get(place, ABSENT)!r}"


def nested(spread: Spread) -> dict:
    """As it is stored: in the answer's own shape, with what was seen under the key `~`."""
    tree: dict = {}
    for place, seen in spread.items():
        node = tree
        for step in place:
            node = node.setdefault(step, {})
        node["~"] = seen
    return tree


def flattened(tree: dict, place: Place = ()) -> Spread:
    spread = {}
    for step, node in tree.items():
        spread |= {place: node} if step == "~" else flattened(node, (*place, step))
    return spread
