"""Binomial fits whose likelihood has no finite maximum, as when one arm is at 0% and the rest are at 100%.

Those alone are penalised: p patients are added for the curve's p parameters, half of them responders (Clogg and others
1991). For a free mean at each of equal arms that is Firth's penalty.
"""

from dataclasses import replace

import numpy as np

from service.stats.arrays import Flags, floats
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.binary import penalised
from service.stats.endpoints.likelihood import GAUSSIAN
from service.stats.fitting.grid import Grid
from service.stats.fitting.linear import solve_linear
from service.stats.fitting.search import Fits, fit
from service.stats.precision import Precision

_VANISHED = 1e-6  # an arm's weight n·p(1 − p), once the fit has run off towards its 0% or 100%


def fit_finitely(grid: Grid, arms: Arms, precision: Precision) -> Fits:
    fits = fit(grid, arms, precision)
    if arms.likelihood.is_least_squares or not (which := np.flatnonzero(_separated(grid.curve, arms, fits))).size:
        return fits
    penalty = np.zeros(arms.size)
    penalty[which] = grid.curve.size
    again = fit(grid, penalised(arms.take(which), penalty[which]), precision)
    assert fits.table is not None
    theta, lack, table = fits.theta.copy(), fits.lack_of_fit.copy(), fits.table.copy()
    theta[:, which], lack[which], table[:, which] = again.theta, again.lack_of_fit, again.table
    kept = penalty[fits.local_owner] == 0
    return Fits(
        theta,
        lack,
        table,
        np.append(fits.local_owner[kept], which[again.local_owner]),
        np.hstack([fits.local_theta[:, kept], again.local_theta]),
        np.append(fits.local_lack_of_fit[kept], again.local_lack_of_fit),
        penalty,
        fits.lack_of_fit,
    )


def _separated(curve: Curve, arms: Arms, fits: Fits) -> Flags:
    """Whether the arms that keep their weight are too few to fix the linear parameters."""
    p = curve.response.mean(arms.dose, fits.theta)[0]
    alive = arms.n * p * (1 - p) > _VANISHED
    found = np.asarray((~alive & (arms.n > 0)).any(axis=0))
    if (which := np.flatnonzero(found)).size:
        left = replace(arms.take(which), n=floats(alive[:, which]), likelihood=GAUSSIAN)
        root = solve_linear(curve, left, fits.theta[curve.searched][:, which]).root
        found[which] = (np.einsum("iib->ib", root) == 0).any(axis=0)
    return found
