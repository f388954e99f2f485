"""The guess that a pilot's doses imply."""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, floats, lattice
from service.stats.curves.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Space
from service.stats.endpoints.arms import Arms
from service.stats.fitting.grid import COARSE, make_grid
from service.stats.fitting.information import information
from service.stats.precision import fast


class _GridSearch(NamedTuple):
    nodes: int  # on each axis
    zooms: int
    reach: int  # steps on either side of the best node that the next grid covers


# By the number of parameters to find.
_SEARCH = {
    1: _GridSearch(nodes=63, zooms=4, reach=1),
    2: _GridSearch(nodes=15, zooms=5, reach=2),
    3: _GridSearch(nodes=9, zooms=5, reach=2),
}


def implied_guess(curve: Curve, pilot: Arms, known: Floats) -> Floats:
    """The φ [searched parameter, 1] for which the pilot is most D-efficient over its own dose range.

    `known` holds the values that need no finding, and NaN for the others.
    """
    curve = curve.plain
    free = np.isnan(known[:, 0])
    if not free.any():
        return known
    space = Space(n=pilot.patients, low=float(pilot.dose.min()), high=float(pilot.dose.max()))
    box = np.where(free, curve.position_box[:, :, 0], curve.position(known)[:, 0])
    if space.low == space.high:  # one dose is as good for any value
        return np.where(free[:, None], curve.phi(box.mean(axis=0)[:, None]), known)
    search = _SEARCH[int(free.sum())]
    window = box
    for _ in range(search.zooms):
        positions = lattice(tuple(np.unique(np.linspace(start, end, search.nodes)) for start, end in window.T))
        score = _log_efficiency(curve, pilot, space, positions)
        best = positions[:, np.argmax(score)]
        reach = search.reach * (window[1] - window[0]) / (search.nodes - 1)
        window = np.clip([best - reach, best + reach], box[0], box[1])
    if free.sum() > 1 and score.max() < np.log(0.99):
        best = _typical(curve, pilot, space, np.where(free, np.nan, box[0]))
    return np.where(free[:, None], curve.phi(best[:, None]), known)


def _log_efficiency(curve: Curve, pilot: Arms, space: Space, positions: Floats) -> Floats:
    theta = curve.theta(curve.phi(positions))
    optimal = locally_optimal(curve, space, theta, fast())
    score = information(curve, pilot.dose, pilot.n / pilot.patients, theta).log_determinant
    score -= information(curve, optimal.dose, optimal.weight, theta).log_determinant
    return np.where(np.isfinite(score), score / curve.size, -1e3)


def _typical(curve: Curve, pilot: Arms, space: Space, held: Floats) -> Floats:
    """For a pilot that is optimal nowhere. Its efficiency then has a long ridge, whose top is often at a bound.

    So take the median position among the shapes that it suits about as well, each shape counting once.
    """
    axes = make_grid(curve, pilot.dose, COARSE).axes
    positions = lattice(tuple(axis if np.isnan(at) else floats([at]) for axis, at in zip(axes, held, strict=True)))
    score = _log_efficiency(curve, pilot, space, positions)
    weight = np.exp(10 * (score - score.max()))
    return floats([np.quantile(axis, 0.5, weights=weight, method="inverted_cdf") for axis in positions])
