"""Each dose against placebo, with no curve assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from service.stats.arrays import Flags, Floats, floats, joined, widen
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint, Reference
from service.stats.endpoints.stages import Stages

MOST_COMPARED = 21  # arms: placebo and 20 doses
# Added to the information's diagonal, as a share of it. A dose that no chain of blocks links to placebo then has a
# variance of about its inverse, by which it is known.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Differences:
    """By least squares, where each block of patients has a level of its own. Arrays are [dose, data set]."""

    coefficients: Floats  # [data set, dose, arm]: on the whitened means of the blocks, one after another
    covariance: Floats  # [data set, dose, dose], over σ²
    exists: Flags  # False for a dose that the data cannot compare with placebo
    blocks: tuple[Arms, ...]

    @classmethod
    def of(cls, blocks: Sequence[Arms], doses: Floats) -> "Differences":
        """`doses` holds every active dose of the blocks."""
        indicators = [floats(block.dose == doses[:, None, None]) for block in blocks]
        design = joined([block.centred(each) for block, each in zip(blocks, indicators, strict=True)])
        design = np.nan_to_num(design).transpose(2, 0, 1)  # [data set, dose, arm]
        information = design @ design.transpose(0, 2, 1)
        own = np.einsum("bdd->bd", information)
        seen = own > 1e-20 * own.max(axis=1, keepdims=True)
        covariance = np.linalg.inv(information + np.eye(doses.size) * np.where(seen, _RIDGE * own, 1.0)[:, None])
        linked = np.einsum("bdd->bd", covariance) * own < 1e-3 / _RIDGE
        return cls(covariance @ design, floats(covariance), (seen & linked).T, tuple(blocks))

    @property
    def root_variance(self) -> Floats:
        """The standard errors over σ."""
        return np.where(self.exists, np.sqrt(np.einsum("bdd->db", self.covariance)), np.nan)

    @property
    def estimate(self) -> Floats:
        return self.of_means([block.mean for block in self.blocks])

    def of_means(self, means: Sequence[Floats]) -> Floats:
        """The same estimator, applied to other values for each block's arms."""
        whitened = joined([block.centred(each) for block, each in zip(self.blocks, means, strict=True)])
        return np.where(self.exists, (self.coefficients @ np.nan_to_num(whitened).T[:, :, None])[:, :, 0].T, np.nan)


class Comparisons(NamedTuple):
    """For one data set, by ascending dose, with placebo first. What does not exist is NaN, as placebo's difference."""

    dose: Floats
    n: Floats
    mean: Floats
    se: Floats
    difference: Floats
    difference_se: Floats
    lower: Floats
    upper: Floats
    p_two_sided: Floats


def compare(stages: Stages, endpoint: Endpoint, level: float) -> Comparisons | None:
    """For one trial, allowing for each block's level. None with no placebo arm, or too many doses for a table."""
    pooled = stages.pooled
    if pooled.dose.all() or not 1 < len(pooled.dose) <= MOST_COMPARED:
        return None
    if pooled.likelihood.is_least_squares:
        return _compare_means(stages.source.levelled(), endpoint, level)
    return _compare_rates(stages.source.independent(stage_effect=True), level)


def _compare_means(arms: Arms, endpoint: Endpoint, level: float) -> Comparisons:
    """By Student's t, from means that are adjusted already."""
    order = np.argsort(arms.dose[:, 0])
    error = endpoint.pure_error(arms)
    sigma = np.sqrt(np.where((error.df > 0) & (error.variance > 0), error.variance, np.nan))
    root = arms.with_correlation(np.eye(order.size)) / np.sqrt(arms.weight)  # root·rootᵀ is the means' covariance
    contrasts = np.eye(order.size)[order] - np.eye(order.size)[order[0]]
    contrasts[0] = np.nan
    difference = contrasts @ arms.mean[:, 0]
    difference_se = sigma * np.linalg.norm(contrasts @ root, axis=1)
    se = sigma * np.linalg.norm(root, axis=1)[order]
    df = widen(error.df, order.size)
    if arms.covariance and arms.covariance.arm_df is not None:  # Welch's
        terms = se**4 / arms.covariance.arm_df[order, 0]
        df = (se**2 + se[0] ** 2) ** 2 / (terms + terms[0])
    reference = Reference(level, df)
    if arms.over_placebo:
        se[0] = 0.0
    return Comparisons(
        dose=arms.dose[order, 0],
        n=arms.n[order, 0],
        mean=arms.mean[order, 0],
        se=se,
        difference=difference,
        difference_se=difference_se,
        lower=difference - reference.critical * difference_se,
        upper=difference + reference.critical * difference_se,
        p_two_sided=2 * reference.survival(np.abs(difference) / difference_se),
    )


