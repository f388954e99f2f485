"""Normal responses with one variance.

Only arm means and the sum of squares within arms are kept or drawn: they are sufficient.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.compiled import bulk
from service.stats.endpoints.arms import Arms, Spreads
from service.stats.endpoints.endpoint import PureError, SimulatedEndpoint, SpreadWanted
from service.stats.random_numbers import BlockNumbers, Use


@dataclass(frozen=True)
class Normal(SimulatedEndpoint):
    description = "are normal, with one variance"
    has_sigma = True

    sigma: float | None = None

    def df(self, arms: Arms, parameters: int) -> Floats:
        return arms.free - parameters if self.sigma is None else floats([math.inf])

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        if self.sigma is not None:
            return floats([self.sigma**2])
        return (lack_of_fit + arms.within) / (arms.free - parameters)

    def pure_error(self, arms: Arms, later: Arms | None = None) -> PureError:
        if self.sigma is not None:
            return PureError(variance=floats([self.sigma**2]), df=floats([np.inf]))
        squares = arms.within
        df = _df_within(arms)
        if later:
            interaction = _interaction(arms, later)
            squares = squares + later.within + interaction.squares
            df = df + _df_within(later) + interaction.df
        return PureError(variance=squares / df, df=df)

    def log_likelihood(self, arms: Arms, lack_of_fit: Floats) -> Floats:
        """An unknown σ is at its maximum."""
        if self.sigma is not None:
            return np.multiply(lack_of_fit, -0.5 / self.sigma**2, out=lack_of_fit)
        lack_of_fit += arms.within + self.rounding(arms) ** 2 * arms.patients + 1e-300
        return np.multiply(bulk.log(lack_of_fit), -arms.observations / 2, out=lack_of_fit)

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the single patients, so every arm's spread must be known. An unknown σ² is at its maximum, RSS/n."""
        n = arms.patients
        if arms.observations != n:
            return math.nan
        rss = lack_of_fit + float(arms.within[0])
        variance = rss / n if self.sigma is None else self.sigma**2
        return -(n * math.log(2 * math.pi * variance) + rss / variance) / 2

    def draw(self, design: Arms, mean: Floats, sd: Floats, numbers: BlockNumbers, spread: SpreadWanted) -> Arms:
        """An arm's mean is N(μ, σ²/n), and its sum of squares is σ²·χ² on n − 1 degrees of freedom."""
        observed = numbers.normal(Use.RESPONSE)
        observed *= sd / np.sqrt(np.maximum(design.n, 1))
        observed += mean
        spreads = None
        if spread is SpreadWanted.NONE:
            within = np.zeros(1)
        elif spread is SpreadWanted.POOLED and len(sd) == 1:
            within = sd[0] ** 2 * numbers.as_one_arm.chi_square(_df_within(design))[0]
        else:
            df = np.maximum(design.n - 1, 0)
            spreads = Spreads(squares=sd**2 * numbers.chi_square(df), df=df)
            within = spreads.squares.sum(axis=0)
        return Arms(design.dose, design.n, observed, within, design.observations, spreads=spreads)


def _df_within(arms: Arms) -> Floats:
    return floats(arms.free - np.count_nonzero(arms.n, axis=0))


def _interaction(first: Arms, second: Arms) -> Spreads:
    """The sum of squares by which two blocks differ beyond a shift, at the doses that they share."""
    same_dose = first.dose[:, None] == second.dose
    weight = same_dose * first.n[:, None] * second.n / np.maximum(first.n[:, None] + second.n, 1)
    gaps = first.mean[:, None] - second.mean
    shift = (weight * gaps).sum(axis=(0, 1)) / np.maximum(weight.sum(axis=(0, 1)), 1e-300)
    shared_doses = (weight > 0).sum(axis=(0, 1))
    return Spreads(squares=(weight * (gaps - shift) ** 2).sum(axis=(0, 1)), df=floats(np.maximum(shared_doses - 1, 0)))


class SpreadComparison(NamedTuple):
    sd: Floats  # of each arm that has one
    p_value: float


def compare_spreads(arms: Arms) -> SpreadComparison:
    """Bartlett's (1937) test that the arms of one data set have one variance."""
    if arms.spreads is None:
        return SpreadComparison(np.empty(0), math.nan)
    has_spread = arms.spreads.df > 0
    squares = arms.spreads.squares[has_spread]
    df = arms.spreads.df[has_spread]
    variances = squares / df
    if df.size < 2 or not squares.any():
        return SpreadComparison(np.sqrt(variances), math.nan)
    pooled = squares.sum() / df.sum()
    # Rounded responses can tie in a small arm, and an SD of 0 would decide the test by itself.
    statistic = df @ np.log(pooled / np.maximum(variances, pooled / 200))
    correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (df.size - 1))
    return SpreadComparison(np.sqrt(variances), float(special.chdtrc(df.size - 1, max(statistic, 0) / correction)))
