"""Numbers and users' text as a reader should see them."""

import math

from service.schemas.outputs import Interval
from service.schemas.simulation import Figure

MISSING = "–"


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
    """XML cannot hold control characters at all."""
    return "".join(letter if letter.isprintable() else " " for letter in text or "").strip()


def as_percent(figure: Figure) -> str:
    if figure.value is None:
        return MISSING
    digits = 2 if figure.se and figure.se < 0.001 else 1
    text = f"{figure.value:.{digits}%}"
    if figure.se:
        text += f" ± {100 * figure.se:.{digits}f}"
    return text
