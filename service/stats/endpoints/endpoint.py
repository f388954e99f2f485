"""What the one fit, the rules, the intervals and the test ask of an endpoint."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.reference import Reference

# From doses, patients and true means [arm, data set] to what was observed.
StageDrawer = Callable[[Floats, Floats, Floats], Arms]


class Endpoint(ABC):
    """`parameters` counts those of the fitted curve. `lack_of_fit` is the weighted sum of squares of the arm means
    about the curve, or the deviance. The defaults are for data that carry their own scale, so that σ is 1."""

    description: ClassVar[str]  # completes "The responses …"
    has_sigma: ClassVar[bool] = False  # whether σ is a figure of its own, given or estimated
    sigma: float | None = 1.0  # None where it is estimated

    def df(self, arms: Arms, parameters: int) -> float:
        """Of the errors' scale, given a curve. Infinite where that is known."""
        return arms.covariance.df if arms.covariance else math.inf

    def lacks_sigma(self, arms: Arms, parameters: int) -> bool:
        return self.df(arms, parameters) <= 0

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        return np.ones(1)

    def pure_error(self, arms: Arms) -> tuple[Floats, Floats]:
        """σ² and its degrees of freedom [data set], with no curve assumed."""
        return np.ones(1), floats([self.df(arms, 0)])

    def reference(self, level: float, arms: Arms, parameters: int) -> Reference:
        return Reference(level, self.df(arms, parameters))

    def log_likelihood(self, arms: Arms, lack_of_fit: Floats) -> Floats:
        """Up to a constant. It overwrites `lack_of_fit`, which can be large."""
        return np.multiply(lack_of_fit, -0.5, out=lack_of_fit)

    @abstractmethod
    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """With its constant, for one data set; NaN where that is unknown."""

    def level_lack_of_fit(self, arms: Arms) -> float:
        """That of the best level line, for one data set."""
        return float(np.square(arms.centred(arms.mean)).sum())

    def for_test(self, arms: Arms) -> Arms:
        """On a scale where the contrast test's normal theory holds."""
        return arms

    def redraw(self, arms: Arms, variance: Floats, df: Floats, size: int, random: Generator) -> Arms:
        """Arm means about their observed values. Each draw first takes its own σ, so its errors are multivariate t."""
        if np.isfinite(df).all():
            variance = variance * df / random.chisquare(df, size)
        errors = random.standard_normal((len(arms.dose), size))
        if arms.mixing.size:
            errors = floats(np.linalg.solve(arms.mixing, errors))
        mean = arms.mean + errors * np.sqrt(variance / np.where(arms.weight > 0, arms.weight, 1))
        within = variance * (arms.free - np.count_nonzero(arms.n, axis=0)) * self.has_sigma
        return replace(arms, mean=mean, within=floats(within))

    def arm_limits(self, arms: Arms, half_width: float) -> Floats:
        """[lower or upper, arm]: each mean's own interval. `half_width` is that of a mean of weight 1."""
        return floats(arms.mean[:, 0] + np.outer([-1, 1], half_width / np.sqrt(arms.weight[:, 0])))


class SimulatedEndpoint(Endpoint):
    """One whose trials can be drawn. `for_spread` is None where nothing will ask for the spread within arms."""

    @abstractmethod
    def draw_pilots(
        self,
        design: Arms,
        expected: Floats,
        sigma: Floats,
        size: int,
        for_means: Generator,
        for_spread: Generator | None,
    ) -> Arms:
        """On a shared design, around the `expected` arm means."""

    @abstractmethod
    def shared_noise(
        self, arms: int, patients: int, sigma: float, size: int, for_means: Generator, for_spread: Generator | None
    ) -> StageDrawer:
        """The luck of one stage, which every design of up to `arms` arms can share. They then compare sharply."""
