"""What an interval method is given, and what it gives back. One implementation serves analyses and simulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.reference import Reference
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.fitting.grid import Grid
from service.stats.fitting.search import Fits
from service.stats.rules.rule import Rule


class Adaptation(NamedTuple):
    """How stage 2 was placed: enough to run a trial's first half again."""

    rule: Rule
    pilot: Arms  # for its design
    fitter: Fitter


@dataclass(frozen=True)
class Fitted:
    """A batch of data sets with their fits. The properties are those of one model."""

    estimands: Estimands
    every: CurveFits
    level: float
    random: np.random.Generator
    adaptation: Adaptation | None = None
    thorough: bool = False  # one real data set, which is worth a finer search

    @cached_property
    def arms(self) -> Arms:
        """As they were fitted, with any penalty."""
        return self.fits.as_fitted(self.every.arms)

    @property
    def grid(self) -> Grid:
        return self.every.grids[0]

    @property
    def fits(self) -> Fits:
        return self.every.fits[0]

    @cached_property
    def variance(self) -> Floats:
        return self.every.endpoint.variance(self.arms, self.fits.lack_of_fit, self.estimands.curve.size)

    @property
    def reference(self) -> Reference:
        return self.every.endpoint.reference(self.level, self.arms, self.estimands.curve.size)


@dataclass(frozen=True)
class Limits:
    ends: Floats  # [lower or upper, estimand, data set]
    gaps: Flags | bool = False  # [estimand]: whether its accepted values have a gap
    limited: Flags | bool = False  # [lower or upper, estimand]: whether another parameter's bound sets that end

    def alone(self, k: int, estimands: Estimands) -> "Limits":
        """Of a method that serves candidates: its limits had curve k been the model. By default there are none."""
        return Limits(np.full_like(estimands.box, np.nan))


@dataclass(frozen=True)
class Method(ABC):
    name: ClassVar[str]
    description: ClassVar[str]  # a report's sentences on it
    needs_information: ClassVar[bool] = False  # then it needs that matrix to have an inverse
    needs_adaptation: ClassVar[bool] = False  # then only a final analysis has it
    serves_candidates: ClassVar[bool] = False
    on_request: ClassVar[bool] = False  # then an analysis of one model gives it only when asked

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
