"""The chance that the largest of several t statistics passes a critical value, when there is an effect.

Along the statistics' first principal axis the chance is a normal integral. The other axes, and the estimate of σ, are
averaged over fixed, evenly spread points.
"""

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.testing.points import normal_points

# The chance is good to about 2e-4; or, for a simulated trial, to 0.003.
EXACT_POINTS = 2**12
ROUGH_POINTS = 2**7


def chance_of_exceeding(centre: Floats, covariance: Floats, critical: Floats, df: Floats, points: int) -> Floats:
    """[member]. The statistics' numerators, over σ, are normal: `centre` is [member, statistic]."""
    variances, axes = np.linalg.eigh(covariance)
    vectors = (axes * np.sqrt(np.maximum(variances, 0))[:, None])[:, :, ::-1]
    vectors *= np.where(vectors.sum(axis=1, keepdims=True) < 0, -1, 1)  # whatever signs the library chose
    lead = vectors[:, :, :1]
    z = normal_points(centre.shape[1], points)  # the first row is for s, and the others for the remaining axes
    threshold = critical[:, None] * _sd_ratio(df, z[0])
    # Each statistic stays under the threshold on one side of this point on the first axis.
    room = threshold[:, None] - centre[:, :, None] - vectors[:, :, 1:] @ z[1:]
    room /= np.where(np.abs(lead) < 1e-9, 1e-9, lead)
    falling = lead <= -1e-9
    upper = np.where(falling, np.inf, room).min(axis=1)
    accepted = special.ndtr(upper)
    if falling.any():
        lower = np.where(falling, room, -np.inf).max(axis=1)
        accepted = np.maximum(accepted - special.ndtr(lower), 0)
    return floats(1 - accepted.mean(axis=1))


def _sd_ratio(df: Floats, scores: Floats) -> Floats:
    """[member, point]: s/σ at these normal scores."""
    if np.isinf(df).all():
        return np.ones((1, 1))
    nodes = np.linspace(-5, 5, 81)
    distinct, member = np.unique(df, return_inverse=True)
    ratios = np.sqrt(special.chdtri(distinct[:, None], special.ndtr(-nodes)) / distinct[:, None])
    return floats([np.interp(scores, nodes, each) for each in ratios])[member]
