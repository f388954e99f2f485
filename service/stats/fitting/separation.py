"""Binomial fits whose likelihood has no finite maximum, as when one arm is at 0% and the rest are at 100%.

Those alone are penalised: p patients are added for the curve's p parameters, half of them responders (Clogg and others
1991). For a free mean at each of equal arms that is Firth's penalty.
"""

from dataclasses import replace

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, floats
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
    if arms.likelihood.is_least_squares:
        return fits
    separated = np.flatnonzero(_separated(grid.curve, arms, fits))
    if not separated.size:
        return fits
    penalty = np.zeros(arms.size)
    penalty[separated] = grid.curve.size
    refits = fit(grid, penalised(arms.take(separated), penalty[separated]), precision)
    return _with_refits(fits, separated, refits, penalty)


def _with_refits(fits: Fits, separated: Integers, refits: Fits, penalty: Floats) -> Fits:
    """The fits of a batch, with the penalised ones in the places of the separated data sets."""
    assert fits.table is not None
    theta = fits.theta.copy()
    theta[:, separated] = refits.theta
    lack_of_fit = fits.lack_of_fit.copy()
    lack_of_fit[separated] = refits.lack_of_fit
    table = fits.table.copy()
    table[:, separated] = refits.table
    kept = penalty[fits.local_owner] == 0
    return Fits(
        theta=theta,
        lack_of_fit=lack_of_fit,
        table=table,
        local_owner=np.append(fits.local_owner[kept], separated[refits.local_owner]),
        local_theta=np.hstack([fits.local_theta[:, kept], refits.local_theta]),
        local_lack_of_fit=np.append(fits.local_lack_of_fit[kept], refits.local_lack_of_fit),
        penalty=penalty,
        unpenalised=fits.lack_of_fit,
    )


def _separated(curve: Curve, arms: Arms, fits: Fits) -> Flags:
    """Whether the arms that keep their weight are too few to fix the linear parameters."""
    p = curve.response.mean(arms.dose, fits.theta)[0]
    has_weight = arms.n * p * (1 - p) > _VANISHED
    found = np.asarray((~has_weight & (arms.n > 0)).any(axis=0))
    which = np.flatnonzero(found)
    if which.size:
        left = replace(arms.take(which), n=floats(has_weight[:, which]), likelihood=GAUSSIAN)
        root = solve_linear(curve, left, fits.theta[curve.searched][:, which]).root
        found[which] = (np.einsum("iib->ib", root) == 0).any(axis=0)
    return found
