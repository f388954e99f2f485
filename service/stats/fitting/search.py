"""The maximum likelihood estimate: every local minimum of the grid is refined, and the lowest wins."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, pick, widen
from service.stats.compiled.lanes import WIDTH
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.binary import empirical_logits, penalised
from service.stats.fitting.grid import Grid
from service.stats.fitting.newton import LocalFits, descend
from service.stats.fitting.scan import scan
from service.stats.fitting.starts import Starts, exact_start, find_starts, has_exact_start
from service.stats.precision import Precision

# By the number of searched parameters.
_NEWTON_EVALUATIONS = (2, 20, 200, 1000)


@dataclass(frozen=True)
class Fits:
    """The global fit of each data set of a batch, and the local ones that it beat."""

    theta: Floats  # [parameter, data set]; NaN where the curve could not be evaluated
    lack_of_fit: Floats  # [data set]: the residual sum of squares of the arm means
    table: Floats | None  # [node, data set]: the lack of fit on any grid scanned; roughly, for fast binomial fits
    local_owner: Integers
    local_theta: Floats
    local_lack_of_fit: Floats
    # Where a binomial likelihood has no finite maximum, all of the above are for data with this many patients added.
    penalty: Floats | None = None  # [data set]
    unpenalised: Floats | None = None  # [data set]: the least deviance of the data themselves

    def of_member(self, member: int) -> "Fits":
        """Those of one data set."""
        own = slice(member, member + 1)
        local = np.flatnonzero(self.local_owner == member)
        return Fits(
            theta=pick(self.theta, own),
            lack_of_fit=pick(self.lack_of_fit, own),
            table=None if self.table is None else pick(self.table, own),
            local_owner=np.zeros_like(local),
            local_theta=np.take(self.local_theta, local, axis=1),
            local_lack_of_fit=self.local_lack_of_fit[local],
            penalty=None if self.penalty is None else pick(self.penalty, own),
            unpenalised=None if self.unpenalised is None else pick(self.unpenalised, own),
        )

    def as_fitted(self, arms: Arms) -> Arms:
        return arms if self.penalty is None else penalised(arms, self.penalty)

    @property
    def least(self) -> Floats:
        """The lack of fit by which curves compare."""
        return self.lack_of_fit if self.unpenalised is None else self.unpenalised


def fit(grid: Grid, arms: Arms, precision: Precision, *, held: Mapping[int, Floats] | None = None) -> Fits:
    """Find each data set's starts, refine them all, and keep the lowest.

    `held` keeps some axes at a position for each data set.
    """
    if held:
        return _fit_holding(grid, arms, precision, held)
    if not precision.is_full and has_exact_start(grid, arms):
        table = None
        starts = exact_start(grid, arms)
    else:
        exactly = precision.is_full or arms.likelihood.is_least_squares
        table = scan(grid.curve, arms, grid.phi[:, :, None]) if exactly else _binomial_scan(grid, arms)
        starts = find_starts(grid, table)
    race = not precision.is_full and len(grid.axes) > 1  # on one axis there are too few starts for it to pay
    # A lone winner must come as close as the best of several starts would have.
    tolerance = precision.tolerance / 100 if race else precision.tolerance
    local = descend(grid.curve, arms, starts, tolerance, race=race)
    return _lowest(local, starts, table, size=arms.size)


def _fit_holding(grid: Grid, arms: Arms, precision: Precision, held: Mapping[int, Floats]) -> Fits:
    """The search over the axes that are not held. It takes no short cut, at either precision."""
    axes = list(held)
    size = len(held[axes[0]])
    free_grid = grid.holding(held)
    position = widen(free_grid.positions[:, :1], size).copy()
    position[axes] = list(held.values())
    phi = widen(free_grid.phi[:, :, None], size).copy()
    phi[axes] = grid.curve.phi(position)[axes, None]

    table = scan(grid.curve, arms, phi)
    starts = find_starts(free_grid, table)
    for axis, values in held.items():
        starts.position[axis] = values[starts.owner]
    local = descend(grid.curve, arms, starts, precision.tolerance)
    return _lowest(local, starts, table, size=size)


def _lowest(local: LocalFits, starts: Starts, table: Floats | None, *, size: int) -> Fits:
    """The best local fit of each of `size` data sets. The first `size` starts are theirs, in order."""
    owner = starts.owner
    theta = local.theta[:, :size].copy()
    lack_of_fit = local.lack_of_fit[:size].copy()
    better = size + np.flatnonzero(local.lack_of_fit[size:] < lack_of_fit[owner[size:]])
    better = better[np.argsort(-local.lack_of_fit[better], kind="stable")]  # of repeated indices, the last is kept
    theta[:, owner[better]] = local.theta[:, better]
    lack_of_fit[owner[better]] = local.lack_of_fit[better]
    return Fits(
        theta=theta,
        lack_of_fit=lack_of_fit,
        table=table,
        local_owner=owner,
        local_theta=local.theta,
        local_lack_of_fit=local.lack_of_fit,
    )


def _binomial_scan(grid: Grid, arms: Arms) -> Floats:
    """The deviance costs many times a sum of squares, and for a fast fit the scan has only to find the valleys.

    Empirical logits misplace them where an arm has one responder or none, or all but one. On two axes or more,
    the many starts make up for that.
    """
    table = scan(grid.curve, empirical_logits(arms), grid.phi[:, :, None])
    rarer_outcomes = arms.n * np.minimum(arms.mean, 1 - arms.mean)
    extreme = np.flatnonzero(((rarer_outcomes < 1.5) & (arms.n > 0)).any(axis=0))
    if len(grid.axes) == 1 and extreme.size:
        table[:, extreme] = scan(grid.curve, arms.take(extreme), grid.phi[:, :, None])
    return table


def batch_size(grid: Grid) -> int:
    """As many data sets as keep the scanned grid in the processor's cache.

    An odd number of blocks, since rows a power of two apart would compete for the same cache lines.
    """
    nodes = int(grid.positions.shape[1])
    blocks = min(251, 2**14 // nodes)
    return WIDTH * (blocks | 1)


def fit_seconds(grid: Grid, arms: int) -> float:
    points = int(grid.positions.shape[1]) + _NEWTON_EVALUATIONS[len(grid.axes)] * grid.curve.link.fitting_cost
    return 5e-8 + points * arms * grid.curve.evaluation_seconds * (0.5 if grid.curve.is_intercept_plus_shape else 1)
