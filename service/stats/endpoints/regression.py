"""Adjusted arm means: least squares on dose as a factor and on covariates, for a batch of data sets.

Those means, their covariance and the residual sum of squares give exactly the joint fit of any curve with the
covariates. The covariates are centred, so the means are at their averages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, joined, widen
from service.stats.endpoints.arms import Arms, Spreads, count_of
from service.stats.endpoints.covariance import MOST_ERROR_RATIO, Adjustment, Covariance

STAGE = "stage 2"  # the covariate that marks the later blocks
# A covariate with less than this share of its variance left is one that the doses and the others already explain.
_CONFOUNDED = 1e-9


@dataclass(frozen=True)
class Rows:
    """Patients, or groups of them that share a dose and every covariate. Arrays are [row, data set]."""

    dose: Floats
    n: Floats
    mean: Floats
    within: Floats  # the sum of squares about the mean, as far as it is known
    observations: Floats  # `n`, less those whose spread is unknown
    block: Integers  # [row]: the block of patients that it is of, from 0
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    at_zero: frozenset[str] = frozenset()  # the covariates at whose 0, and not whose average, the means are

    @classmethod
    def of(cls, blocks: Sequence[Arms]) -> "Rows":
        spreads = [_spreads(each) for each in blocks]
        n = joined([each.n for each in blocks])
        return cls(
            dose=joined([each.dose for each in blocks]),
            n=n,
            mean=joined([each.mean for each in blocks]),
            within=joined([each.squares for each in spreads]),
            observations=joined([each.df for each in spreads]) + (n > 0),
            block=np.repeat(np.arange(len(blocks)), [len(each.dose) for each in blocks]),
        )

    def with_stage_effect(self) -> "Rows":
        """All blocks but the first share an intercept of their own."""
        return replace(self, covariates={**self.covariates, STAGE: column(self.block > 0)})

    def with_block_effects(self, *, at_first: bool) -> "Rows":
        """Each block has an intercept of its own. The means are the first block's, or else the patients' average."""
        later = {f"{STAGE}, block {block}": column(self.block == block) for block in range(1, self.block.max() + 1)}
        return replace(self, covariates={**self.covariates, **later}, at_zero=frozenset(later if at_first else ()))

    def without_arms_under(self, fewest: int) -> "Rows":
        """The doses with fewer patients are emptied."""
        levels = _Levels(self.dose, self.mean.shape[1])
        kept = levels.by_row(levels.sums(self.n)) >= fewest
        return replace(self, n=self.n * kept, within=self.within * kept, observations=self.observations * kept)


def _spreads(arms: Arms) -> Spreads:
    """Where only the pooled sum of squares is known, the arms share it by their degrees of freedom."""
    if arms.spreads:
        return arms.spreads
    df = np.maximum(arms.n - 1, 0)
    return Spreads(squares=arms.within * df / np.maximum(df.sum(axis=0), 1), df=df)


class Confounding(NamedTuple):
    """Which covariates [covariate, data set] have no variance of their own."""

    names: tuple[str, ...]
    with_dose: Flags
    with_earlier: Flags  # with the dose and the covariates before it

    @property
    def is_absent(self) -> Flags:
        """[data set]"""
        return np.asarray(~self.with_earlier.any(axis=0))


class Regression(NamedTuple):
    """A data set with a fault has arms with no weight, and means of NaN."""

    arms: Arms
    confounding: Confounding
    # With weights by arm: the means' own variances [arm, data set]. It is a fault if one is 0, or they lie far apart.
    variances: Floats | None = None


@dataclass(frozen=True)
class _Levels:
    """Dose as a factor. Where the data sets differ in their doses, a dose's level is the first row that has it."""

    dose_by_row: Floats
    size: int

    @cached_property
    def dose(self) -> Floats:
        return column(np.unique(self.dose_by_row + 0.0)) if self.dose_by_row.shape[1] == 1 else self.dose_by_row

    @cached_property
    def _index(self) -> Integers:
        """[row, data set], into a flattened array [level, data set]."""
        if self.dose.shape[1] == 1:
            level = np.searchsorted(self.dose[:, 0], self.dose_by_row)
        else:
            level = (self.dose[:, None] == self.dose).argmax(axis=0)
        return np.asarray(level * self.size + np.arange(self.size))

    def sums(self, values: Floats) -> Floats:
        """[level, data set], of values [row, data set]."""
        totals = np.bincount(self._index.ravel(), widen(values, self.size).ravel(), len(self.dose) * self.size)
        return floats(totals.reshape(-1, self.size))

    def by_row(self, values: Floats) -> Floats:
        return floats(values.ravel()[self._index])


