"""Figures and their Monte Carlo errors, from a table of sums."""

from collections.abc import Callable

import numpy as np

from service.analyses.present import number
from service.schemas.simulation import Figure, Figures
from service.stats.arrays import Flags, Floats
from service.stats.sketch import Sketch
from service.stats.sums import AA, AB, BB, COUNT, PEAK, A, B

NO_FIGURE = Figure(value=None, se=None)
_PERCENTAGES = (5, 25, 50, 75, 95)


def figures(values: Floats, errors: Floats) -> list[Figure]:
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    return [Figure(value=number(value), se=number(error)) for value, error in pairs]


def quantiles(sketch: Sketch, row: int, replicates: float, unscale: Callable[[Floats], Floats]) -> Figures:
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
    variance = np.maximum(sums[:, AA] - sums[:, A] ** 2 / count, 0) / (count - 1)
    return figures(sums[:, A] / count, np.sqrt(variance / count))


def ratios(sums: Floats) -> list[Figure]:
    """r = Σb/Σa. By the delta method its error is that of the mean of b − r·a, which allows for the pairing."""
    count, ratio = sums[:, COUNT], sums[:, B] / sums[:, A]
    scatter = np.maximum(sums[:, BB] - 2 * ratio * sums[:, AB] + ratio**2 * sums[:, AA], 0)
    return figures(ratio, np.sqrt(scatter * count / (count - 1)) / sums[:, A])


def heavy_tailed(sums: Floats) -> Flags:
    """Where one replicate makes a tenth of a mean's variance, its standard error cannot be trusted either."""
    overflowed: Flags = np.isinf(sums[:, AA])
    return overflowed | (sums[:, PEAK] ** 2 > 0.1 * sums[:, AA])
