"""The guess that a pilot's doses imply."""

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats
from service.stats.curve import Curve
from service.stats.design.optimal import locally_optimal
from service.stats.design.space import Space
from service.stats.fitting.grid import lattice
from service.stats.information import information

# By the number of parameters to find: nodes an axis, and times to zoom in.
_SEARCH = {1: (63, 4), 2: (15, 4), 3: (7, 5)}


def implied_guess(curve: Curve, pilot: Arms, known: Floats) -> Floats:
    """The φ [searched parameter, 1] for which the pilot is most D-efficient over its own dose range.

    `known` holds the values that need no finding, and NaN for the others.
    """
    free = np.isnan(known[:, 0])
    if not free.any():
        return known
    space = Space(pilot.patients, float(pilot.dose.min()), float(pilot.dose.max()))
    box = np.where(free, curve.position_box[:, :, 0], curve.position(known)[:, 0])
    if space.low == space.high:  # one dose is as good for any value
        return np.where(free[:, None], curve.phi(box.mean(axis=0)[:, None]), known)
    count, zooms = _SEARCH[int(free.sum())]
    window = box
    for _ in range(zooms):
        positions = lattice(tuple(np.unique(np.linspace(start, end, count)) for start, end in window.T))
        theta = curve.theta(curve.phi(positions))
        optimal = locally_optimal(curve, space, theta)
        score = information(curve, pilot.dose, pilot.n, theta).log_determinant
        score -= information(curve, optimal.dose, optimal.weight, theta).log_determinant
        best = positions[:, np.argmax(np.where(np.isfinite(score), score, -np.inf))]
        reach = (window[1] - window[0]) / (count - 1)
        window = np.clip([best - reach, best + reach], box[0], box[1])
    return np.where(free[:, None], curve.phi(best[:, None]), known)
