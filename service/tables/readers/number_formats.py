"""What an Excel number format does to a cell's unit: a percentage, a scale in thousands, or a unit in quotes."""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from service.tables.grid import tidy

# `_x` leaves the width of x, and `*x` fills with it. Neither shows an x, just as `\x` and "x" only show one.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\[\]]*\]|.', re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+\.?[0-9]*)\]")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_UNIT = re.compile(r'[#0.,]+[\\ ]*"\s*([^\W\d][^"]*)"')
_LONGEST = 255  # Excel's own limit


class Shown(NamedTuple):
    power: int  # of ten, by which the stored number is multiplied
    unit: str


def shown(value: float, number_format: str) -> Shown:
    sections = _sections(number_format[:_LONGEST])
    for condition, section in sections:
        if condition is None or _COMPARE[condition[1]](value, float(condition[2])):
            return section
    return Shown(0, "")


@lru_cache(1024)
def _sections(number_format: str) -> list[tuple[re.Match[str] | None, Shown]]:
    """Without conditions the first section speaks for all, since those for negatives and zero only restyle it."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    conditions = [next(filter(None, map(_CONDITION.fullmatch, tokens)), None) for tokens in parts]
    sections = []
    for condition, tokens in zip(conditions, parts, strict=True):
        code = "".join(token for token in tokens if len(token) == 1)
        commas = re.search(r"[0#?]\.?(,+)[^0#?]*$|[0#?](,+)\.", code)
        power = -3 * len(commas[1] or commas[2]) if commas else 0
        if "%" in code:
            sections.append((condition, Shown(power + 2, "%")))
            continue
        unit = _UNIT.fullmatch("".join(token for token in tokens if token[0] not in "[_*"))
        has_unit = power or any(conditions) or len(parts) == 1
        sections.append((condition, Shown(power, tidy(unit[1]) if unit and has_unit else "")))
    return sections
