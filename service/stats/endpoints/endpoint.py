"""What the one fit, the rules, the intervals and the test ask of an endpoint."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.compiled.expression import ONE, Expression
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.likelihood import GAUSSIAN, Likelihood
from service.stats.links import IDENTITY, Link
from service.stats.random_numbers import BlockNumbers


@dataclass(frozen=True)
class Reference:
    """The distribution that a standardised error is referred to."""

    level: float
    df: Floats  # [data set]: Student's t on these degrees of freedom; infinite for the normal

    @property
    def tail(self) -> float:
        return (1 - self.level) / 2

    @property
    def critical(self) -> Floats:
        """[data set]"""
        return floats(-np.where(np.isinf(self.df), special.ndtri(self.tail), special.stdtrit(self.df, self.tail)))

    def survival(self, z: Floats) -> Floats:
        return floats(special.ndtr(-z) if np.isinf(self.df).all() else special.stdtr(self.df, -z))


class PureError(NamedTuple):
    """σ² with no curve assumed, and its degrees of freedom. Both are [data set]."""

    variance: Floats
    df: Floats


class Moments(NamedTuple):
    """Of an arm's mean on the scale of the test."""

    expectation: Floats
    variance: Floats  # over σ²/n


class Endpoint(ABC):
    """`parameters` counts those of the fitted curve. `lack_of_fit` is the weighted sum of squares of the arm means
    about the curve, or the deviance. The defaults are for data that carry their own scale, so that σ is 1."""

    description: ClassVar[str]  # completes "The responses …"
    in_test: ClassVar[str] = ""  # what a report adds to its account of the test
    likelihood: ClassVar[Likelihood] = GAUSSIAN
    has_sigma: ClassVar[bool] = False  # whether σ is a figure of its own, given or estimated
    can_be_adjusted: ClassVar[bool] = True  # for covariates or the stage, by least squares
    weighs_by_arm: ClassVar[bool] = False  # whether each arm is weighted by its own estimated variance
    sigma: float | None = 1.0  # None where it is estimated

    @property
    def link(self) -> Link:
        """Between its curves and the mean response."""
        return IDENTITY

    def sufficient(self, arms: Arms) -> Arms:
        """One data set's means and sums of squares, as what this endpoint keeps of them."""
        return arms

    def df(self, arms: Arms, parameters: int) -> Floats:
        """[data set]: of the errors' scale, given a curve. Infinite where that is known."""
        return arms.covariance.df if arms.covariance else floats([math.inf])

    def lacks_sigma(self, arms: Arms, parameters: int) -> bool:
        return bool((self.df(arms, parameters) <= 0).all())

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        return np.ones(1)

    def pure_error(self, arms: Arms, later: Arms | None = None) -> PureError:
        """A `later` block has its own intercept."""
        return PureError(variance=np.ones(1), df=self.df(later or arms, 0))

    def contrast_df(self, blocks: Sequence[Arms], unit: Floats, error: PureError) -> Floats:
        """[data set]: of the contrasts' t statistics. `unit` is [shape, arm, data set], on the whitened means."""
        return error.df

    def reference(self, level: float, arms: Arms, parameters: int) -> Reference:
        return Reference(level, self.df(arms, parameters))

    def log_likelihood(self, arms: Arms, lack_of_fit: Floats) -> Floats:
        """Up to a constant. It overwrites `lack_of_fit`, which can be large."""
        return np.multiply(lack_of_fit, -0.5, out=lack_of_fit)

    @abstractmethod
    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """The log likelihood of one data set at a curve with this lack of fit, with its constant; NaN where the data
        do not give that."""

    def intercept_only_lack_of_fit(self, arms: Arms) -> float:
        """For one data set."""
        return float(np.square(arms.centred(arms.mean)).sum())

    def rounding(self, arms: Arms) -> Floats:
        """[data set]: differences of the curve's values under this are rounding error."""
        return floats(1e-13 * np.abs(arms.mean).max(axis=0))

    def for_test(self, arms: Arms) -> Arms:
        """On a scale where the contrast test's normal theory holds."""
        return arms

    def test_bias(self, arms: Arms) -> Floats | None:
        """[arm, data set]: what `for_test` would give on average with no effect, where that differs between arms."""
        return None

    def bias_against_placebo(self, arms: Arms) -> Floats:
        """[arm, data set]: by how much `for_test` puts an inactive arm above placebo on average."""
        return np.zeros((1, 1))

    def test_moments(self, n: Floats, expected: Floats) -> Moments:
        """Of what `for_test` gives under these true means."""
        return Moments(expectation=expected, variance=np.ones([1] * expected.ndim))

    def from_test_scale(self, value: Floats) -> Floats:
        """The true mean that lies here on the scale of `for_test`."""
        return value

    def planned(self, pilot: Arms, enrolled: Arms) -> Arms:
        """A later block before its responses, as precise as the pilot suggests."""
        return enrolled

    def knows_patient_variance(self, arms: Arms) -> bool:
        return True

    def patient_variance(self, arms: Arms, predictor: Floats | float, dose: Floats) -> Floats:
        """[dose, data set]: what one patient adds to the variance of the curve's value, over σ², where that value is
        `predictor`. `arms` are data that may show it."""
        return floats(1 / self.link.slope(predictor + np.zeros_like(dose)))

    def scale_by_dose(self, pilot: Arms) -> Expression:
        """One over the SD of a response as a function of dose, up to a factor, as far as one pilot shows it."""
        return ONE

    def to_redraw(self, arms: Arms, fitted: Floats) -> Arms:
        """With the means that a bootstrap draws about: by default those observed. `fitted` are the curve's."""
        return arms

    def redraw(self, arms: Arms, error: PureError, draws: int, random: Generator) -> Arms:
        """Arm means about those of one data set. Each draw first takes its own σ, so its errors are multivariate t."""
        variance = error.variance
        if np.isfinite(error.df).all():
            variance = variance * error.df / random.chisquare(error.df, draws)
        errors = arms.with_correlation(for_given_arms(arms, random.standard_normal, draws))
        mean = arms.mean + errors * np.sqrt(variance / np.where(arms.weight > 0, arms.weight, 1))
        within = variance * (arms.free - np.count_nonzero(arms.n, axis=0)) if self.has_sigma else np.zeros(1)
        return replace(arms, mean=mean, within=floats(within))

    def arm_limits(self, arms: Arms, half_width: float) -> Floats:
        """[lower or upper, arm]: each mean's own interval. `half_width` is that of a mean of weight 1."""
        return floats(arms.mean[:, 0] + np.outer([-1, 1], half_width / np.sqrt(arms.weight[:, 0])))


def for_given_arms(arms: Arms, generate: Callable[[tuple[int, int]], Floats], draws: int) -> Floats:
    """Random numbers [arm, draw] for one data set. An empty arm takes none, so as not to shift the others'."""
    given = arms.n[:, 0] > 0
    numbers = np.zeros((given.size, draws))
    numbers[given] = generate((int(given.sum()), draws))
    return numbers


class SpreadWanted(Enum):
    """How much of the scatter within arms a simulation draws. Each costs more than the one before."""

    NONE = auto()
    POOLED = auto()
    BY_ARM = auto()


class SimulatedEndpoint(Endpoint):
    """One whose trials can be drawn."""

    @abstractmethod
    def draw(self, design: Arms, mean: Floats, sd: Floats, numbers: BlockNumbers, spread: SpreadWanted) -> Arms:
        """What one block of patients shows, in each replicate of `numbers`.

        `design` has the doses and the patients who respond. `mean` and `sd` are the truth for one patient, as
        [arm, replicate]; a single row of `sd` is common to the arms. Only the sufficient statistics are drawn, each
        from its exact distribution and from its arm's own numbers, so that like designs give like data.
        """
