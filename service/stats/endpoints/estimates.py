"""Estimates that come with their own covariance: from another model, or from each arm's own variance."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from service.stats.arrays import Floats, column, diagonal_scale, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.covariance import INDEPENDENT, Covariance
from service.stats.endpoints.endpoint import Endpoint

# Differences from placebo are arm estimates with placebo at 0, and this share of the least variance for its own.
_PINNED = 1e-12
FEWEST_BY_ARM = 3  # patients, for an arm of stage 2 to be in its test


@dataclass(frozen=True)
class Estimates(Endpoint):
    description = "come as estimates with a covariance, to which the curve is fitted by generalised least squares"

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the estimates, taken as normal."""
        own = arms.estimated
        log_root = np.log(arms.weight[own]).sum() / 2 + np.log(np.diag(arms.mixing)[own]).sum()
        return float(log_root - (arms.weight[own].size * math.log(2 * math.pi) + lack_of_fit) / 2)

    def planned(self, pilot: Arms, dose: Floats, n: Floats) -> Arms:
        """Independent arms, with the variance for one patient that the pilot had at or around each dose."""
        each = pilot.n[:, 0] / pilot.weight[:, 0]
        if pilot.over_placebo:
            each = np.full(each.size, np.mean(each[1:] / (1 + pilot.n[1:, 0] / pilot.n[0, 0])))
        weight = n / np.exp(np.interp(dose, pilot.dose[:, 0], np.log(each)))
        df = self._planned_df(n) if self.df(pilot, 0) < math.inf else math.inf
        return replace(super().planned(pilot, dose, n), covariance=Covariance(floats(weight), INDEPENDENT, df))

    def _planned_df(self, n: Floats) -> float:
        return float(n.sum() - n.size)


@dataclass(frozen=True)
class ByArm(Estimates):
    description = (
        "are normal, with a variance of their own at each dose. Each arm is weighted by its estimate of that, and "
        "Student's t has the degrees of freedom of the smallest arm"
    )

    def _planned_df(self, n: Floats) -> float:
        return float(n[n >= FEWEST_BY_ARM].min(initial=n.max()) - 1)


def as_arms(doses: Floats, values: Floats, matrix: Floats, n: Floats | None, df: float, *, over_placebo: bool) -> Arms:
    """With `over_placebo`, `n` alone has an entry for placebo, and that comes first."""
    if over_placebo:
        doses, values = np.append(0.0, doses), np.append(0.0, values)
        matrix = linalg.block_diag(floats([_PINNED * _least_variance(matrix)]), matrix)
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


def _least_variance(matrix: Floats) -> float:
    """A lower bound for the least eigenvalue, which rounding would lose beside a far larger variance."""
    return float(np.linalg.eigvalsh(matrix / diagonal_scale(matrix))[0] * np.diag(matrix).min())
