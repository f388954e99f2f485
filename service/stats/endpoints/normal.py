"""Independent normal responses with one variance.

Only arm means and the sum of squares within arms are kept or drawn: they are sufficient.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.reference import Reference


@dataclass(frozen=True)
class Normal:
    """`parameters` counts those of the fitted curve, and `lack_of_fit` is Σ n·(mean − η)² over the arms."""

    sigma: float | None = None  # None where it is estimated

    def lacks_sigma(self, arms: Arms, parameters: int) -> bool:
        return self.sigma is None and arms.observations <= parameters

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        if self.sigma is not None:
            return floats([self.sigma**2])
        return (lack_of_fit + arms.within) / (arms.observations - parameters)

    def pure_error(self, arms: Arms) -> tuple[Floats, Floats]:
        """σ² and its degrees of freedom [data set] with no curve assumed, from the spread within arms."""
        if self.sigma is not None:
            return floats([self.sigma**2]), floats([np.inf])
        df = floats(arms.observations - np.count_nonzero(arms.n, axis=0))
        return arms.within / df, df

    def reference(self, level: float, arms: Arms, parameters: int) -> Reference:
        return Reference(level, arms.observations - parameters if self.sigma is None else None)

    def log_likelihood(self, arms: Arms, lack_of_fit: Floats) -> Floats:
        """Up to a constant, with an unknown σ at its best. It overwrites `lack_of_fit`, which can be large."""
        if self.sigma is not None:
            return np.multiply(lack_of_fit, -0.5 / self.sigma**2, out=lack_of_fit)
        lack_of_fit += arms.within + (1e-13 * np.abs(arms.mean).max()) ** 2 * arms.patients + 1e-300
        return np.multiply(np.log(lack_of_fit, out=lack_of_fit), -arms.observations / 2, out=lack_of_fit)


def draw_pilots(
    design: Arms, expected: Floats, sigma: Floats, size: int, for_means: Generator, for_spread: Generator | None
) -> Arms:
    """Pilots on a shared design, around the `expected` arm means. The spread within arms is drawn only if asked."""
    mean = for_means.standard_normal((len(design.dose), size))
    mean *= sigma / np.sqrt(design.n)
    mean += expected
    df = design.observations - len(design.dose)
    within = sigma**2 * for_spread.chisquare(df, size) if for_spread and df else np.zeros(1)
    return Arms(design.dose, design.n, mean, floats(within), design.observations)


def redraw(arms: Arms, variance: Floats, df: Floats, size: int, random: Generator) -> Arms:
    """Arm means about their observed values. Each draw first takes its own σ, so its errors are multivariate t."""
    if np.isfinite(df).all():
        variance = variance * df / random.chisquare(df, size)
    mean = arms.mean + random.standard_normal((len(arms.dose), size)) * np.sqrt(variance / np.maximum(arms.n, 1))
    within = variance * (arms.observations - np.count_nonzero(arms.n, axis=0))
    return Arms(arms.dose, arms.n, mean, floats(within), arms.observations)


class SharedNoise:
    """The errors of one stage, which every design of up to `arms` arms can share. They then compare sharply."""

    def __init__(self, arms: int, patients: int, size: int, for_means: Generator, for_spread: Generator | None) -> None:
        self._patients, self._has_spread = patients, for_spread is not None
        self._normals = for_means.standard_normal((arms, size))
        self._scatter = for_spread.chisquare(patients - arms, size) if for_spread and patients > arms else np.zeros(1)

    def stage(self, dose: Floats, n: Floats, expected: Floats, sigma: float) -> Arms:
        mean, scatter = self._normals[: len(n)] * (sigma / np.sqrt(np.maximum(n, 1))), self._scatter
        mean += expected
        if self._has_spread:  # the normals that no arm used complete the χ² on n − arms degrees of freedom
            spare = np.ones(self._normals.shape, dtype=bool)
            spare[: len(n)] = n == 0
            spare &= np.cumsum(spare, axis=0) <= self._patients - np.count_nonzero(n, axis=0)
            scatter = scatter + np.square(self._normals * spare).sum(axis=0)
        return Arms(dose, n, mean, sigma**2 * scatter, self._patients)


def compare_spreads(arms: Arms) -> tuple[Floats, float]:
    """The SD of each arm that has one, and the p-value of Bartlett's (1937) test that they are equal."""
    squares, df = np.empty((2, 0)) if arms.spreads is None else arms.spreads[:, arms.spreads[1] > 0]
    if df.size < 2 or not squares.any():
        return np.sqrt(squares / df), math.nan
    pooled = squares.sum() / df.sum()
    # Rounded responses can tie in a small arm, and an SD of 0 would decide the test by itself.
    statistic = df @ np.log(pooled / np.maximum(squares / df, pooled / 200))
    correction = 1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (df.size - 1))
    return np.sqrt(squares / df), float(special.chdtrc(df.size - 1, max(statistic, 0) / correction))
