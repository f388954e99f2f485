"""Probabilities as a reader should see them."""

from service.reports.digits import MISSING

_MOST_DECIMALS = 6


def chance(probability: float | None, decimals: int = 0, *, against: float | None = None) -> str:
    """One that was worked out. It is never 0% or 100%, which only rounding can make it.

    It gets as many more decimals as show on which side of the threshold `against` it lies.
    """
    if probability is None:
        return MISSING
    percent = 100 * probability
    while against is not None and decimals < _MOST_DECIMALS and not _shows_side(probability, against, decimals):
        decimals += 1
    step = 10.0**-decimals
    if round(percent, decimals) <= 0:
        return f"under {step:.{decimals}f}%"
    if round(percent, decimals) >= 100:
        return f"over {100 - step:.{decimals}f}%"
    return f"{percent:.{decimals}f}%"


def _shows_side(probability: float, threshold: float, decimals: int) -> bool:
    step = 10.0**-decimals
    shown = min(max(round(100 * probability, decimals), step), 100 - step)
    return (round(shown, decimals) < round(100 * threshold, 9)) == (probability < threshold)


def stated(share: float) -> str:
    """One that the request set, such as a threshold or a level."""
    return f"{100 * share:.8g}%"


def weight_among(weight: float, rivals: int) -> str:
    """A share of the evidence, which is whole only where there is no rival."""
    return chance(weight) if rivals else stated(weight)