def _compare_rates(blocks: Sequence[Arms], level: float) -> Comparisons:
    """Miettinen and Nurminen's (1985) score interval and test, over the blocks with Mantel–Haenszel weights."""
    doses = np.unique(np.concatenate([block.dose[:, 0] for block in blocks]))
    n = np.stack([(doses[:, None] == block.dose[:, 0]) @ block.n[:, 0] for block in blocks], axis=1)  # [dose, block]
    responders = np.stack([(doses[:, None] == each.dose[:, 0]) @ (each.n * each.mean)[:, 0] for each in blocks], axis=1)
    weight = np.nan_to_num(n * n[0] / (n + n[0]))
    weight /= weight.sum(axis=1, keepdims=True)
    weight[0] = np.nan
    sizes = np.maximum(n, 1)
    rate = responders / sizes
    difference = (weight * (rate - rate[0])).sum(axis=1)

    def score(null: Floats, row: Floats) -> Floats:
        own = row.astype(np.int64)
        variance = _restricted_variance(rate[own], sizes[own], rate[0], sizes[0], null[:, None])
        return floats((difference[own] - null) / np.sqrt((weight[own] ** 2 * variance).sum(axis=1) + 1e-300))

    def beyond_critical(null: Floats, row: Floats, side: Floats) -> Floats:
        """Bounded, since the score is infinite at a difference of ±1."""
        return np.arctan(score(null, row) + side * critical)

    rows = floats(np.arange(doses.size))
    sides = np.repeat([-1.0, 1.0], doses.size)
    critical = -special.ndtri((1 - level) / 2)
    least, most = floats(np.sort([np.tile(difference, 2), sides], axis=0))
    found = elementwise.find_root(
        beyond_critical,
        (least, most),
        args=(np.tile(rows, 2), sides),
        tolerances={"xatol": 1e-9},
    )
    lower, upper = np.where(np.tile(difference, 2) == sides, sides, found.x).reshape(2, -1)
    overall = responders.sum(axis=1) / n.sum(axis=1)
    variance = rate * (1 - rate) / sizes
    return Comparisons(
        dose=doses,
        n=n.sum(axis=1),
        mean=overall,
        se=np.sqrt(overall * (1 - overall) / n.sum(axis=1)),
        difference=difference,
        difference_se=np.sqrt((weight**2 * (variance + variance[0])).sum(axis=1)),
        lower=lower,
        upper=upper,
        p_two_sided=2 * special.ndtr(-np.abs(score(np.zeros(doses.size), rows))),
    )


def _restricted_variance(rate: Floats, n: Floats, placebo: Floats, n0: Floats, null: Floats) -> Floats:
    """Of a difference of two rates, at their maximum likelihood given that it is `null`: the root of a cubic."""
    ratio = n0 / n
    a = 1 + ratio
    b = -(1 + ratio + rate + ratio * placebo + null * (ratio + 2))
    c = null**2 + null * (2 * rate + ratio + 1) + rate + ratio * placebo
    d = -rate * null * (1 + null)
    v = (b / (3 * a)) ** 3 - b * c / (6 * a**2) + d / (2 * a)
    u = np.copysign(np.sqrt(np.maximum((b / (3 * a)) ** 2 - c / (3 * a), 1e-30)), v)
    angle = (np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3
    active = np.clip(2 * u * np.cos(angle) - b / (3 * a), np.maximum(null, 0), np.minimum(1 + null, 1))
    control = active - null
    return floats((active * (1 - active) / n + control * (1 - control) / n0) * (n + n0) / (n + n0 - 1))
