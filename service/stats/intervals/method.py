"""What an interval method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Reference
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.fitting.grid import Grid
from service.stats.fitting.information import Information, observed_information
from service.stats.fitting.search import Fits
from service.stats.precision import Precision
from service.stats.rules.rule import Rule


class Adaptation(NamedTuple):
    """How stage 2 was allocated: enough to run a trial's first half again."""

    rule: Rule
    pilot: Arms  # for its design
    fitter: Fitter


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A batch of data sets with their fits. The properties are those of one model."""

    estimands: Estimands
    candidate_fits: CurveFits
    level: float
    precision: Precision
    seeds: Integers  # [data set], for a method that simulates
    adaptation: Adaptation | None = None

    @cached_property
    def arms(self) -> Arms:
        """As they were fitted, with any penalty."""
        return self.fits.as_fitted(self.candidate_fits.arms)

    @property
    def grid(self) -> Grid:
        return self.candidate_fits.grids[0]

    @property
    def fits(self) -> Fits:
        return self.candidate_fits.fits[0]

    @cached_property
    def variance(self) -> Floats:
        return self.candidate_fits.endpoint.variance(self.arms, self.fits.lack_of_fit, self.estimands.curve.size)

    @cached_property
    def information(self) -> Information:
        return observed_information(self.estimands.curve, self.arms, self.fits.theta)

    @property
    def reference(self) -> Reference:
        return self.candidate_fits.endpoint.reference(self.level, self.arms, self.estimands.curve.size)


@dataclass(frozen=True)
class Limits:
    ends: Floats  # [lower or upper, estimand, data set]
    gaps: Flags | bool = False  # [estimand, data set]: whether its accepted values have a gap
    limited: Flags | bool = False  # as `ends`: whether another parameter's bound sets that end

    @classmethod
    def none(cls, estimands: Estimands, size: int) -> "Limits":
        return Limits(np.full((*estimands.box.shape[:2], size), np.nan))

    @classmethod
    def side_by_side(cls, members: Sequence["Limits"]) -> "Limits":
        """Those of single data sets, each with its flags, as a batch."""
        return Limits(
            ends=np.concatenate([each.ends for each in members], axis=-1),
            gaps=np.concatenate([each.gaps for each in members], axis=-1),
            limited=np.concatenate([each.limited for each in members], axis=-1),
        )

    def alone(self, k: int, estimands: Estimands) -> "Limits":
        """Of a method that serves candidates: its limits had curve k been the model. By default there are none."""
        return Limits.none(estimands, self.ends.shape[2])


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
    def limits(self, fitted: Fitted) -> Limits:
        """The two-sided limits at `fitted.level`, for each estimand and each data set of the batch.

        They are cut to the estimands' box, and NaN where the method has none. `infer` withholds them from the data
        sets that can carry no interval, so a method need not look for those.
        """

    def nested_draws(self, rule: type[Rule]) -> int:
        """The trials that it simulates for each data set."""
        return 0

    def seconds(self, estimands: Estimands, fitter: Fitter, arms: int, adaptation: Adaptation | None) -> float:
        """Roughly, for one data set at fast precision."""
        return 0.0


def symmetric(fitted: Fitted, half_width: Floats) -> Floats:
    """Each estimate ± its half-width, cut to the box."""
    values = fitted.estimands.values(fitted.fits.theta)
    ends: Floats = np.clip([values - half_width, values + half_width], *fitted.estimands.box)
    return ends


class Draws(NamedTuple):
    """Some consecutive draws for one data set, from the generator that its seed began."""

    member: int
    size: int
    random: np.random.Generator


def batches_of_draws(seeds: Integers, draws: int, most: int) -> Iterator[list[Draws]]:
    """`draws` for each data set in turn, about `most` at a time. No data set's numbers depend on the others'."""
    batch: list[Draws] = []
    filled = 0
    for member, seed in enumerate(seeds.tolist()):
        random = np.random.default_rng(seed)
        for done in range(0, draws, most):
            size = min(most, draws - done)
            if filled + size > most:
                yield batch
                batch = []
                filled = 0
            batch.append(Draws(member, size, random))
            filled += size
    yield batch


def owners(batch: Sequence[Draws]) -> Integers:
    """[draw]: the data set that each is for."""
    return np.repeat([each.member for each in batch], [each.size for each in batch])
