"""The maximum likelihood estimate: every local minimum of the grid is refined, and the lowest wins."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, pick, widen
from service.stats.compiled.lanes import WIDTH
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.binary import empirical_logits, penalised
from service.stats.fitting.closed_form import exact_start, has_exact_start
from service.stats.fitting.grid import Grid
from service.stats.fitting.newton import descend
from service.stats.fitting.scan import scan
from service.stats.fitting.starts import find_starts
from service.stats.precision import Precision
from service.stats.stopping import stop_if_asked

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
    """`held` keeps some axes at a position for each data set."""
    stop_if_asked()
    size, phi = arms.size, grid.phi[:, :, None]
    if held:
        grid, size = grid.holding(held), len(next(iter(held.values())))
        position = widen(grid.positions[:, :1], size).copy()
        position[list(held)] = list(held.values())
        phi = widen(grid.phi[:, :, None], size).copy()
        phi[list(held)] = grid.curve.phi(position)[list(held), None]
    short_cuts = not (precision.is_full or held)
    table = None
    if short_cuts and has_exact_start(grid, arms):
        starts = exact_start(grid, arms)
    else:
        roughly = short_cuts and not arms.likelihood.is_least_squares
        table = _binomial_scan(grid, arms) if roughly else scan(grid.curve, arms, phi)
        starts = find_starts(grid, table)
    owner = starts.owner
    for axis, values in (held or {}).items():
        starts.position[axis] = values[owner]
    race = short_cuts and len(grid.axes) > 1  # on one axis there are too few starts for it to pay
    # A lone winner must come as close as the best of several starts would have.
    tolerance = precision.tolerance / 100 if race else precision.tolerance
    theta, lack = descend(grid.curve, arms, starts, tolerance, race=race)

    best_theta, best_lack = theta[:, :size].copy(), lack[:size].copy()
    better = size + np.flatnonzero(lack[size:] < best_lack[owner[size:]])
    better = better[np.argsort(-lack[better], kind="stable")]  # of repeated indices, the last is kept
    best_theta[:, owner[better]], best_lack[owner[better]] = theta[:, better], lack[better]
    return Fits(best_theta, best_lack, table, owner, theta, lack)


def _binomial_scan(grid: Grid, arms: Arms) -> Floats:
    """The deviance costs many times a sum of squares, and for a fast fit the scan has only to find the valleys.

    Empirical logits misplace them where an arm has one responder or none, or all but one. On two axes or more,
    the many starts make up for that.
    """
    table = scan(grid.curve, empirical_logits(arms), grid.phi[:, :, None])
    extreme = np.flatnonzero(((arms.n * np.minimum(arms.mean, 1 - arms.mean) < 1.5) & (arms.n > 0)).any(axis=0))
    if len(grid.axes) == 1 and extreme.size:
        table[:, extreme] = scan(grid.curve, arms.take(extreme), grid.phi[:, :, None])
    return table


def batch_size(grid: Grid) -> int:
    """As many data sets as keep the scanned grid in the processor's cache.

    An odd number of blocks, since rows a power of two apart would compete for the same cache lines.
    """
    return WIDTH * (min(251, 2**14 // int(grid.positions.shape[1])) | 1)


def fit_seconds(grid: Grid, arms: int) -> float:
    points = int(grid.positions.shape[1]) + _NEWTON_EVALUATIONS[len(grid.axes)] * grid.curve.link.fitting_cost
    return 5e-8 + points * arms * grid.curve.evaluation_seconds * (0.5 if grid.curve.is_intercept_plus_shape else 1)
