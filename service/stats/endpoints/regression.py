"""Adjusted arm means: least squares on dose as a factor and on covariates.

Those means, their covariance and the residual sum of squares give exactly the joint fit of any curve with the
covariates. The covariates are centred, so the means are at their averages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from service.stats.arrays import Floats, Integers, column, diagonal_scale, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.covariance import Adjustment, Covariance

STAGE = "stage 2"
# A covariate with less than this share of its variance left is one that the doses and the others already explain.
_CONFOUNDED = 1e-9


class ConfoundedError(ValueError):
    def __init__(self, name: str, *, with_dose: bool) -> None:
        self.name, self.with_dose = name, with_dose


@dataclass(frozen=True)
class Rows:
    """Patients, or groups of them that share a dose and every covariate."""

    dose: Floats
    n: Floats
    mean: Floats
    within: Floats  # the sum of squares about the mean; NaN where it is unknown
    covariates: Mapping[str, Floats]


def adjusted(rows: Rows, *, by_arm: bool = False) -> Arms:
    """With `by_arm`, each dose is weighted by its own residual variance, and σ is then 1."""
    doses, arm = np.unique(rows.dose + 0.0, return_inverse=True)
    known = ~np.isnan(rows.within)
    n, observed = floats(np.bincount(arm, rows.n)), np.bincount(arm, np.where(known, rows.n, 1))
    z = np.array([each - np.average(each, weights=rows.n) for each in rows.covariates.values()]).reshape(-1, arm.size)
    estimates, inverse = _weighted(rows, arm, z, rows.n)
    residuals = rows.mean - estimates[arm] - estimates[doses.size :] @ z
    squares = np.bincount(arm, rows.n * residuals**2 + np.where(known, rows.within, 0))
    df = (observed - 1) * (1 - len(z) / max(observed.sum() - doses.size, 1))  # the arms share the covariates' cost
    if by_arm:
        estimates, inverse = _weighted(rows, arm, z, rows.n * (df / squares)[arm])
    arms = _arms(doses, n, estimates, inverse, tuple(rows.covariates), df.min() if by_arm else np.inf)
    spreads = None if by_arm else np.stack([squares, df])
    return replace(
        arms, within=floats([squares.sum() * (not by_arm)]), observations=int(observed.sum()), spreads=spreads
    )


def _weighted(rows: Rows, arm: Integers, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The coefficients, doses first, and the inverse of the normal equations."""
    level = np.average(rows.mean, weights=weight)
    sizes, weighted = np.bincount(arm, weight), z * weight
    crossed = np.array([np.bincount(arm, each) for each in weighted]).reshape(len(z), sizes.size)
    inverse = _inverse(np.block([[np.diag(sizes), crossed.T], [crossed, weighted @ z.T]]), tuple(rows.covariates))
    estimates = inverse @ np.append(np.bincount(arm, weight * (rows.mean - level)), weighted @ (rows.mean - level))
    estimates[: sizes.size] += level
    return estimates, inverse


def combined(stages: Sequence[Arms], *, stage_effect: bool) -> Arms:
    """Independent estimates as one set, by generalised least squares. The effect is of all but the first."""
    doses, arm = np.unique(np.vstack([each.dose for each in stages]), return_inverse=True)
    n, later = np.vstack([each.n for each in stages])[:, 0], np.arange(arm.size) >= len(stages[0].dose)
    design = np.column_stack([np.eye(doses.size)[arm.ravel()], *[later - np.average(later, weights=n)] * stage_effect])
    parts = np.split(design, np.cumsum([len(each.dose) for each in stages[:-1]]))
    x = np.vstack([each.whitened(part) for each, part in zip(stages, parts, strict=True)])
    y = np.vstack([each.whitened(each.mean) for each in stages])[:, 0]
    names, dfs = (STAGE,) * stage_effect, [each.covariance.df for each in stages if each.covariance]
    inverse = _inverse(x.T @ x, names)
    df = sum(dfs) if np.isfinite(dfs).all() else min(dfs)
    arms = _arms(doses, floats(np.bincount(arm.ravel(), n)), inverse @ x.T @ y, inverse, names, df)
    return replace(arms, over_placebo=stages[0].over_placebo, counted=all(each.counted for each in stages))


def _inverse(equations: Floats, names: tuple[str, ...]) -> Floats:
    scale = diagonal_scale(equations)
    unit, k = equations / scale, len(equations) - len(names)
    after_doses = unit[k:, k:] - unit[k:, :k] @ np.linalg.solve(unit[:k, :k], unit[:k, k:])
    left = after_doses.copy()
    for j, name in enumerate(names):
        if not left[j, j] > _CONFOUNDED:
            raise ConfoundedError(name, with_dose=not after_doses[j, j] > _CONFOUNDED)
        left -= np.outer(left[j], left[j]) / left[j, j]
    return floats(np.linalg.inv(unit) / scale)


def _arms(doses: Floats, n: Floats, estimates: Floats, inverse: Floats, names: tuple[str, ...], df: float) -> Arms:
    k = doses.size
    slopes = floats(np.linalg.solve(inverse[:k, :k], inverse[:k, k:]).T)
    adjustment = Adjustment(names, estimates[k:], slopes, np.diag(inverse[k:, k:] - slopes @ inverse[:k, k:]))
    return Arms(
        column(doses),
        column(n),
        column(estimates[:k]),
        within=np.zeros(1),
        observations=int(n.sum()),
        covariance=Covariance.of(inverse[:k, :k], df),
        adjustment=adjustment if names else None,
    )
