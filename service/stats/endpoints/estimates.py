"""Estimates that come with their own covariance: from another model, or from each arm's own variance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from service.stats.arrays import Floats, column
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.covariance import Covariance
from service.stats.endpoints.endpoint import Endpoint

# Differences from placebo are arm estimates with placebo at 0, and this share of the least variance for its own.
_PINNED = 1e-12


@dataclass(frozen=True)
class Estimates(Endpoint):
    description = "come as estimates with a covariance, to which the curve is fitted by generalised least squares"

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the estimates, taken as normal."""
        own = slice(int(arms.over_placebo), None)
        log_root = np.log(arms.weight[own]).sum() / 2 + np.log(np.diag(arms.mixing)[own]).sum()
        return float(log_root - (arms.weight[own].size * math.log(2 * math.pi) + lack_of_fit) / 2)


@dataclass(frozen=True)
class ByArm(Estimates):
    description = (
        "are normal, with a variance of their own at each dose. Each arm is weighted by its estimate of that, and "
        "Student's t has the degrees of freedom of the smallest arm"
    )


def as_arms(doses: Floats, values: Floats, matrix: Floats, n: Floats | None, df: float, *, over_placebo: bool) -> Arms:
    """With `over_placebo`, `n` alone has an entry for placebo, and that comes first."""
    if over_placebo:
        doses, values = np.append(0.0, doses), np.append(0.0, values)
        matrix = linalg.block_diag(_PINNED * np.linalg.eigvalsh(matrix)[0], matrix)
    order, sizes = np.argsort(doses), np.ones(doses.size) if n is None else n
    return Arms(
        column(doses[order] + 0.0),
        column(sizes[order]),
        column(values[order]),
        within=np.zeros(1),
        observations=int(sizes.sum()),
        covariance=Covariance.of(matrix[np.ix_(order, order)], df),
        over_placebo=over_placebo,
        counted=n is not None,
    )
