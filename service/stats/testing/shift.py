"""Whether responses shifted between two stages."""

import numpy as np
from scipy import special

from service.stats.arrays import Floats, Integers, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint


def shift_p_value(endpoint: Endpoint, first: Arms, second: Arms) -> float:
    """Two-sided, of the weighted mean difference at the doses that they share.

    NaN where they share none, or where their means are not on one footing, as after adjusting each for its covariates.
    """
    if first.adjustment or second.adjustment or first.over_placebo:
        return np.nan
    first = endpoint.for_test(first)
    second = endpoint.for_test(second)
    _, own, other = np.intersect1d(first.dose, second.dose, return_indices=True)
    weight = 1 / (1 / first.weight[own] + 1 / second.weight[other])
    variance, df = endpoint.pure_error(first, second)
    gap = np.sum(weight * (second.mean[other] - first.mean[own]))
    spread = _variance_of_sum(first, own, weight) + _variance_of_sum(second, other, weight)
    t = gap / np.sqrt(variance[0] * spread)
    return float(2 * special.stdtr(df[0], -np.abs(t)))


def _variance_of_sum(arms: Arms, which: Integers, coefficients: Floats) -> float:
    """The variance of this combination of some arms' means, over σ²."""
    scaled = np.zeros_like(arms.mean)
    scaled[which] = coefficients / np.sqrt(arms.weight[which])
    if arms.correlated:
        scaled = floats(np.linalg.solve(arms.whitening[:, :, 0].T, scaled))
    return float(np.square(scaled).sum())
