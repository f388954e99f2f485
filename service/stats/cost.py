"""Rough running times, for cutting a job into chunks and for refusing what would never finish.

They come from the sizes of the problem, never from a clock: the chunks decide the random numbers.
"""

from collections.abc import Sequence

from service.stats.arms import Arms
from service.stats.estimands import Estimands
from service.stats.rules import Rule

_NANOSECOND = 1e-9


def replicate_seconds(
    estimands: Estimands, pilot: Arms, rules: Sequence[Rule], intervals: Sequence[str], draws: int
) -> float:
    total = 0.0
    for rule in rules:
        total += 400 + 1500 * ("profile" in intervals) * (1 + 3 * len(estimands.targets))
        total += (1 + draws * ("mixture" in intervals)) * rule.adapts * (600 if rule.name == "posterior" else 250)
    return total * _NANOSECOND * len(pilot.dose) / 3
