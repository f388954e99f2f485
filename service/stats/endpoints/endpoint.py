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
    in_test: ClassVar[str] = ""  # what a report adds to its account of the test
    has_sigma: ClassVar[bool] = False  # whether σ is a figure of its own, given or estimated
    sigma: float | None = 1.0  # None where it is estimated

    def df(self, arms: Arms, parameters: int) -> float:
        """Of the errors' scale, given a curve. Infinite where that is known."""
        return arms.covariance.df if arms.covariance else math.inf

    def lacks_sigma(self, arms: Arms, parameters: int) -> bool:
        return self.df(arms, parameters) <= 0

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        return np.ones(1)

    def pure_error(self, arms: Arms, later: Arms | None = None) -> tuple[Floats, Floats]:
        """σ² and its degrees of freedom [data set], with no curve assumed. A `later` block has its own intercept."""
        return np.ones(1), floats([self.df(later or arms, 0)])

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

    def test_bias(self, arms: Arms) -> Floats | None:
        """[arm, data set]: what `for_test` would give on average with no effect, where that differs between arms."""
        return None

    def test_moments(self, n: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Of what `for_test` gives under these true means: its expectation, and its variance over σ²/n."""
        return expected, np.ones([1] * expected.ndim)

    def from_test_scale(self, value: Floats) -> Floats:
        """The true mean that lies here on the scale of `for_test`."""
        return value

    def planned(self, pilot: Arms, dose: Floats, n: Floats) -> Arms:
        """A later block before its responses, as precise as the pilot suggests."""
        return Arms(dose, n, np.zeros((len(dose), 1)), np.zeros(1), int(n[:, 0].sum()))

    def to_redraw(self, arms: Arms, fitted: Floats) -> Arms:
        """With the means that a bootstrap draws about: by default those observed. `fitted` are the curve's."""
        return arms

    def redraw(self, arms: Arms, variance: Floats, df: Floats, size: int, random: Generator) -> Arms:
        """Arm means about those given. Each draw first takes its own σ, so its errors are multivariate t."""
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
    def shared_noise(
        self, arms: int, patients: int, sigma: float, size: int, for_means: Generator, for_spread: Generator | None
    ) -> StageDrawer:
        """The luck of one block of patients. Every design of up to `arms` arms shares it, so they compare sharply."""
