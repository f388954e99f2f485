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
        digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 3), 15)
    rounded = float(f"{value:.{digits}g}")
    return (f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e9 else f"{rounded + 0:.{digits}g}").replace("-", "−")


def percent(share: float | None) -> str:
    """Rounded down, since most of the shares that are shown are lower bounds."""
    return MISSING if share is None else f"{math.floor(share * 1000 + 0.01) / 10:g}%"


def with_error(figure: Figure) -> str:
    if figure.value is None or not figure.se:
        return number(figure.value)
    return f"{number(figure.value, figure.se)} ± {number(float(f'{figure.se:.2g}'))}"


def span(interval: Interval) -> str:
    """A star marks a side that a bound sets."""
    if interval.lower is None and interval.upper is None:
        return MISSING
    width = interval.upper - interval.lower if interval.upper is not None and interval.lower is not None else None
    sides = (("lower", interval.lower), ("upper", interval.upper))
    return " to ".join(
        number(value, width and width / 4) + "*" * (side in interval.limited_by_bounds) for side, value in sides
    )


def values(named: dict[str, float]) -> str:
    return ", ".join(f"{name} {number(value)}" for name, value in named.items())


def printable(text: str | None) -> str:
    """XML cannot hold control characters at all."""
    return "".join(letter if letter.isprintable() else " " for letter in text or "").strip()


def as_percent(figure: Figure) -> str:
    if figure.value is None:
        return MISSING
    digits = 2 if figure.se and figure.se < 0.001 else 1
    return f"{figure.value:.{digits}%}" + (f" ± {100 * figure.se:.{digits}f}" if figure.se else "")