class _Solution(NamedTuple):
    """The doses come first, then the covariates."""

    estimates: Floats  # [coefficient, data set]
    inverse: Floats  # [data set, coefficient, coefficient]: of the normal equations
    confounding: Confounding


def regress(rows: Rows, *, by_arm: bool = False) -> Regression:
    """With `by_arm`, each dose is weighted by its own residual variance, and σ is then 1."""
    levels = _Levels(rows.dose, rows.mean.shape[1])
    n = levels.sums(rows.n)
    observations = levels.sums(rows.observations)
    present = n > 0
    names, centred = _centred_covariates(rows)
    solution = _least_squares(rows, levels, names, centred, weight=rows.n)

    arm_means, coefficients = np.split(solution.estimates, [len(n)])
    residuals = rows.mean - levels.by_row(arm_means) - np.einsum("cb,crb->rb", coefficients, centred)
    df = observations - present
    df *= 1 - centred.any(axis=1).sum(axis=0) / np.maximum(df.sum(axis=0), 1)  # the arms share the covariates' cost
    spreads = Spreads(squares=levels.sums(rows.n * residuals**2 + rows.within), df=df)
    usable = solution.confounding.is_absent
    total = count_of(observations)
    if not by_arm:
        arms = _arms(levels.dose, n, solution, df=floats([np.inf]), usable=usable)
        arms = replace(arms, within=spreads.squares.sum(axis=0), observations=total, spreads=spreads)
        return Regression(arms, solution.confounding)

    rounding = 1e-13 * np.abs(arm_means * present).max(axis=0, initial=1e-30)
    has_spread = (df > 0) & (spreads.squares > n * rounding**2)
    variances = np.where(present, np.where(has_spread, spreads.squares / df / n, 0.0), np.nan)
    least_variance = np.fmin.reduce(variances)
    usable &= (least_variance > 0) & (np.fmax.reduce(variances) <= MOST_ERROR_RATIO**2 * least_variance)
    precision = np.where(present & usable, df / spreads.squares, 1.0)
    weighted = _least_squares(rows, levels, names, centred, weight=rows.n * levels.by_row(precision))
    usable &= weighted.confounding.is_absent
    least_df = np.where(usable, np.where(present, df, np.inf).min(axis=0), 0.0)
    arms = replace(_arms(levels.dose, n, weighted, df=least_df, usable=usable, arm_df=df), observations=total)
    return Regression(arms, weighted.confounding, variances[_given(n)])


def _centred_covariates(rows: Rows) -> tuple[tuple[str, ...], Floats]:
    """Those that vary among the patients of some data set, as [covariate, row, data set]. Elsewhere they are 0."""
    size = rows.mean.shape[1]
    has_patients = rows.n > 0
    centred = {}
    for name, values in rows.covariates.items():
        observed = np.where(has_patients, values, np.nan)
        varies = np.fmax.reduce(observed) > np.fmin.reduce(observed)
        if varies.any():
            average = (rows.n * values).sum(axis=0) / np.maximum(rows.n.sum(axis=0), 1)
            centred[name] = widen((values if name in rows.at_zero else values - average) * varies, size)
    return tuple(centred), np.reshape(list(centred.values()), (-1, len(rows.n), size))


def _least_squares(rows: Rows, levels: _Levels, names: tuple[str, ...], centred: Floats, weight: Floats) -> _Solution:
    k = len(levels.dose)
    overall = (weight * rows.mean).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
    responses = rows.mean - overall
    weighted = centred * weight
    equations = np.zeros((levels.size, k + len(names), k + len(names)))
    equations[:, range(k), range(k)] = levels.sums(weight).T
    for j, covariate in enumerate(weighted, k):
        equations[:, j, :k] = equations[:, :k, j] = levels.sums(covariate).T
    equations[:, k:, k:] = weighted.transpose(2, 0, 1) @ centred.transpose(2, 1, 0)
    totals = np.vstack([levels.sums(weight * responses), np.einsum("crb,rb->cb", weighted, responses)])
    solution = _solve(equations, totals, names)
    solution.estimates[:k] += overall
    return solution


