"""Numbers and users' text as a reader should see them."""

import json
import math
import re
import unicodedata

from service.schemas.outputs import Interval
from service.schemas.simulation import Figure

MISSING = "–"

_BEYOND_PLAIN_ASCII = re.compile(r"[^ -~]")
_JOINERS = "\u200c\u200d"  # Persian and the Indic scripts are spelt with them


def number(value: float | None, error: float | None = None) -> str:
    """Four significant digits, or as many as it takes to show two of the error."""
    if value is None:
        return MISSING
    digits = 4
    if error and value:
        digits = _exponent(value) - _exponent(error) + 2
        digits = min(max(digits, 3), 15)
    rounded = float(f"{value:.{digits}g}") + 0.0  # the sum turns −0 into 0
    text = f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    return text.replace("-", "−")


def _exponent(value: float) -> int:
    """The power of ten of the leading digit."""
    return math.floor(math.log10(abs(value)))


def percent(share: float | None) -> str:
    """Rounded down, since most of the shares that are shown are lower bounds."""
    return MISSING if share is None else f"{math.floor(share * 1000 + 0.01) / 10:g}%"


def with_error(figure: Figure) -> str:
    if figure.value is None or not figure.se:
        return number(figure.value)
    error = float(f"{figure.se:.2g}")
    return f"{number(figure.value, figure.se)} ± {number(error)}"


def span(interval: Interval) -> str:
    """A star marks a side that a bound sets."""
    if interval.lower is None and interval.upper is None:
        return MISSING
    error = None
    if interval.lower is not None and interval.upper is not None:
        error = (interval.upper - interval.lower) / 4  # about one standard error
    ends = []
    for side, value in (("lower", interval.lower), ("upper", interval.upper)):
        star = "*" if side in interval.limited_by_bounds else ""
        ends.append(number(value, error) + star)
    return " to ".join(ends)


def values(named: dict[str, float]) -> str:
    return ", ".join(f"{name} {number(value)}" for name, value in named.items())


def printable(text: str | None) -> str:
    """A user's text as a name or a heading."""
    return without_controls(text or "").strip()


def without_controls(text: str) -> str:
    """With a space for each control character, which XML cannot hold, and for each that would reorder what follows."""
    return _BEYOND_PLAIN_ASCII.sub(lambda found: found[0] if _is_shown(found[0]) else " ", text)


def printable_json(value: object) -> str:
    """JSON that escapes those characters, so that it can be shown and still holds the same value."""
    text = json.dumps(value, ensure_ascii=False)
    return _BEYOND_PLAIN_ASCII.sub(lambda found: found[0] if _is_shown(found[0]) else json.dumps(found[0])[1:-1], text)


def _is_shown(character: str) -> bool:
    return character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs"


def as_percent(figure: Figure) -> str:
    if figure.value is None:
        return MISSING
    digits = 2 if figure.se and figure.se < 0.001 else 1
    text = f"{figure.value:.{digits}%}"
    if figure.se:
        text += f" ± {100 * figure.se:.{digits}f}"
    return text
