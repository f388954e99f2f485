"""What an interval method is given, and what it gives back. One implementation serves analyses and simulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.reference import Reference
from service.stats.fitting.grid import Grid
from service.stats.fitting.search import Fits
from service.stats.rules.rule import Rule


class Adaptation(NamedTuple):
    """How stage 2 was placed: enough to run a trial's first half again."""

    rule: Rule
    pilot: Arms  # for its design
    grid: Grid


@dataclass(frozen=True)
class Fitted:
    """A batch of data sets with their fits."""

    estimands: Estimands
    grid: Grid
    arms: Arms
    fits: Fits
    variance: Floats
    reference: Reference
    random: np.random.Generator
    adaptation: Adaptation | None = None
    thorough: bool = False  # one real data set, which is worth a finer search


@dataclass(frozen=True)
class Limits:
    ends: Floats  # [lower or upper, estimand, data set]
    gaps: Flags | bool = False  # [estimand]: whether its accepted values have a gap
    limited: Flags | bool = False  # [lower or upper, estimand]: whether another parameter's bound sets that end


@dataclass(frozen=True)
class Method(ABC):
    name: ClassVar[str]
    description: ClassVar[str]  # a report's sentences on it
    needs_information: ClassVar[bool] = False  # then it needs that matrix to have an inverse
    needs_adaptation: ClassVar[bool] = False  # then only a final analysis has it

    draws: int = 0  # for a method that simulates

    @abstractmethod
    def limits(self, fitted: Fitted) -> Limits: ...

    def nested_draws(self, rule: Rule) -> int:
        """The trials that it simulates for each data set."""
        return 0

    def seconds(self, estimands: Estimands, adaptation: Adaptation, arms: int) -> float:
        """Roughly, for one data set of a batch."""
        return 0.0


def symmetric(fitted: Fitted, half_width: Floats) -> Floats:
    """Each estimate ± its half-width, cut to the box."""
    values = fitted.estimands.values(fitted.fits.theta)
    ends: Floats = np.clip([values - half_width, values + half_width], *fitted.estimands.box)
    return ends