def combine_estimates(stages: Sequence[Arms], *, stage_effect: bool) -> Regression:
    """Independent estimates as one set, by generalised least squares. The effect is of all but the first."""
    stage_effect = stage_effect and not stages[0].over_placebo  # differences from each one's placebo have none left
    doses, level = np.unique(np.concatenate([each.dose[:, 0] for each in stages]), return_inverse=True)
    n = np.concatenate([each.n[:, 0] for each in stages])
    design = np.eye(doses.size)[level]
    if stage_effect:
        later = np.arange(level.size) >= len(stages[0].dose)
        design = np.column_stack([design, later - np.average(later, weights=n)])
    by_stage = np.split(design, np.cumsum([len(each.dose) for each in stages[:-1]]))
    x = np.vstack([each.whitened(part) for each, part in zip(stages, by_stage, strict=True)])
    y = np.vstack([each.whitened(each.mean) for each in stages])
    solution = _solve((x.T @ x)[None], x.T @ y, names=(STAGE,) if stage_effect else ())

    dfs = np.concatenate([each.covariance.df for each in stages if each.covariance])
    df = dfs.sum() if np.isfinite(dfs).all() else dfs.min()
    usable = solution.confounding.is_absent
    arms = _arms(column(doses), column(np.bincount(level, n)), solution, df=floats([df]), usable=usable)
    arms = replace(arms, over_placebo=stages[0].over_placebo, counted=all(each.counted for each in stages))
    return Regression(arms, solution.confounding)


def _solve(equations: Floats, totals: Floats, names: tuple[str, ...]) -> _Solution:
    """The normal equations [data set, coefficient, coefficient]. A coefficient with no data is 0, with variance 1."""
    identity = np.eye(equations.shape[1])
    equations = equations + identity * (equations == 0)
    root = np.sqrt(np.einsum("bii->bi", equations))
    scale = root[:, :, None] * root[:, None, :]
    scaled = equations / scale
    confounding = _confounding(scaled, names)
    scaled[~confounding.is_absent] = identity
    inverse = np.linalg.inv(scaled) / scale
    return _Solution(np.einsum("bij,jb->ib", inverse, totals), floats(inverse), confounding)


def _confounding(scaled: Floats, names: tuple[str, ...]) -> Confounding:
    """Sweep out the doses and then each covariate in turn, noting the share of its variance that is left."""
    k = scaled.shape[1] - len(names)
    left = scaled[:, k:, k:] - scaled[:, k:, :k] @ np.linalg.solve(scaled[:, :k, :k], scaled[:, :k, k:])
    with_dose = ~(np.einsum("bjj->jb", left) > _CONFOUNDED)
    with_earlier = np.zeros_like(with_dose)
    for j in range(len(names)):
        pivot = left[:, j, j]
        with_earlier[j] = ~(pivot > _CONFOUNDED)
        left = left - left[:, :, j, None] * left[:, None, j] / np.where(with_earlier[j], np.inf, pivot)[:, None, None]
    return Confounding(names, with_dose, with_earlier)


def _given(n: Floats) -> Integers:
    """The doses that some data set has patients on; or all, where there is nobody."""
    return np.flatnonzero(n.any(axis=1) | ~n.any())


def _arms(
    dose: Floats, n: Floats, solution: _Solution, *, df: Floats, usable: Flags, arm_df: Floats | None = None
) -> Arms:
    k = len(dose)
    given = _given(n)
    of_means = solution.inverse[:, given][:, :, given]
    adjustment = None
    if names := solution.confounding.names:
        crossed = solution.inverse[:, given, k:]
        slopes = np.linalg.solve(of_means, crossed).transpose(0, 2, 1)
        adjustment = Adjustment(
            names=names,
            coefficients=floats(solution.estimates[k:]),
            slopes=floats(slopes.transpose(1, 2, 0)),
            variance=floats(np.einsum("bjj->jb", solution.inverse[:, k:, k:] - slopes @ crossed)),
        )
    covariance = Covariance.of(of_means, df, present=(n[given] > 0) & usable)
    return Arms(
        dose=dose[given],
        n=n[given],
        mean=floats(np.where(usable, solution.estimates[given], np.nan)),
        within=np.zeros(1),
        observations=count_of(n),
        covariance=covariance if arm_df is None else replace(covariance, arm_df=arm_df[given]),
        adjustment=adjustment,
    )
