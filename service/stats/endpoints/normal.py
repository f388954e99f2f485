"""Normal responses with one variance.

Only arm means and the sum of squares within arms are kept or drawn: they are sufficient.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SimulatedEndpoint, StageDrawer


@dataclass(frozen=True)
class Normal(SimulatedEndpoint):
    description = "are normal, with one variance"
    has_sigma = True

    sigma: float | None = None

    def df(self, arms: Arms, parameters: int) -> float:
        return arms.free - parameters if self.sigma is None else math.inf

    def variance(self, arms: Arms, lack_of_fit: Floats, parameters: int) -> Floats:
        if self.sigma is not None:
            return floats([self.sigma**2])
        return (lack_of_fit + arms.within) / (arms.free - parameters)

    def pure_error(self, arms: Arms, later: Arms | None = None) -> tuple[Floats, Floats]:
        if self.sigma is not None:
            return floats([self.sigma**2]), floats([np.inf])
        squares, df = arms.within, floats(arms.free - np.count_nonzero(arms.n, axis=0))
        if later:
            between, terms = _interaction(arms, later)
            squares, df = squares + later.within + between, df + later.free - np.count_nonzero(later.n, axis=0) + terms
        return squares / df, df

    def log_likelihood(self, arms: Arms, lack_of_fit: Floats) -> Floats:
        """An unknown σ is at its best."""
        if self.sigma is not None:
            return np.multiply(lack_of_fit, -0.5 / self.sigma**2, out=lack_of_fit)
        lack_of_fit += arms.within + (1e-13 * np.abs(arms.mean).max()) ** 2 * arms.patients + 1e-300
        return np.multiply(np.log(lack_of_fit, out=lack_of_fit), -arms.observations / 2, out=lack_of_fit)

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the single patients, so every arm's spread must be known. An unknown σ² is at its maximum, RSS/n."""
        n, rss = arms.patients, lack_of_fit + float(arms.within[0])
        variance = rss / n if self.sigma is None else self.sigma**2
        return -(n * math.log(2 * math.pi * variance) + rss / variance) / 2 if arms.observations == n else math.nan

    def shared_noise(
        self, arms: int, patients: int, sigma: float, size: int, for_means: Generator, for_spread: Generator | None
    ) -> StageDrawer:
        normals = for_means.standard_normal((arms, size))
        shared = for_spread.chisquare(patients - arms, size) if for_spread and patients > arms else np.zeros(1)

        def stage(dose: Floats, n: Floats, expected: Floats) -> Arms:
            mean, scatter = normals[: len(n)] * (sigma / np.sqrt(np.maximum(n, 1))), shared
            mean += expected
            if for_spread and not (len(n) == arms and n.all()):
                # The normals that no arm used complete the χ² on n − arms degrees of freedom.
                spare = np.ones(normals.shape, dtype=bool)
                spare[: len(n)] = n == 0
                spare &= np.cumsum(spare, axis=0) <= patients - np.count_nonzero(n, axis=0)
                scatter = scatter + np.square(normals * spare).sum(axis=0)
            return Arms(dose, n, mean, sigma**2 * scatter, patients)

        return stage


def _interaction(first: Arms, second: Arms) -> tuple[Floats, Floats]:
    """The sum of squares by which two blocks differ beyond a shift, at the doses that they share, and its terms."""
    n, other = first.n[:, None], second.n
    weight = (first.dose[:, None] == second.dose) * n * other / np.maximum(n + other, 1)
    gaps = first.mean[:, None] - second.mean
    shift = (weight * gaps).sum(axis=(0, 1)) / np.maximum(weight.sum(axis=(0, 1)), 1e-300)
    return (weight * (gaps - shift) ** 2).sum(axis=(0, 1)), floats(np.maximum((weight > 0).sum(axis=(0, 1)) - 1, 0))


def draw_pilots(design: Arms, expected: Floats, sigma: Floats, size: int, random: Generator, *, spread: bool) -> Arms:
    """Pilots on a shared design, around the `expected` arm means, each with its own σ."""
    mean = random.standard_normal((len(design.dose), size))
    mean *= sigma / np.sqrt(design.n)
    mean += expected
    df = design.observations - len(design.dose)
    within = sigma**2 * random.chisquare(df, size) if spread and df else np.zeros(1)
    return Arms(design.dose, design.n, mean, floats(within), design.observations)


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
