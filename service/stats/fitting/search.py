"""The maximum likelihood estimate: every dip of the grid is refined, and the lowest wins."""

from dataclasses import dataclass

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.lanes import WIDTH
from service.stats.fitting.dips import NONE, lowest_dips
from service.stats.fitting.grid import Grid
from service.stats.fitting.linear import scan
from service.stats.fitting.newton import Starts, descend


@dataclass(frozen=True)
class Fits:
    """The global fit of each data set of a batch, and the local ones that it beat."""

    theta: Floats  # [parameter, data set]; NaN where the curve could not be evaluated
    lack_of_fit: Floats  # [data set]: the residual sum of squares of the arm means
    table: Floats  # [node, data set]: the lack of fit on the grid
    local_owner: Integers
    local_theta: Floats
    local_lack_of_fit: Floats


def fit(grid: Grid, arms: Arms, *, tolerance: float = 0.0) -> Fits:
    """`tolerance` is the fall in the sum of squares that is not worth another step."""
    table = scan(grid.curve, arms, grid.phi[:, :, None])
    dips = lowest_dips(table, grid.neighbours, grid.starts)
    dips[0] = np.maximum(dips[0], 0)
    found = np.flatnonzero(dips != NONE)  # rank by rank, so each data set's lowest dip comes first
    owner, node = found % arms.size, dips.ravel()[found].astype(np.int64)
    starts = Starts(owner, np.take(grid.positions, node, axis=1), np.take(grid.spacing, node, axis=1))
    theta, lack = descend(grid.curve, arms, starts, tolerance)

    best_theta, best_lack = floats(theta[:, : arms.size].copy()), lack[: arms.size].copy()
    better = np.flatnonzero(lack < best_lack[owner])
    better = better[np.argsort(-lack[better], kind="stable")]  # of repeated indices, the last is kept
    best_theta[:, owner[better]], best_lack[owner[better]] = theta[:, better], lack[better]
    return Fits(best_theta, best_lack, table, owner, theta, lack)


def batch_tolerance(variance: float) -> float:
    """A tolerance that leaves an estimate within 1e-5 standard errors of the exact one."""
    return 1e-10 * variance


def batch_size(grid: Grid) -> int:
    """As many data sets as keep the scanned grid in the processor's cache.

    An odd number of blocks, since rows a power of two apart would compete for the same cache lines.
    """
    return WIDTH * (min(125, 2**13 // int(grid.positions.shape[1])) | 1)
