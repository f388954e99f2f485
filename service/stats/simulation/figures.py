"""Figures and their Monte Carlo errors, from a table of sums."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats
from service.stats.simulation.sketch import Sketch
from service.stats.simulation.sums import AA, AB, BB, COUNT, PEAK, A, B

_PERCENTAGES = (5, 25, 50, 75, 95)
_ROUNDING = 1e-12  # of a sum of squares: a scatter under this is that of a constant


class Figure(NamedTuple):
    value: float
    se: float


def figures(values: Floats, errors: Floats) -> list[Figure]:
    return list(map(Figure, values.tolist(), errors.tolist()))


def quantiles(sketch: Sketch, row: int, replicates: float, unscale: Callable[[Floats], Floats]) -> dict[str, Figure]:
    """The error of a quantile is half the distance between those one binomial standard error to either side."""
    shares = np.array(_PERCENTAGES) / 100
    error = np.sqrt(shares * (1 - shares) / max(replicates, 1))
    below, found, above = unscale(sketch.quantiles(row, np.stack([shares - error, shares, shares + error])))
    return dict(zip(map(str, _PERCENTAGES), figures(found, (above - below) / 2), strict=True))


def covariances(sums: Floats) -> Floats:
    count = sums[:, COUNT]
    return (sums[:, AB] - sums[:, A] * sums[:, B] / count) / (count - 1)


def means(sums: Floats) -> list[Figure]:
    count = sums[:, COUNT]
    scatter = sums[:, AA] - sums[:, A] ** 2 / count
    variance = np.where(scatter < _ROUNDING * sums[:, AA], 0.0, scatter) / (count - 1)
    return figures(sums[:, A] / count, np.sqrt(variance / count))


def ratios(sums: Floats) -> list[Figure]:
    """r = Σb/Σa. By the delta method its error is that of the mean of b − r·a, which allows for the pairing."""
    count = sums[:, COUNT]
    ratio = sums[:, B] / sums[:, A]
    scatter = np.maximum(sums[:, BB] - 2 * ratio * sums[:, AB] + ratio**2 * sums[:, AA], 0)
    return figures(ratio, np.sqrt(scatter * count / (count - 1)) / sums[:, A])


def heavy_tailed(sums: Floats) -> Flags:
    """Where one replicate makes a tenth of a mean's variance, its standard error cannot be trusted either."""
    overflowed: Flags = np.isinf(sums[:, AA])
    return overflowed | (sums[:, PEAK] ** 2 > 0.1 * sums[:, AA])
