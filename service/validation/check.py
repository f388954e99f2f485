"""What a check is, and when it passes."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """One figure beside its known answer. The tolerance is absolute, and `found` is None for a null."""

    name: str
    found: float | None
    expected: float
    tolerance: float

    @property
    def passed(self) -> bool:
        if self.found is None or not math.isfinite(self.tolerance):
            return False
        return abs(self.found - self.expected) <= self.tolerance  # false for NaN


@dataclass(frozen=True)
class Check:
    title: str
    source: str
    why_this_tolerance: str
    compare: Callable[[], Iterator[Comparison]]


@dataclass(frozen=True)
class Outcome:
    check: Check
    comparisons: tuple[Comparison, ...]
    error: str | None
    seconds: float

    @property
    def misses(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons if not comparison.passed]

    @property
    def passed(self) -> bool:
        return self.error is None and not self.misses


def run(check: Check) -> Outcome:
    """An exception fails this check alone, and the figures compared before it are kept."""
    started = time.perf_counter()
    comparisons = []
    try:
        for comparison in check.compare():
            comparisons.append(comparison)
        error = None if comparisons else "The check compared nothing."
    except Exception:
        error = traceback.format_exc().strip()
    return Outcome(check, tuple(comparisons), error=error, seconds=time.perf_counter() - started)
